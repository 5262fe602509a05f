"""A user's own method, as a Python function or as a program. It is given data, and no truth."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import deepcopy
from functools import partial
from typing import Any

from normfield._errors import InputError, suggestion
from normfield.prediction import Prediction
from normfield.studies._contract import Attempt, Case, ContractError, Row
from normfield.studies._user import load_function
from normfield.studies.normative._checks import OF_MAPS, OF_SUBJECTS, OF_VISITS, usable
from normfield.studies.normative._command import predictions
from normfield.studies.normative._measure import measure

Spec = Mapping[str, Any]


def attempts(spec: Spec, cases: Iterable[Case], *, replaying: bool) -> Iterator[Attempt]:
    """The method's attempt at each replicate."""
    if "command" in spec:
        pending = predictions(spec, list(cases), replaying=replaying)
    else:
        try:
            fit = load_function(spec["uses"], "reference", "options", "rng")
        except InputError as error:
            raise ContractError(f"In the method '{spec['method']}': {error}") from error
        pending = ((case, partial(_fit_and_predict, fit, spec, case)) for case in cases)
    return ((case.replicate, partial(_rows, predict, spec, case)) for case, predict in pending)


def _fit_and_predict(fit: Callable[..., Any], spec: Spec, case: Case) -> Prediction:
    """The method gets copies, so that changing them in place cannot alter how it is judged."""
    data = case.data
    predict = fit(deepcopy(data.observed(data.reference)), deepcopy(spec["options"]), case.rng)
    if not callable(predict):
        raise ContractError(
            f"The method '{spec['method']}' must return a function predict(cohort), not "
            f"{type(predict).__name__}."
        )
    try:
        return predict(deepcopy(data.everyone.cohort))
    except TypeError as error:
        slip = re.match(r"Prediction.__init__\(\) .* keyword argument '(\w+)'", str(error))
        if not slip:
            raise
        hint = suggestion(slip[1], (*OF_VISITS, *OF_MAPS, *OF_SUBJECTS))
        raise ContractError(
            f"The method '{spec['method']}' gave a Prediction an array '{slip[1]}'. {hint}"
        ) from None


def _rows(predict: Callable[[], Prediction], spec: Spec, case: Case) -> Iterator[Row]:
    prediction = usable(predict(), case.data.everyone.cohort, f"The method '{spec['method']}'")
    return measure(prediction, case.data, spec["settings"])
