from ._methods import METHODS as METHODS
from ._simulate import simulate as simulate

TABLES: tuple[str, ...]
