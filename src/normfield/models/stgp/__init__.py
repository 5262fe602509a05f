"""The spatio-temporal Gaussian process of Hyun et al. (2016), which forecasts whole images.

For subject i at location d and time t, the paper's equation 5 is

    y_i(d, t) = mu(d, x_i(t)) + sum_l xi_il psi_l(d, t) + epsilon_i(d, t)

``_fit`` runs the stages in turn:

- Stage I, the mean mu: ``_mean``.
- Stage II, the eigenfunctions psi: ``_curves`` (by ``_smoothing`` and ``_random_effects``), then
  ``_components``. ``_fit_global`` runs stages I and II.
- Stage III, the covariance of epsilon: ``_partition``, then ``_reml`` for one of ``_kernels``.
  ``_fit_local`` runs it, and ``_local`` holds the result.
- The forecast: ``_kriging``, then ``_calibration``.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
