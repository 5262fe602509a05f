"""The spatio-temporal Gaussian process of Hyun et al. (2016), which forecasts whole images."""
