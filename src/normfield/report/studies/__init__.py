"""Each study's tables and figures."""
