"""A study small enough to test the runner with: estimate the centre of a normal sample."""

TABLES = ("summary", "quantiles")
MAIN_TABLE = "accuracy"
