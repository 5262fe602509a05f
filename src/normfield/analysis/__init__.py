"""The workflow's target ``cohort``: the commands as jobs, and the analysis of OASIS-3."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
