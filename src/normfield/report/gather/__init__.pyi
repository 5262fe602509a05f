from ._comparison import Validation as Validation
from ._comparison import given as given
from ._comparison import with_rivals as with_rivals
from ._gather import gather as gather
