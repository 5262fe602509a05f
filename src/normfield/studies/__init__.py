"""Simulation studies: one batch runner, and a small package for each study."""
