"""Fit any of the normative models to a cohort."""

from dataclasses import replace

import numpy as np

from normfield._errors import InputError, listing
from normfield.cohort import Cohort
from normfield.models._contract import Request
from normfield.models.normative._covariance import Car
from normfield.models.normative._detect import misfits, widened
from normfield.models.normative._encoding import Data, Encoding
from normfield.models.normative._fitted import Model
from normfield.models.normative._posterior import Sampler
from normfield.models.normative._regionwise import fit_regionwise
from normfield.models.normative._settings import Settings
from normfield.models.normative._state import State, car_of
from normfield.models.normative._structure import FIRST_SPREAD, Constants, structure_of

_MOST_REGIONS = 5000
_FEW_REPEATED = 10
_FEWEST_FOR_A_COPY = 4  # fewer rounded values may well be equal by chance


def fit(cohort: Cohort, request: Request, settings: Settings) -> Model:
    """Fit ``request.model`` to reference subjects. With no formula, the mean is a constant."""
    _check_request(cohort, request, settings)
    cohort, notes = _without_copies(cohort)
    formula = request.formula or "1"
    encoding = Encoding.learn(
        cohort, formula, standardize=request.standardize, shared=settings.shared
    )
    data, rng = encoding.encode(cohort), np.random.default_rng(request.seed)
    _check_data(data, encoding, cohort)
    _check_gaps(data, encoding, cohort)
    car = car_of(request.model, cohort.space)
    state = State(
        request.model, cohort.space, car, encoding, (), repeated=bool(data.counts.max() > 1)
    )
    if request.model == "regionwise":
        point = fit_regionwise(data, car, len(encoding.sites))
        state = replace(
            state, points=(point,), diagnostics={"engine": "reml", "converged": True, "notes": []}
        )
    else:
        state = _with_posterior(state, data, request, settings, rng)
    state.diagnostics["notes"] += notes + _cautions(state, data, settings)
    return _with_null(Model(state), data, settings.null_draws, rng)


def _without_copies(cohort: Cohort) -> tuple[Cohort, list[str]]:
    """Drop visits that repeat the subject's last one in every region: they would show no noise."""
    before, after = cohort.values[:-1], cohort.values[1:]
    if not (before == after).any():
        return cohort, []
    same = ((before == after) | (np.isnan(before) & np.isnan(after))).all(axis=1)
    copy = np.append(False, same & (np.isfinite(after).sum(axis=1) >= _FEWEST_FOR_A_COPY))
    if not (copy := copy & (cohort.visit > 1)).any():
        return cohort, []
    return cohort.take(~copy), [
        f"{copy.sum()} visits repeat the subject's previous measurements exactly, so the fit used "
        f"only the first of each ({listing(np.unique(cohort.subject[copy]))})."
    ]


def _with_null(model: Model, data: Data, size: int, rng: np.random.Generator) -> Model:
    """Add the null distribution of ``p_value``: the model's, unless the reference refutes it."""
    if not size:
        return model
    state, detector, point = model.state, model.detector, model.state.points[0]
    null = detector.null(state.mixture, float(np.median(data.counts)), size, rng)
    # Fitted subjects lie closer to the mean than new ones will, by their mean leverage.
    leverage = min(data.x.shape[1] / len(data.counts), 0.5)
    expected = point.expected(data)
    as_new = data._replace(
        y=expected + (data.y - expected) * np.sqrt((1 + leverage) / (1 - leverage))
    )
    scaled = "noise_scale" in point.parameters or np.ptp(state.encoding.scale) > 0
    seen = detector.weigh(as_new)
    among = len(data.counts) * bool(scaled)
    reference = np.vstack(
        [detector.statistics(e, detector.patch_information(e), among) for e in seen]
    )
    if refuted := misfits(reference, null):
        null = widened(null, reference)
    source = {"null": "reference subjects" if refuted else "model"}
    return Model(replace(state, null=null, diagnostics=state.diagnostics | source))


def _with_posterior(
    state: State, data: Data, request: Request, settings: Settings, rng: np.random.Generator
) -> State:
    structure = structure_of(
        state.model,
        repeated=state.repeated,
        linked=bool(state.car.values.any()),
        fixed_rho=settings.rho is not None,
        regions=len(state.space),
        coefficients=len(state.encoding.design.names),
        sites=len(state.encoding.sites),
        levels=len(state.encoding.levels),
        half_normal=settings.scale_prior == "half_normal",
    )
    if structure.rho == "fixed":
        _check_rho(settings.rho or 0.0, state.car)
    spread = [FIRST_SPREAD] * len(structure.region_scales)
    given = (settings.coefficient_sd, settings.scale, settings.rho or 0, settings.rho_beta, spread)
    constants = Constants(state.car, *(np.array(numbers, dtype=float) for numbers in given))
    draws, points, diagnostics = Sampler(request, settings, rng).run(structure, constants, data)
    return replace(state, draws=draws, points=points, diagnostics=diagnostics)


def _check_request(cohort: Cohort, request: Request, settings: Settings) -> None:
    regions = len(cohort.space)
    if regions > _MOST_REGIONS:
        raise InputError(
            f"The model '{request.model}' takes up to {_MOST_REGIONS} regions, not {regions}. "
            "For images, use --model stgp or --model basis."
        )
    if request.model == "regionwise":
        if request.inference == "nuts":
            raise InputError(
                "regionwise is fitted by REML and draws nothing. Drop --inference nuts."
            )
        if settings.shared:
            raise InputError(
                f"regionwise shares nothing between regions. Put '{settings.shared}' in --formula."
            )
    elif regions < 2 and request.model != "independent":
        raise InputError(
            f"The model '{request.model}' needs two regions or more. Use --model regionwise."
        )
    if request.model == "spatial" and cohort.space.edges is None:
        raise InputError(
            "The model 'spatial' needs the regions' neighbours. Give --atlas or --graph."
        )


def _check_data(data: Data, encoding: Encoding, cohort: Cohort) -> None:
    needed = len(encoding.design.names) + 2
    subjects = np.add.reduceat(~np.isnan(data.y), data.starts, dtype=bool).sum(axis=0)
    if len(data.counts) < 3:
        raise InputError(
            f"A normative model needs at least 3 reference subjects; there are {len(data.counts)}."
        )
    if (scarce := ((~np.isnan(data.y)).sum(axis=0) < needed) | (subjects < 3)).any():
        raise InputError(
            f"The regions {listing(np.array(cohort.space.names)[scarce])} are measured in fewer "
            f"than {needed} reference visits or 3 subjects. Leave them out with --regions."
        )


def _check_gaps(data: Data, encoding: Encoding, cohort: Cohort) -> None:
    """Each region's own observed visits must determine its coefficients."""
    x, missing = data.x[:, : len(encoding.design.names)], np.isnan(data.y)
    whole = x.T @ x
    for region in np.flatnonzero(missing.any(axis=0)):
        lost = x[missing[:, region]]
        if np.linalg.eigvalsh(whole - lost.T @ lost)[0] < 1e-9 * len(x):
            raise InputError(
                f"The region '{cohort.space.names[region]}' is missing in all the visits that show "
                f"some effect in '{encoding.design.formula}', such as one level of a category. "
                "Leave it out with --regions, or simplify the formula."
            )


def _check_rho(rho: float, car: Car) -> None:
    if not car.least_rho < rho < 1:
        raise InputError(
            f"On this graph rho must lie between {car.least_rho:.3f} and 1, not at {rho}."
        )


def _cautions(state: State, data: Data, settings: Settings) -> list[str]:
    notes, repeated = [], int((data.counts > 1).sum())
    if not repeated and state.model != "independent":
        notes.append(
            "No fitted subject has a second visit, so the data cannot separate lasting differences "
            "(sigma_b, tau_u) from noise (sigma). z_population holds; maps rest on the model's "
            "assumptions, and forecasts and z_change are left empty."
        )
    elif 0 < repeated < min(_FEW_REPEATED, len(data.counts)):
        notes.append(
            f"Only {repeated} fitted subjects have a second visit, and z_change rests on them."
        )
    if state.model in ("spatial", "extended") and not state.car.values.any():
        notes.append(
            "No two regions are neighbours, so the map is not smoothed. Give --atlas or --graph."
        )
    wide = state.draws and (np.abs(data.y) > 10 * settings.scale).any()
    if wide and (largest := np.nanstd(data.y, axis=0).max()) > 10 * settings.scale:
        notes.append(
            f"The measurements have SDs up to {largest:.3g}, far beyond the priors. Drop "
            "--no-standardize, or raise the options scale and coefficient_sd."
        )
    return notes
