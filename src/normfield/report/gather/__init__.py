"""Asking a model for all that its report shows. The rest of ``report`` only draws."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
