"""Each method fits the reference subjects, and is then measured on every group."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from normfield.models import Request
from normfield.models.normative import Normative, Settings, fit, known_model
from normfield.prediction import Prediction
from normfield.studies._contract import Row
from normfield.studies.normative._measure import measure
from normfield.studies.normative._simulate import Replicate

Options = Mapping[str, Any]
_SCALES = ("sigma", "sigma_b", "tau_u", "rho")


def fitted(model: str, data: Replicate, options: Options, rng: np.random.Generator) -> Normative:
    """One of the normative models. The paper's cohorts are fitted without scaling the regions."""
    seed = int(rng.integers(2**32))
    standardize = data.parameters is None
    request = Request(model, data.formula, options["inference"], standardize, seed)
    settings = Settings(**{f.name: options[f.name] for f in fields(Settings) if f.name in options})
    return fit(data.observed(data.reference), request, settings)


def predicted(model: Normative, data: Replicate, options: Options) -> Prediction:
    """The model's scores of every group, with or without ``p_abnormal`` and ``p_value``."""
    everyone = data.everyone
    held_out = everyone.held_out.subjects  # who matter only to p_value; the abnormal follow them
    with_null = options["null_draws"] > 0
    new = np.arange(len(everyone.origin)) >= (held_out.start if with_null else held_out.stop)
    return model.predict(everyone.cohort, detect=new if options["patches"] else False)


def estimated(
    model: str, data: Replicate, options: Options, rng: np.random.Generator
) -> Iterator[Row]:
    """Fit and measure; also how often NUTS ran, and how often it did not converge."""
    result = fitted(model, data, options, rng)
    yield from measure(predicted(result, data, options), data, options)
    diagnostics = result.diagnostics()
    yield Row("used_nuts", float(diagnostics["engine"] == "nuts"))
    yield Row("not_converged", float(not diagnostics["converged"]))


def oracle(data: Replicate, options: Options, rng: np.random.Generator) -> Iterator[Row]:
    """The true model at the true parameters: the floor for every error."""
    scenario, truth = data.scenario, data.parameters
    assert truth is not None  # _scenarios.py keeps the oracle to the paper's model
    parameters = {name: scenario[name] for name in _SCALES} | (scenario["visit_effect"] or {})
    parameters["noise_scale"] = truth.noise_scale
    model = known_model(
        data.cohort.space, parameters, [("age", 1), ("sex", 1), ("age", 2)], truth.beta
    )
    return measure(replace(predicted(model, data, options), expected_se=None), data, options)


def agreement(data: Replicate, options: Options, rng: np.random.Generator) -> Iterator[Row]:
    """Fit ``spatial`` with both engines. Gaps are in NUTS's posterior SDs."""
    fast, slow = (
        fitted("spatial", data, {**options, "inference": e}, rng) for e in ("auto", "nuts")
    )
    for name in _SCALES:
        ours, theirs = fast.state.draws[name], slow.state.draws[name]
        if np.ptp(theirs):
            key = (("quantity", name),)
            yield Row("mean_gap", abs(ours.mean() - theirs.mean()) / theirs.std(), "agreement", key)
            yield Row("sd_gap", abs(ours.std() / theirs.std() - 1), "agreement", key)
    reference = data.observed(data.reference)
    maps, exact = (model.predict(reference, detect=False).maps for model in (fast, slow))
    gap = (maps["deviation"] - exact["deviation"]) / exact["deviation_sd"]
    ratio = maps["deviation_sd"] / exact["deviation_sd"]
    key = (("quantity", "map"),)
    yield Row("mean_gap", np.abs(gap).max(), "agreement", key)
    yield Row("sd_gap", np.abs(ratio - 1).max(), "agreement", key)
    for name in ("rhat", "ess_bulk", "ess_tail", "divergences"):
        yield Row(name, slow.state.diagnostics[name], "agreement", (("quantity", "nuts"),))


METHODS = {
    "independent": partial(estimated, "independent"),
    "longitudinal": partial(estimated, "longitudinal"),
    "regionwise": partial(estimated, "regionwise"),
    "spatial": partial(estimated, "spatial"),
    "extended": partial(estimated, "extended"),
    "oracle": oracle,
    "agreement": agreement,
}
