"""Fit the spatial basis model, and assess it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from normfield._errors import InputError, listing
from normfield.cohort import Cohort
from normfield.models._contract import Request
from normfield.models.basis import _assess, _classify
from normfield.models.basis._bases import Basis, build
from normfield.models.basis._fitted import FittedBasis, LabelledClassifier
from normfield.models.basis._learn import Learned, learn
from normfield.models.basis._probit import train
from normfield.models.basis._select import leading
from normfield.models.basis._settings import Settings

_RHAT, _ESS = 1.01, 400
_SHORTFALL = 0.05  # Explained variance that selection may cost without advice being given.


def fit(cohort: Cohort, request: Request, settings: Settings) -> FittedBasis:
    """Fit the model. Each visit is one image, and all share the weights' prior and the noise.

    Args:
        cohort: Two images or more.
        request: The seed, and whether to standardise. It may hold no covariates.
        settings: The basis, the engine, and what to assess.

    Example:
        >>> from normfield.space import Space
        >>> rng, x = np.random.default_rng(0), np.linspace(0, 1, 50)
        >>> values = rng.normal(size=(9, 1)) * x + rng.normal(0, 0.01, (9, 50))
        >>> space, none = Space(tuple(map(str, x))), pd.DataFrame(index=range(9))
        >>> cohort = Cohort(values, np.array(list("abcdefghi")), np.zeros(9), none, space)
        >>> fit(cohort, Request("basis"), Settings(maps=x[:, None])).functions
        ('map_1', 'map_0')
    """
    _check(cohort, request, settings)
    if settings.classify is not None:  # Before any long computation.
        _classify.labelled(cohort, settings.classify, settings.classes, settings.folds)
    for_basis, for_fit, for_voxels, for_folds = np.random.default_rng(request.seed).spawn(4)
    basis = build(cohort.space, settings, for_basis, request.progress)
    learned = learn(
        basis.phi, cohort.values, settings, request.standardize, for_fit, request.progress
    )
    explained = _explained(basis, learned, request, settings, for_voxels)
    facts = _facts(basis, learned, settings)
    facts["notes"].append(_explained_note(learned, explained["orders"], settings))
    model = FittedBasis(
        regions=cohort.space.names,
        functions=tuple(basis.names[learned.kept].tolist()),
        encoder=learned.encoder,
        weight_sd=np.sqrt(learned.variances) * learned.scale,
        noise_sd=np.sqrt(learned.estimate.noises) * learned.scale,
        facts=facts,
        assessment={"functions": _functions(basis, learned, cohort), **explained},
    )
    if settings.classify is None:
        return model
    return _with_classifier(model, basis, cohort, request, settings, for_folds)


def _check(cohort: Cohort, request: Request, settings: Settings) -> None:
    if request.has_covariates:
        raise InputError(
            "The basis model has no covariates. Leave out --formula here, and give it when you "
            "fit a normative model to weights.csv."
        )
    if request.inference != "auto":
        raise InputError(
            f"The basis model has no --inference {request.inference}. "
            "For full Bayes give --option engine=gibbs."
        )
    if settings.centre == "voxel" and not request.standardize:
        raise InputError("--no-standardize subtracts no mean. Leave out it or centre=voxel.")
    if len(cohort) < 2:
        raise InputError("The basis model learns from two images or more. Give more images.")


def _facts(basis: Basis, learned: Learned, settings: Settings) -> dict[str, Any]:
    ranking, size, kept = learned.ranking, len(basis.names), len(learned.kept)
    notes = [*settings.unused(), *basis.notes]
    if kept < size:
        dropped = basis.names[ranking.variance == 0]
        notes.append(
            f"The model keeps the leading {kept} of {size} functions"
            + (" (--option keep)" if len(ranking.order) > settings.keep > 0 else "")
            + (f"; the evidence gives no weight to {listing(dropped, 3)}." if len(dropped) else ".")
        )
    if gaps := np.count_nonzero(~learned.complete):
        notes.append(
            f"The prior was learned without the {gaps} locations that some image lacks. "
            "Scoring uses all that an image has."
        )
    converged = bool(ranking.facts["converged"] and learned.estimate.facts.get("converged", True))
    if not converged:
        notes.append(
            f"Empirical Bayes had not converged after {settings.iterations} iterations. "
            "Raise --option iterations."
        )
    facts = {
        "engine": settings.engine,
        "converged": converged,
        "notes": notes,
        "basis": settings.kind,
        "functions": size,
        "kept": kept,
        "iterations": ranking.facts["iterations"],
    }
    return _with_mixing(facts, learned) if settings.engine == "gibbs" else facts


def _with_mixing(facts: dict[str, Any], learned: Learned) -> dict[str, Any]:
    from normfield.inference import convergence

    rhat, bulk, tail = convergence(np.dstack([learned.estimate.noises, learned.variances]))
    mixing = {"rhat": rhat.max(), "ess_bulk": bulk.min(), "ess_tail": tail.min()}
    facts = facts | {name: float(value) for name, value in mixing.items()}
    if rhat.max() <= _RHAT and min(bulk.min(), tail.min()) >= _ESS:
        return facts
    note = (
        f"The Gibbs chains have not mixed (largest R-hat {rhat.max():.3f}, smallest effective "
        f"sample {min(bulk.min(), tail.min()):.0f}). Raise --option draws, or keep fewer functions."
    )
    return facts | {"converged": False, "notes": [*facts["notes"], note]}


def _explained_note(learned: Learned, orders: pd.DataFrame, settings: Settings) -> str:
    """What the kept functions explain, and how to do better if the whole basis does."""
    chosen = learned.moments.take(leading(learned.ranking, settings))
    kept = np.nanmean(chosen.explained(learned.estimate.weights))
    whole = orders["explained_variance"].iloc[-1]
    note = f"The model explains {kept:.1%} of a training image's variance over locations"
    if whole - kept < _SHORTFALL:
        return note + "."
    advice = "Raise --option keep" + ", or try ranking=forward" * (settings.ranking != "forward")
    return f"{note}, and the whole basis {whole:.1%}. {advice}."


def _functions(basis: Basis, learned: Learned, cohort: Cohort) -> pd.DataFrame:
    """A row for each function of the whole basis, in the basis's order."""
    relevance = learned.ranking.relevance
    fitted = learned.encoder.encode(cohort.values).fitted - learned.encoder.offset
    structure = _assess.structure_coefficients(basis.phi, fitted)
    table = pd.DataFrame(
        {
            "function": basis.names,
            "level": basis.level,
            "rank": np.argsort(learned.ranking.full_order) + 1,
            "kept": np.isin(np.arange(len(relevance)), learned.kept).astype(int),
            "relevance": relevance,
            "structure": structure.mean(axis=1),
            "structure_sd": structure.std(axis=1),
        }
    )
    if cohort.space.coords is None:
        return table
    peaks = cohort.space.coords[np.abs(basis.phi).argmax(axis=0)]
    return table.assign(**dict(zip("xyz", peaks.T, strict=False)))


def _explained(
    basis: Basis, learned: Learned, request: Request, settings: Settings, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    orders = _assess.order_table(learned.moments, learned.moments, learned.ranking, settings)
    orders.insert(0, "fraction", 1.0)
    if not settings.splits:
        return {"orders": orders}
    phi = basis.phi[learned.complete]
    held_out, splits = _assess.cross_validate(
        phi, learned.images, learned.ranking, settings, rng, request.progress
    )
    return {"orders": pd.concat([held_out, orders], ignore_index=True), "holdout": splits}


def _with_classifier(
    model: FittedBasis,
    basis: Basis,
    cohort: Cohort,
    request: Request,
    settings: Settings,
    rng: np.random.Generator,
) -> FittedBasis:
    column = str(settings.classify)
    rows, positive, classes = _classify.labelled(cohort, column, settings.classes, settings.folds)
    values, tests = cohort.values[rows], _classify.stratified(positive, settings.folds, rng)

    def weights(test: np.ndarray) -> np.ndarray:
        others = cohort.values[~np.isin(cohort.subject_index, cohort.subject_index[rows[test]])]
        encoder = learn(basis.phi, others, settings, request.standardize, rng).encoder
        return encoder.encode(values).weights

    voxels = _classify.voxel_features(values[:, ~np.isnan(values).any(axis=0)])
    on_weights = []
    for area in _classify.fold_aurocs(weights, positive, tests):
        on_weights.append(area)
        request.progress("Classifier folds", len(on_weights), len(tests))
    on_voxels = list(_classify.fold_aurocs(voxels, positive, tests, ard=False))
    areas = pd.DataFrame({"weights": on_weights, "voxels": on_voxels})
    folds = areas.assign(fold=areas.index + 1).melt("fold", var_name="features", value_name="auroc")

    classifier = train(model.encoder.encode(values).weights, positive)
    notes = [
        f"'{classes[1]}' ({positive.sum()}) against '{classes[0]}' ({(~positive).sum()}), at each "
        f"subject's first such image: {settings.folds}-fold AUROC {np.mean(on_weights):.3f} from "
        f"the weights and {np.mean(on_voxels):.3f} from raw voxels."
    ]
    if unused := len(cohort.subjects) - len(rows):
        notes.append(f"The classifier leaves out {unused} subjects who are in neither class.")
    if not classifier.converged:
        notes.append("The classifier's expectation propagation had not converged.")
    facts = model.facts | {
        "converged": model.facts["converged"] and classifier.converged,
        "notes": model.facts["notes"] + notes,
        "auroc": float(np.mean(on_weights)),
        "auroc_voxels": float(np.mean(on_voxels)),
    }
    assessment = model.assessment | {"auroc": folds}
    labelled_classifier = LabelledClassifier(classifier, classes)
    return replace(
        model, facts=facts, assessment=assessment, labelled_classifier=labelled_classifier
    )
