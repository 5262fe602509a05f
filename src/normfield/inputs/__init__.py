"""From the arguments of a command to a cohort, a reference and a model's settings."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
