"""The procedure behind Tables 1 and 2 of Korley (2026), with and without its defects."""

TABLES = ("summary", "corrected", "defects")
MAIN_TABLE = "regenerated"
