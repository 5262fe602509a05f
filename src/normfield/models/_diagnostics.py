"""Telling the user how a fit went."""

from normfield._messages import log, note
from normfield.models._contract import Fitted

_CHECKS = ("rhat", "ess", "divergences", "pareto_k")


def tell_diagnostics(name: str, fitted: Fitted) -> None:
    """Say how a fit went."""
    diagnostics = fitted.diagnostics()
    figures = [
        f"{key} {value:.4g}"
        for key, value in diagnostics.items()
        if key.startswith(_CHECKS) and isinstance(value, int | float)
    ]
    log.info(f"Fitted '{name}' ({', '.join([diagnostics['engine'], *figures])}).")
    note(diagnostics["notes"])
    warn_unconverged(fitted)


def warn_unconverged(fitted: Fitted) -> None:
    """Say so, wherever a model is used, if its fit did not converge."""
    if not fitted.diagnostics()["converged"]:
        log.warning("This model's fit has not converged; do not rely on its results.")
