"""Whether a subject is abnormal (``p_value``), and where (``p_abnormal``).

Both look for a lasting shift of a patch of regions (equation 13), and both need only a posterior
point and the regions' graph.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
