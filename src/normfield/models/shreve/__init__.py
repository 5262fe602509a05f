"""Spatially varying slopes, noise and visit effects (Su et al. 2024)."""
