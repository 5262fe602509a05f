"""The Gaussian algebra of the model. It knows matrices, and nothing of named parameters.

In the basis that makes K and N diagonal, the model falls into independent components. There are
two jobs, and one routine does each for every model, site and pattern of missing cells:

- ``Regression``: the marginal likelihood of a reference, its gradient, and the coefficients.
- ``History``: conditioning on one subject's visits.

tests/models/normative/dense.py does both with one large covariance matrix, and is the reference.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
