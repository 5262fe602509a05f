from ._fit import fit_extended as fit_extended
from ._fitted import FittedExtended as FittedExtended
