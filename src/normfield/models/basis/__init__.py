"""Images as weighted sums of spatial basis functions (Huertas et al. 2017).

For image s, with the (voxels, functions) basis Phi, the paper's equation 1 is

    y_s = Phi w_s + noise,  w_s ~ N(0, Lambda^-1),  noise ~ N(0, I / beta)

``_fit`` runs the steps in turn:

- ``_bases`` builds Phi, from given maps, ``_bisquare``, or ``_networks`` and ``_membership``.
- ``_learn`` standardises the images, and has ``_select`` rank the functions and keep the first.
- ``_empirical`` or ``_gibbs`` estimates Lambda and beta, on the algebra of ``_linear``.
- ``_encoder`` turns images into weights, which ``_probit`` may classify.
- ``_assess`` and ``_classify`` measure how well all this works.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
