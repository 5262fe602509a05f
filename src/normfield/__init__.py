"""Bayesian normative models for repeated, spatially structured measurements."""
