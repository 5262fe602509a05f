"""The default model: margins first, and then the paper's model for their normal scores.

    z_itr = Phi^-1(F_r(y_itr | x_it, site))          each region's own margin (``margins``)
    z_it  = lasting_i + drift_i(t) + noise_it        ``_model.extended``, which is equation 3

The covariances of equation 3 are the prior, and the data may overrule them (``_covariances``).
Each region's share of noise, and the drift, come from changes between visits (``_change``).
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
