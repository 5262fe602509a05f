from ._fit import fit as fit
from ._fitted import FittedSTGP as FittedSTGP
from ._fitted import from_groups as from_groups
from ._settings import Settings as Settings
