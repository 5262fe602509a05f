from ._detect import detect as detect
from ._detector import Detector as Detector
from ._null import fit_null as fit_null
from ._null import p_values as p_values
from ._patches import patches_of as patches_of
