"""Learning a surface's dependence, and calibrating its tests on held-out subjects."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from normfield.models import Request
from normfield.models._limits import ignored
from normfield.models.normative import detection
from normfield.models.normative._data import Data
from normfield.models.normative._settings import Settings
from normfield.models.normative.extended._change import Change
from normfield.models.normative.extended._forecast import Stack
from normfield.models.normative.extended._surface import SurfaceDependence, batches, standardised
from normfield.models.normative.extended._surface_form import describe_form
from normfield.models.normative.surface import (
    MOST_REGIONS,
    Field,
    FieldLearner,
    Patches,
    Scan,
    adjacency,
)
from normfield.space import Space

_FOLDS = 5
_MOST_SUBJECTS = 2000  # from whom a field is learnt; more would tell little more
_FEWEST_CHANGES = 20  # for follow-ups to have a field of their own
_SAMPLED = 500  # locations from which the forecasts' scale and tail are learnt
_OF_THE_FORM = ("scale_prior", "scale", "rho", "rho_beta", "proposals", "chains", "warmup", "draws")
_SHARES = (0.02, 0.5)  # the range of the noise's share, where no second visit shows it


def learn_surface(
    data: Data,
    sites: int,
    space: Space,
    edges: np.ndarray,
    request: Request,
    settings: Settings,
) -> tuple[SurfaceDependence, dict, dict]:
    """The dependence, any draws, and diagnostics, as ``learn_dependence`` gives them.

    Args:
        data: The reference's left-out scores, as ``as_data`` gives them. Cells may be missing.
        sites: How many sites are modelled.
        edges: (edges, 2) The locations' neighbours.
    """
    rng, graph = np.random.default_rng(request.seed), adjacency(edges, len(space))
    request.progress("Learning the dependence", 0, 1)
    picked = rng.permutation(len(data.counts)) < _MOST_SUBJECTS
    starts = data.starts[picked]
    learner, images = FieldLearner.of(standardised(data, starts), graph, rng)
    first = later = learner.learn(images)
    diagnostics: dict = {"engine": "empirical Bayes", "converged": True}
    diagnostics |= {"rank": learner.rank, "parents": learner.parents.shape[1]}
    change = stack = None
    seen = np.add.reduceat(~np.isnan(data.y), data.starts, dtype=np.int16)
    if (repeated := seen.max(axis=1) > 1).any():
        change = Change.learn(data, sites)
        share, stack = change.share, _stack(change, data, repeated)
        if (repeated := repeated & picked).sum() >= _FEWEST_CHANGES:
            later = _of_follow_ups(change, data, repeated, graph, rng)
        diagnostics |= {"drift": float(change.drift), "change_tail": stack.tail}
        diagnostics |= {"drift_time": float(change.drift_time)} if change.drift else {}
    else:  # the noise is taken to be what the other locations cannot predict
        share = np.clip(1 / first.information(adjacency(edges[:0], len(space))), *_SHARES)
    request.progress("Learning the dependence", 1, 1)
    fold = np.full(len(picked), -1)
    fold[picked] = rng.permutation(len(images)) % _FOLDS
    scan = Scan.learn(first, Patches.of(graph), images)
    scan, statistics = _held_out(scan, learner, images, data, fold, share.mean(), request)
    null = np.empty((0, 2))
    if size := settings.null_draws:
        null, diagnostics["null"] = _null(statistics, size, rng), "reference subjects"
    draws: dict = {}
    of_form = {"notes": ignored(settings, _OF_THE_FORM, True, "a model this large does not use")}
    if len(space) <= MOST_REGIONS:
        given = share if change else np.full(len(space), 0.5)
        draws, of_form = describe_form(data.take(picked), space, edges, given, request, settings)
    parts = first, later, share, scan.spread, scan.variance, null, change, stack
    return SurfaceDependence(space, edges, *parts), draws, of_form | diagnostics


def _stack(change: Change, data: Data, repeated: np.ndarray) -> Stack:
    """One scale serves all locations, since each has just been given its own share of noise."""
    some = slice(None, None, -(-len(change.share) // _SAMPLED))
    sample = replace(data, y=data.y[:, some]).take(repeated)
    own = replace(change, share=change.share[some]).forecasts(sample)[0]
    y, mean, sd = (np.delete(a, sample.starts, axis=0) for a in (sample.y, *own))
    if not np.isfinite(y).any():
        return Stack(0.0, np.ones(1), 0.0)
    own = own._replace(mean=mean, sd=sd)
    stack = Stack.learn(y, own, own)
    return stack._replace(scale=np.sqrt(np.mean(stack.scale**2, keepdims=True)))


def _of_follow_ups(
    change: Change,
    data: Data,
    repeated: np.ndarray,
    graph: sparse.csr_array,
    rng: np.random.Generator,
) -> Field:
    """The field of the innovations at second visits."""
    innovations = []
    for some in map(data.take, batches(data, repeated)):
        own = change.forecasts(some)[0].score(some.y)[some.starts + 1]
        innovations.append(own.astype(np.float32))
    learner, images = FieldLearner.of(np.vstack(innovations), graph, rng)
    return learner.learn(images)


def _held_out(
    scan: Scan,
    learner: FieldLearner,
    images: np.ndarray,
    reference: Data,
    fold: np.ndarray,
    share: float,
    request: Request,
) -> tuple[Scan, np.ndarray]:
    """The scan with its variances, and each subject's statistics under a field learnt without them.

    ``fold`` is (subjects,), and -1 for those who are not among the ``images``. The variances are a
    few numbers from very many patches, so all folds serve for them.
    """
    count, folds, squares, changes = fold.max() + 1, [], [], []
    for k in range(count):
        request.progress("Calibrating on held-out subjects", k, count)
        others = images[fold[fold >= 0] != k]
        folds.append(own := Scan.learn(learner.learn(others), scan.patches, others))
        for some in map(reference.take, batches(reference, fold == k)):
            t, second = own.of_visits(standardised(some)), some.starts[some.counts > 1] + 1
            squares.append(scan.squares(t[some.starts]))
            changes.append(scan.squares(t[second] - t[second - 1]))
    scan, statistics = scan.with_variance(np.vstack(squares), np.vstack(changes), share), []
    for k, own in enumerate(folds):
        for some in map(reference.take, batches(reference, fold == k)):
            t = own.of_visits(standardised(some))
            statistics.append(scan.statistics(scan.evidence(t, some)))
    request.progress("Calibrating on held-out subjects", count, count)
    return scan, np.vstack(statistics)


def _null(statistics: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """(size, 2) The held-out subjects' statistics, made smooth and given a tail.

    Drawing so many whole images would cost more than the fit. The scan is nearly the largest of
    many scores, so it starts as a Gumbel distribution with the subjects' mean and SD.
    """
    scan, gumbel = statistics[:, 0], (rng.gumbel(size=size) - np.euler_gamma) * np.sqrt(6) / np.pi
    null = [scan.mean() + scan.std(ddof=1) * gumbel, np.abs(rng.standard_normal(size))]
    return detection.moved_onto(np.column_stack(null), statistics)
