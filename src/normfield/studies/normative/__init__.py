"""The simulation study of Korley (2026), as its text describes it."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

TABLES = ("summary", "detection", "agreement")
