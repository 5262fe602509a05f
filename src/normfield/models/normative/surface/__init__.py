"""Gaussian fields over the vertices or voxels of an image, and tests for shifted patches in them.

Nothing here builds a matrix of locations by locations that is not sparse.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
