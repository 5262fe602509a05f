from ._field import Field as Field
from ._graph import adjacency as adjacency
from ._graph import graph_of as graph_of
from ._learn import FieldLearner as FieldLearner
from ._patches import Patches as Patches
from ._scan import Scan as Scan
from ._size import MOST_REGIONS as MOST_REGIONS
from ._size import is_surface as is_surface
