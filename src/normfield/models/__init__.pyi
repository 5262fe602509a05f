from ._contract import Fitted as Fitted
from ._contract import Request as Request
from ._diagnostics import tell_diagnostics as tell_diagnostics
from ._diagnostics import warn_unconverged as warn_unconverged
from ._registry import NORMATIVE as NORMATIVE
from ._registry import PACKAGES as PACKAGES
from ._registry import WITHOUT_FORMULA as WITHOUT_FORMULA
from ._registry import package as package
