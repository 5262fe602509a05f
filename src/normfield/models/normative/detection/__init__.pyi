from ._detect import detect as detect
from ._detector import Detector as Detector
from ._evidence import weigh as weigh
from ._null import fit_null as fit_null
from ._null import held_out_null as held_out_null
from ._null import moved_onto as moved_onto
from ._null import p_values as p_values
from ._patches import patches_of as patches_of
