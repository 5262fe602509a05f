"""The HTML report: what it is drawn from, its panels, and the page itself."""
