"""Studies I and II of Hyun et al. (2016): forecast the last image of new subjects."""

TABLES = ("summary", "eigenvalues", "eigenfunctions", "errors")
MAIN_TABLE = "accuracy"
