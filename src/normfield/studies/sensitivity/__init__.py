"""The normative study where its assumptions fail, with the extended model beside the others."""

EXTENDS = "normative"
TABLES = ("summary", "detection", "one_cell")
MAIN_TABLE = "overview"
