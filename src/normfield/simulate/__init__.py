"""Generators: a cohort and the truth behind it."""
