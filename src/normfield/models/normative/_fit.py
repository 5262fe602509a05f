"""Fit any of the normative models to a cohort."""

from dataclasses import replace

import numpy as np

from normfield.cohort import Cohort
from normfield.models import Request
from normfield.models.normative import _checks, extended
from normfield.models.normative._contract import Normative
from normfield.models.normative._data import Data, Encoding
from normfield.models.normative._fitted import FittedNormative
from normfield.models.normative._model import MODELS, Context, regionwise
from normfield.models.normative._posterior import Sampler
from normfield.models.normative._regionwise import SITE_SD, reml
from normfield.models.normative._settings import Settings
from normfield.models.normative._state import State
from normfield.models.normative.detection import Detector, fit_null
from normfield.models.normative.solvers import Point


def fit(cohort: Cohort, request: Request, settings: Settings) -> Normative:
    """Fit a normative model to reference subjects.

    Args:
        cohort: The reference subjects.
        request: The model's name, its formula (a constant by default), the engine and the seed.
        settings: The priors and the effort.

    Example:
        ``fit(cohort, Request("spatial", "age + sex"), Settings()).predict(patients)``
    """
    name, space, rng = request.model, cohort.space, np.random.default_rng(request.seed)
    _checks.check_request(cohort, request, settings)
    cohort, notes = _checks.without_copies(cohort)
    encoding = Encoding.learn(
        cohort, request.formula or "1", standardize=request.standardize, shared=settings.shared
    )
    data = encoding.encode(cohort)
    _checks.check_data(data, encoding, cohort)
    notes += _checks.cautions(name, space, data, settings)
    if name == "extended":
        del data  # a copy of all the measurements
        return extended.fit_extended(cohort, encoding, request, settings, notes)
    context = replace(Context.of(space, settings, encoding, data.repeated), visits=len(cohort))
    if name == "regionwise":
        diagnostics = {"engine": "reml", "converged": True, "notes": []}
        state = State(name, space, encoding, (_by_reml(context, data),), {}, diagnostics)
    else:
        if (equation := MODELS[name](context)).map:
            _checks.check_rho(settings, space)
        posterior = Sampler(request, settings, rng).run(equation, data)
        points = posterior.points(settings.points)
        state = State(name, space, encoding, points, posterior.draws, posterior.diagnostics)
    state.diagnostics["notes"] += notes
    if settings.null_draws:
        scaled = name == "regionwise" or bool(np.ptp(encoding.scale))
        detector, size = Detector(state.points[0], space), settings.null_draws
        null, source = fit_null(detector, state.mixture, data, size, rng, scaled=scaled)
        state = replace(state, null=null, diagnostics=state.diagnostics | {"null": source})
    return FittedNormative(replace(state, repeated=data.repeated))


def _by_reml(context: Context, data: Data) -> Point:
    estimates, one = reml(data, context.sites), np.array(1.0)
    p = {"sigma": one, "noise_scale": estimates.sigma, "tau_u": one, "map_scale": estimates.tau}
    if context.sites:
        p |= {"site_scale": np.ones(context.sites), "sigma_site": np.array(SITE_SD)}
    return regionwise(context).point(p, estimates.beta.T, estimates.covariance)
