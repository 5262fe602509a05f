"""The spatio-temporal Gaussian process of Hyun et al. (2016), which forecasts whole images."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
