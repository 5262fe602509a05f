"""Huertas et al. 2017 on simulated scans: Figures 3 to 6, and Tables 1 and 2."""

TABLES = ("summary", "spectrum", "orders", "holdout", "relevance", "contrasts")
MAIN_TABLE = "table1_bases"
