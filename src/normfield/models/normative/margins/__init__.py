"""Each region's own distribution given covariates and site, which turns values into scores.

    t = link(y)      e = (t - location(x, site)) / spread(x, site)
    z = sinh(d asinh(e / d) - skew) ~ N(0, 1)

Nothing about the dependence between regions enters here, so a wrong one cannot bend a margin.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
