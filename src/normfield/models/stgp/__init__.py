"""Spatio-temporal Gaussian process forecasts of images (Hyun et al. 2016)."""
