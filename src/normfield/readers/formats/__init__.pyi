from ._encoding import as_utf8 as as_utf8
from ._open import decode as decode
from ._open import outline as outline
from ._raw import Cells as Cells
