"""The simulation study of Korley (2026), open to a user's own methods and generators."""

TABLES = ("summary", "detection", "agreement", "one_cell")
MAIN_TABLE = "overview"
