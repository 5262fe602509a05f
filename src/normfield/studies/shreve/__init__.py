"""Tables 1 to 3 of Su et al. (2024): slopes, model comparison and forecasts, and parameters."""

TABLES = ("summary", "cells", "parameters")
