"""Metrics and their Monte Carlo standard errors."""
