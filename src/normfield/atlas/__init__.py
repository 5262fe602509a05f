"""Region names, neighbours and outlines."""
