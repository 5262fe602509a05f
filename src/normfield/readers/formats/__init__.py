"""One file in, its cells out. These modules know formats, and nothing of what columns mean."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
