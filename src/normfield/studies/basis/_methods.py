"""A basis set, or raw voxels, through the paper's two experiments."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from normfield._errors import InputError
from normfield.generators import resting
from normfield.models.basis import (
    Basis,
    Features,
    Learned,
    Moments,
    Settings,
    build,
    by_order,
    correlation,
    correlations,
    estimate,
    fold_aurocs,
    learn,
    relevance,
    spectrum,
    split,
    stratified,
    structure_coefficients,
    voxel_features,
)
from normfield.studies._contract import Row
from normfield.studies.basis._simulate import Replicate

_SHARED = (
    "basis",
    "order",
    "ica_iterations",
    "smooth",
    "constant",
    "ranking",
    "keep",
    "iterations",
    "chains",
    "warmup",
    "draws",
)


def basis_set(data: Replicate, given: Mapping[str, Any], rng: np.random.Generator) -> Iterator[Row]:
    """Learn and rank on the reference; describe and classify other subjects."""
    settings = _settings(data, given)
    basis = build(data.truth.space, settings, rng)
    learned = learn(basis.phi, data.reference, settings, True, rng)
    if not learned.ranking.facts["converged"]:
        raise RuntimeError("Empirical Bayes did not converge; raise basis.settings.iterations.")
    encoding = learned.encoder.encode(data.images)
    healthy = data.group == data.design["healthy"]
    images = (data.images[healthy] - learned.encoder.offset) / learned.scale

    yield Row("explained_variance", encoding.explained[healthy].mean())
    yield from _shape(basis)
    yield from _orders(Moments.of(basis.phi, images), learned, settings, given)
    yield from _held_out(data, images, learned, settings, given, rng)
    if given["profile"]:
        yield from _profile(basis, learned, encoding.fitted[healthy], settings, rng)
    yield from _contrasts(data, lambda rows: lambda _: encoding.weights[rows], given)


def voxels(data: Replicate, given: Mapping[str, Any], rng: np.random.Generator) -> Iterator[Row]:
    """The classifier on every voxel."""
    if given["ard"]:
        return _contrasts(data, lambda rows: lambda _: data.images[rows], given)
    return _contrasts(data, lambda rows: voxel_features(data.images[rows]), given)


METHODS = {"basis_set": basis_set, "voxels": voxels}


def _settings(data: Replicate, given: Mapping[str, Any]) -> Settings:
    source: dict[str, Any]
    if given["basis"] == "atlas":
        source = {"maps": data.truth.atlases[given["atlas"]]}
    elif given["basis"] == "networks":
        source = {"basis": "maps", "maps": data.truth.networks}
    elif given["basis"] == "bisquare":
        source = {"radii": tuple(given["radii"])}
    else:
        source = {
            "series": list(resting(data.truth, data.design["rest"], data.seeds.stream("rest")))
        }
    shared = {key: given[key] for key in _SHARED} | {"hyperprior": given.get("hyperprior", False)}
    return Settings(**shared | source)


def _shape(basis: Basis) -> Iterator[Row]:
    size = len(basis.names)
    yield Row("functions", size)
    if size > 1:
        pairs = correlations(basis.phi)[np.triu_indices(size, 1)]
        yield Row("correlation", np.abs(pairs).mean())
    for component, share in enumerate(spectrum(basis.phi), 1):
        yield Row("eigenvalue", share, "spectrum", (("component", component),))


def _orders(
    moments: Moments, learned: Learned, settings: Settings, given: Mapping[str, Any]
) -> Iterator[Row]:
    orders = sorted({min(order, len(moments.gram)) for order in given["orders"]})
    curve = by_order(moments, moments, learned.ranking, orders, settings)
    for order, explained in curve:
        yield Row("explained_variance", explained.mean(), "orders", (("order", order),))
        yield Row("subject_sd", explained.std(), "orders", (("order", order),))


def _held_out(
    data: Replicate,
    images: np.ndarray,
    learned: Learned,
    settings: Settings,
    given: Mapping[str, Any],
    rng: np.random.Generator,
) -> Iterator[Row]:
    """Each engine on the kept functions, which other subjects' images chose."""
    phi, shared = learned.encoder.phi, data.seeds.stream("voxels")
    whole, start = Moments.of(phi, images), learned.ranking.variance[learned.kept]
    splits = {
        fraction: [split(phi, images, fraction, shared) for _ in range(given["splits"])]
        for fraction in given["fractions"]
    }
    for engine in given["engines"]:
        chosen = replace(settings, engine=engine)
        for fraction, pairs in (splits | {1.0: [(whole, whole)]}).items():
            fits = [(estimate(train, chosen, rng, start), test) for train, test in pairs]
            keys = (("engine", engine), ("fraction", fraction))
            explained = np.mean([test.explained(fit.weights) for fit, test in fits])
            yield Row("explained_variance", explained, "holdout", keys)
            first, *others = (relevance(whole, np.diag(fit.covariance)) for fit, _ in fits)
            if others and len(first) > 1:
                stability = np.mean([correlation(first, other) for other in others])
                yield Row("stability", float(stability), "holdout", keys)


def _profile(
    basis: Basis, learned: Learned, fitted: np.ndarray, settings: Settings, rng: np.random.Generator
) -> Iterator[Row]:
    """Every function's relevance under each engine. Components have no order of their own, so
    within a level they are sorted, which makes replicates comparable."""
    diagonal = replace(settings, engine="gibbs", covariance="diagonal")
    variance = np.diag(
        estimate(learned.moments, diagonal, rng, learned.ranking.variance).covariance
    )
    columns = {
        "empirical": learned.ranking.relevance,
        "gibbs": relevance(learned.moments, variance),
        "structure": structure_coefficients(basis.phi, fitted).mean(axis=1),
    }
    yield Row("engine_agreement", correlation(columns["empirical"], columns["gibbs"]))
    for position, m in enumerate(np.lexsort((-columns["empirical"], basis.level)), 1):
        keys = (("function", position), ("level", float(basis.level[m])))
        yield from (Row(name, values[m], "relevance", keys) for name, values in columns.items())


def _contrasts(
    data: Replicate, features: Callable[[np.ndarray], Features], given: Mapping[str, Any]
) -> Iterator[Row]:
    areas, shuffled = [], []

    def area(rows: np.ndarray, positive: np.ndarray) -> float:
        tests = stratified(positive, given["folds"], data.seeds.stream("folds"))
        folds = fold_aurocs(features(rows), positive, tests, ard=given["ard"])
        return float(np.mean(list(folds)))

    for name, sides in data.design["contrasts"].items():
        rows = np.isin(data.group, sides["negative"] + sides["positive"])
        positive = np.isin(data.group[rows], sides["positive"])
        if (fewest := min(positive.sum(), (~positive).sum())) < given["folds"]:
            raise InputError(
                f"A class of the contrast '{name}' has {fewest} subjects, too few for "
                f"{given['folds']} folds. Enlarge its groups, or lower basis.settings.folds."
            )
        areas.append(area(rows, positive))
        if given["shuffle"]:
            shuffled.append(area(rows, data.seeds.stream("labels").permutation(positive)))
        yield Row("auroc", areas[-1], "contrasts", (("contrast", name),))
    yield Row("auroc", float(np.mean(areas)))
    if shuffled:
        yield Row("auroc_shuffled", float(np.mean(shuffled)))
