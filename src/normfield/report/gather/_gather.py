"""From a model and a cohort to the contents of a page."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from normfield._errors import InputError, count, suggestion
from normfield._messages import Progress, log, note, progress
from normfield.cohort import Cohort
from normfield.inputs import sizes
from normfield.models import NORMATIVE, PACKAGES, Fitted, warn_unconverged
from normfield.output import SavedModel, fingerprint, maps_table, scores_table
from normfield.prediction import Prediction
from normfield.readers import Reading
from normfield.report._layout import arrange, locations_of
from normfield.report.gather._change import simulated_changes, with_p_change
from normfield.report.gather._comparison import Comparison, quick_comparison
from normfield.report.gather._curves import curves
from normfield.report.gather._groups import Groups, groups_of, within
from normfield.report.gather._heldout import held_out_scores, matching
from normfield.report.gather._scores import Scorer, Survey, survey
from normfield.report.gather._trust import evidence_of, held_out_evidence, trust
from normfield.report.page import Contents, Scored, drawn
from normfield.validation import visit_flags

# Sizes in cells (visits x locations), which bound the page and the time that it takes.
_BROWSABLE = 600_000
_SAMPLED = 300_000
_REPLICATED = 60_000
_MOST_VISITS = 10_000
_REPLICATES = 200
_FEWEST_CHECKED = 5


@dataclass(frozen=True)
class Wishes:
    """What the user asked of the page. The fields are the arguments of ``write_report``."""

    subjects: str | Iterable[str] = ()
    only: str | None = None
    compare: bool = True
    title: str | None = None
    seed: int = 0


def gather(
    model: SavedModel, reading: Reading, comparison: Comparison | None, wishes: Wishes
) -> Contents:
    """Ask the model all that the page will show. Given a ``comparison``, nothing is fitted."""
    everyone, rng = reading.cohort, np.random.default_rng(wishes.seed)
    named = _named(wishes.subjects, everyone, "--show")
    only = _named(() if wishes.only is None else str(wishes.only), everyone, "--only")
    warn_unconverged(model.fitted)
    all_groups = groups_of(model, everyone)
    if comparison is None:
        comparison = quick_comparison(model, all_groups.fitted_on, wishes.compare, wishes.seed)
    validated = held_out_scores(comparison.tables, model) if comparison.is_of_model else None
    is_own = validated is not None and fingerprint(validated.cohort) == model.fingerprint
    held_out = validated if is_own or all_groups.fitted_on is not None else None

    cohort = everyone.take(everyone.subject == only[0]) if only else everyone
    groups = groups_of(model, cohort) if only else all_groups
    flagged, doubts = visit_flags(cohort, model.profile)
    note(doubts)
    locations = locations_of(model.space)
    layout = arrange(locations)
    order = rng.permutation(len(cohort.subjects))
    with progress() as show:
        scorer = Scorer(model.fitted, held_out, show)
        sampled = within(cohort, order, _visits(_SAMPLED, len(cohort.space)), _FEWEST_CHECKED)
        scores = survey(scorer, cohort, groups, flagged, sampled)
        if not scores.regions:
            raise InputError("No value in these tables can be scored. Check their region columns.")
        browsable = _browsable(scorer, cohort, groups, scores, named, order, drawn(layout))
        checked = _checked(scores.sample, rng)
        replicates = _replicates(model.fitted, checked, rng, show)
        controls = _new_controls(scorer, everyone, all_groups, None if only else scores.sample, rng)
    simulated = simulated_changes(model.fitted, cohort, rng) if model.name in NORMATIVE else None
    whole = validated is not None and len(validated.cohort.space) == len(cohort.space)
    subjects, change_reference = with_p_change(
        scores.subjects, simulated, validated if whole else None
    )
    evidence = [held_out_evidence(comparison.tables, model.name, validated)] if validated else []
    if controls is not None and (
        held_out is None or matching(controls.cohort, held_out.cohort).min() < 0
    ):
        evidence.append(evidence_of(controls, f"subjects here with {model.reference}"))
    alone = len(cohort.subjects) == 1
    heading = cohort.subjects[0] if alone else count(len(cohort.subjects), "subject")
    return Contents(
        title=wishes.title or f"Report on {heading}",
        model=model.name,
        family=PACKAGES[model.name],
        synthetic=_is_synthetic(cohort),
        trust=trust(model, cohort, scores.score, flagged, evidence),
        # The account of reading names other subjects, whom a page on one must not hold.
        read=sizes(cohort) if only else reading.facts,
        notes=[*(() if only else reading.notes), *doubts],
        fitted=_model_facts(model),
        covariates=model.columns,
        held_out=_held_out_account(cohort, groups, all_groups.fitted_on is not None, held_out),
        diagnostics=_diagnostics(model.fitted, alone),
        tables=_own_tables(model.fitted, scores, alone) | {"locations": locations},
        time_label=_time_label(reading),
        score=scores.score,
        subjects=subjects,
        change_reference=change_reference,
        regions=scores.regions,
        changes=scores.changes,
        sample=scores.sample,
        browsable=browsable,
        named=only or named,
        layout=layout,
        curves=curves(model, cohort) if scores.score == "z_population" else None,
        checked=checked,
        replicates=replicates,
        validation=comparison.tables or None,
        comparison=comparison.account,
    )


def _visits(cells: int, locations: int) -> float:
    return min(cells / locations, _MOST_VISITS * cells / _BROWSABLE)


def _named(subjects: str | Iterable[str], cohort: Cohort, flag: str) -> list[str]:
    named = list(dict.fromkeys(map(str, [subjects] if isinstance(subjects, str) else subjects)))
    known = dict.fromkeys(map(str, cohort.subjects))
    for name in named:
        if name not in known:
            raise InputError(f"{flag}: no subject '{name}' was read. {suggestion(name, known)}")
    return named


def _is_synthetic(cohort: Cohort) -> bool:
    """Whether any row has the mark that ``simulate`` and ``demo`` write."""
    return "synthetic" in cohort.covariates and bool(
        (cohort.covariates["synthetic"] == "yes").any()
    )


def _held_out_account(
    cohort: Cohort, groups: Groups, in_fit: bool, held_out: Scored | None
) -> list[str]:
    """Sentences on which of these subjects the model was fitted to, and how they were scored."""
    total = len(set(cohort.subject[groups.reference]))
    held = (
        0 if held_out is None else (matching(cohort, held_out.cohort)[cohort.first_rows] >= 0).sum()
    )
    sentences = []
    if held_out is not None and held:
        who = "This subject is" if len(cohort.subjects) == 1 else f"Of the reference, {held:,} are"
        sentences.append(f"{who} shown held out: scored by a model that was fitted without them.")
        if not held_out.maps:
            sentences.append("Their p-values and deviation maps are not, and look too typical.")
    effect = "scores are not held out, and so look a little too typical"
    if held < total and in_fit:
        who = f"{total - held:,} {'more' if held else 'of these subjects'}"
        who = "this subject" if len(cohort.subjects) == 1 else who
        sentences.append(f"The model was fitted to {who}, whose {effect}.")
    elif held < total and groups.by_rule:
        sentences.append(f"If the model was fitted to a subject here, their {effect}.")
    return sentences


def _new_controls(
    scorer: Scorer, cohort: Cohort, groups: Groups, sample: Scored | None, rng: np.random.Generator
) -> Scored | None:
    """Subjects whom the reference rule picks, unless they are the cohort that was fitted."""
    wholly = np.logical_and.reduceat(groups.reference, cohort.first_rows)
    if not groups.by_rule or groups.fitted_on is not None or not wholly.any():
        return None
    if sample is not None:
        return sample.take(np.isin(sample.cohort.subject, cohort.subjects[wholly]))
    order = rng.permutation(np.flatnonzero(wholly))
    rows = within(cohort, order, _visits(_SAMPLED, len(cohort.space)))
    return scorer.at(cohort.take(rows), groups.reference[rows], np.arange(len(cohort.space)))


def _browsable(
    scorer: Scorer,
    cohort: Cohort,
    groups: Groups,
    scores: Survey,
    named: Sequence[str],
    order: np.ndarray,
    places: np.ndarray,
) -> Scored:
    """All subjects if they fit; else those named, the most unusual, and some at random."""
    if len(scores.sample.cohort) == len(cohort):
        return scores.sample.at(places)
    subjects = scores.subjects
    rankings = [
        np.argsort(-subjects["mean_abs_z"].to_numpy(), kind="stable"),
        np.lexsort((-subjects["mean_abs_z"], subjects["p_value"])),
        np.lexsort((-subjects["mean_abs_z"], subjects["p_regional"])),
    ]
    turns = pd.unique(np.column_stack([*rankings, order]).ravel())
    rows = within(cohort, turns, _visits(_BROWSABLE, len(places)), _FEWEST_CHECKED)
    rows |= np.isin(cohort.subject, named)
    part = cohort.take(rows)
    if len(part) < len(cohort):
        log.warning(
            f"The page holds the scores of {len(part.subjects):,} of {len(cohort.subjects):,} "
            "subjects, and summarises all. Add others with --show SUBJECT."
        )
    return scorer.at(part, groups.reference[rows], places)


def _checked(sample: Scored, rng: np.random.Generator) -> Scored | None:
    """Reference subjects for the posterior predictive checks."""
    cohort = sample.cohort
    eligible = np.flatnonzero(np.logical_and.reduceat(sample.reference, cohort.first_rows))
    if len(eligible) < _FEWEST_CHECKED:
        return None
    visits = _REPLICATED / len(cohort.space)
    return sample.take(within(cohort, rng.permutation(eligible), visits, _FEWEST_CHECKED))


def _replicates(
    fitted: Fitted, checked: Scored | None, rng: np.random.Generator, show: Progress
) -> list[np.ndarray]:
    """The z-scores of cohorts that the model simulates, with the gaps of the real one."""
    if checked is None or "z_population" not in checked.cells:
        return []
    cohort = checked.cohort
    population = fitted.predict(cohort).population
    total = int(np.clip(_REPLICATES * _REPLICATED / 2 / cohort.values.size, 20, _REPLICATES))
    scores = []
    for done in range(1, total + 1):
        if population is None or (draw := fitted.replicate(cohort, rng)) is None:
            return []
        draw = np.where(np.isnan(cohort.values), np.nan, draw)
        scores.append(population.score(draw).astype(np.float32))
        show("Simulating cohorts", done, total)
    return scores


def _model_facts(model: SavedModel) -> list[tuple[str, str]]:
    facts = {
        "model": model.name,
        "formula": model.request.formula,
        "reference": str(model.reference),
        "fitted to": ", ".join(f"{value} {label}" for label, value in model.facts),
        "sites": model.recipe.site,
        "options": ", ".join(f"{key}={value}" for key, value in model.options.items()),
        "seed": str(model.request.seed),
    }
    return [(label, value) for label, value in facts.items() if value]


def _diagnostics(fitted: Fitted, alone: bool) -> dict[str, Any]:
    """The fit's notes may name reference subjects, whom a page on one person must not hold."""
    diagnostics = fitted.diagnostics()
    if not alone or not diagnostics.get("notes"):
        return diagnostics
    where = "'normfield summary MODEL --table diagnostics' prints"
    return diagnostics | {
        "notes": [f"The fit left {count(len(diagnostics['notes']), 'note')}, which {where}."]
    }


def _own_tables(fitted: Fitted, scores: Survey, alone: bool) -> dict[str, pd.DataFrame]:
    sample = scores.sample
    return {
        **{name: t for name, t in fitted.tables().items() if not (alone and "subject" in t)},
        **scores.tables,
        "scores": scores_table(sample.cohort, sample.cells),
        "maps": maps_table(sample.cohort, Prediction(own_maps=sample.maps)),
        "subjects": scores.subjects,
        "summary": fitted.summary(),
    }


def _time_label(reading: Reading) -> str:
    """The time column's name, unless its values were converted."""
    recipe = reading.recipe
    return "years" if recipe.time_unit not in (None, "years") else recipe.time or "time"
