"""How many controls and visits a lesion needs, in cohorts drawn from a model of a pilot cohort."""

EXTENDS = "normative"
TABLES = ("summary", "detection", "one_cell")
MAIN_TABLE = "power"
