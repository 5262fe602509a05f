"""The simulation study of Korley (2026), as its text describes it."""

TABLES = ("summary", "detection", "agreement")
