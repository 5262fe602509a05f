"""Learning the dependence from the reference's scores, and calibrating it on held-out subjects."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from normfield.models import Request
from normfield.models.normative import detection
from normfield.models.normative._data import Data
from normfield.models.normative._dependence import fit_dependence
from normfield.models.normative._missing import impute, roughly_filled, sweeps
from normfield.models.normative._predict import moments
from normfield.models.normative._settings import Settings
from normfield.models.normative.extended._change import Change
from normfield.models.normative.extended._covariances import Covariances, exchangeable
from normfield.models.normative.extended._dependence import Dependence, Level, without_sites
from normfield.models.normative.extended._forecast import Stack
from normfield.models.normative.solvers import Point
from normfield.prediction import Normal
from normfield.space import Space

_FOLDS = 5
_MOST_HELD_OUT = 1000  # subjects in a fold; more would tell little more
_MOST_SWEEPS = 10


class Learnt(NamedTuple):
    """The dependence, draws of the form's parameters in the scores' units, and diagnostics."""

    dependence: Dependence
    draws: dict[str, np.ndarray]
    diagnostics: dict


def learn_dependence(
    data: Data, sites: int, space: Space, request: Request, settings: Settings
) -> Learnt:
    """From the reference's left-out scores, as ``as_data`` gives them. Cells may be missing."""
    rng, regions = np.random.default_rng(request.seed), len(space)
    changes = np.isfinite(np.diff(data.y, axis=0))[
        np.diff(np.repeat(data.starts, data.counts)) == 0
    ]
    change = Change.learn(data, sites) if changes.any() else None
    share = change.share if change else np.full(regions, 0.5)
    used = min(float(np.mean(data.x**2)), 0.5)
    complete = _completed(data, change, share, used, rng)
    plain = Data.of(np.ones((len(data.y), 1)), complete.y, data.counts)
    fitted = fit_dependence(plain, space, 1 - share, share, request, settings, rng)
    form = Covariances(fitted.lasting, fitted.noise)
    form = form.with_share(share) if change else form.unit()
    level = Level.of(form.lasting, np.diag(fitted.map_covariance) / np.diag(fitted.lasting))

    def learnt(data: Data) -> tuple[Dependence, tuple[float, float]]:
        covariances = form.learnt(data, change, used)
        return Dependence(space, covariances.basis(), level, change), covariances.weights

    dependence, weights = learnt(complete)
    diagnostics = fitted.diagnostics | {"car_weight": weights[0]}
    held_out = _HeldOut(data, tested=bool(settings.null_draws))
    count = min(_FOLDS, len(data.counts))
    fold = np.empty(len(data.counts), dtype=int)
    fold[np.lexsort((rng.random(len(fold)), data.counts))] = np.arange(len(fold)) % count
    for k in range(count * bool(change or settings.null_draws)):
        request.progress("Calibrating on held-out subjects", k, count)
        picked = (fold == k) & (rng.random(len(fold)) < _MOST_HELD_OUT * count / len(fold))
        held_out.add(learnt(complete.take(fold != k))[0], picked)
    request.progress("Calibrating on held-out subjects", count, count)
    if change:
        dependence = replace(dependence, stack=(stack := held_out.stack(regions)))
        diagnostics |= {"car_weight_of_noise": weights[1], "borrowed": stack.borrowed}
        diagnostics |= {"drift": change.drift, "change_tail": stack.tail}
        diagnostics |= {"drift_time": change.drift_time} if change.drift else {}
    if settings.null_draws:
        statistics = np.vstack(held_out.statistics)
        null = detection.held_out_null(
            dependence.detector, data, statistics, settings.null_draws, rng
        )
        dependence = replace(dependence, null=null, scan_freedom=held_out.scan_freedom(regions))
        diagnostics["null"] = "reference subjects"
    return Learnt(dependence, fitted.draws, diagnostics)


def _completed(
    data: Data, change: Change | None, share: np.ndarray, used: float, rng: np.random.Generator
) -> Data:
    """Each missing score is drawn given the subject's others, in turn with learning covariances."""
    complete, regions = roughly_filled(data), len(share)
    plain = replace(without_sites(data), x=0 * data.x)
    for _ in range(min(-(-sweeps(data)[0] // 2), _MOST_SWEEPS)):
        basis = exchangeable(complete, share).learnt(complete, change, used).basis()
        kernel = change.kernel if change else None
        point = Point(basis, np.zeros((1, regions)), np.zeros((regions, 1, 1)), kernel=kernel)
        complete = replace(data, y=impute(point, plain, rng).y)
    return complete


class _HeldOut:
    """What covariances that were learnt without some subjects say about those subjects."""

    def __init__(self, data: Data, *, tested: bool) -> None:
        self.data, self.as_new = data, without_sites(data) if tested else None
        self.forecasts: list[np.ndarray] = []
        self.statistics: list[np.ndarray] = []
        self.mean_squares: list[np.ndarray] = []

    def add(self, dependence: Dependence, subjects: np.ndarray) -> None:
        if dependence.change and (repeated := subjects & (self.data.counts > 1)).any():
            some = self.data.take(repeated)
            own, joint = dependence.change.forecasts(some)[0], moments([dependence.point], some)
            later = ~np.isnan(own.mean[:, 0])
            self.forecasts.append(np.array([some.y, *own, *joint.forecast])[:, later])
        if self.as_new and subjects.any():
            detector = dependence.detector
            for evidence in detection.weigh(
                detector.point, self.as_new.take(subjects), detector.batch
            ):
                self.statistics.append(
                    detector.statistics(evidence, detector.patch_information(evidence))
                )
                self.mean_squares.append(evidence.mean_square())

    def stack(self, regions: int) -> Stack:
        y, *rest = np.concatenate(self.forecasts or [np.empty((5, 0, regions))], axis=1)
        if not np.isfinite(y).any():
            return Stack(0.0, np.ones(regions), 0.0)
        return Stack.learn(y, Normal(*rest[:2]), Normal(*rest[2:]))

    def scan_freedom(self, regions: int) -> float:
        """The log of a subject's mean square has the variance 2 / regions + 2 / freedom."""
        logs = np.log(np.maximum(np.concatenate(self.mean_squares), 1e-6))
        excess = logs.var(ddof=1) - 2 / max(regions - 1, 0.5)
        return max(2 / excess, 4.0) if excess > 0 else np.inf
