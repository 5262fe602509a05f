from ._comparison import Validation as Validation
from ._comparison import given_comparison as given_comparison
from ._comparison import with_rivals as with_rivals
from ._curves import axis_of as axis_of
from ._curves import curves as curves
from ._curves import typical_covariates as typical_covariates
from ._gather import Wishes as Wishes
from ._gather import gather as gather
