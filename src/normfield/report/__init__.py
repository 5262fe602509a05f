"""Tables, figures and HTML, drawn from tidy tables."""
