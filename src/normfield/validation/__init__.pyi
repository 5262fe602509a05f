from ._cross import comparison as comparison
from ._cross import cross_validate as cross_validate
