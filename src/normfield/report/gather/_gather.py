"""From a model and a cohort to the contents of a page."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from normfield._errors import InputError, count, suggestion
from normfield._messages import Progress, log, note, progress
from normfield.cohort import Cohort
from normfield.inputs import Reference
from normfield.models import PACKAGES, warn_unconverged
from normfield.output import SavedModel, fingerprint, maps_table, scores_table
from normfield.prediction import Prediction
from normfield.readers import Reading
from normfield.report._layout import arrange
from normfield.report.gather import _comparison
from normfield.report.gather._comparison import Validation
from normfield.report.gather._curves import curves
from normfield.report.gather._scores import Groups, Survey, at, rows_of, score_some, survey, within
from normfield.report.page import Contents, Scored, drawn, level_name
from normfield.space import Space
from normfield.validation import visit_flags

# Sizes in cells (visits x locations), which bound the page and the time that it takes.
_BROWSABLE = 600_000
_SAMPLED = 300_000
_REPLICATED = 60_000
_MOST_VISITS = 10_000
_REPLICATES = 200
_FEWEST_CHECKED = 5


def gather(
    model: SavedModel,
    found: Reading,
    compared: tuple[Validation | None, list[str]] | None,
    subjects: str | Iterable[str],
    compare: bool,
    title: str | None,
    seed: int,
) -> Contents:
    """Ask the model all that the page will show."""
    cohort, rng = found.cohort, np.random.default_rng(seed)
    named = _named(subjects, cohort)
    warn_unconverged(model.fitted)
    flagged, doubts = visit_flags(cohort, model.profile)
    note(doubts)
    groups, locations = _groups(model, cohort), _locations(model.space)
    layout = arrange(locations)
    order = rng.permutation(len(cohort.subjects))
    with progress() as show:
        sampled = within(cohort, order, _visits(_SAMPLED, len(cohort.space)), _FEWEST_CHECKED)
        seen = survey(model.fitted, cohort, groups, flagged, sampled, show)
        if not seen.regions:
            raise InputError("No value in these tables can be scored. Check their region columns.")
        places = drawn(layout)
        browsable = _browsable(model, cohort, groups, seen, named, order, places, show)
        checked = _checked(seen.sample, rng)
        replicates = _replicates(model, checked, rng, show)
    fitted_on = _fitted_on(model, cohort, groups)
    validation, comparison = compared or _comparison.quick(model, fitted_on, compare, seed)
    return Contents(
        title=title or f"Report on {count(len(cohort.subjects), 'subject')}",
        model=model.name,
        family=PACKAGES[model.name],
        read=found.facts,
        notes=[*found.notes, *doubts, *_overlap(fitted_on)],
        fitted=_model_facts(model),
        diagnostics=model.fitted.diagnostics(),
        tables=_own_tables(model, seen) | {"locations": locations},
        time_label=_time_label(found),
        score=seen.score,
        subjects=seen.subjects,
        regions=seen.regions,
        sample=seen.sample,
        browsable=browsable,
        named=named,
        layout=layout,
        curves=curves(model, cohort) if seen.score == "z_population" else None,
        checked=checked,
        replicates=replicates,
        validation=validation,
        comparison=comparison,
    )


def _locations(space: Space) -> pd.DataFrame:
    """``region``, and ``x, y, z`` and ``atlas`` where known."""
    coords = {} if space.coords is None else dict(zip("xyz", space.coords.T, strict=False))
    atlas = {} if space.atlas is None else {"atlas": space.atlas}
    return pd.DataFrame({"region": space.names, **coords, **atlas})


def _visits(cells: int, locations: int) -> float:
    return min(cells / locations, _MOST_VISITS * cells / _BROWSABLE)


def _named(subjects: str | Iterable[str], cohort: Cohort) -> list[str]:
    named = list(dict.fromkeys(map(str, [subjects] if isinstance(subjects, str) else subjects)))
    known = dict.fromkeys(map(str, cohort.subjects))
    for name in named:
        if name not in known:
            raise InputError(f"--show: no subject '{name}' was read. {suggestion(name, known)}")
    return named


def _groups(model: SavedModel, cohort: Cohort) -> Groups:
    rule = model.reference
    if rule and rule.applies_to(cohort):
        return Groups(rule.mask(cohort), (str(rule), _others(rule, cohort)))
    # Without the rule's column, nobody is known to be of the reference.
    return Groups(np.full(len(cohort), not rule), ("all subjects", "all subjects"))


def _others(rule: Reference, cohort: Cohort) -> str:
    """``group=patient``, if that is what all visits outside the reference have."""
    columns = [column for column in rule.values if column in cohort.covariates]
    values = cohort.covariates.loc[~rule.mask(cohort), columns].drop_duplicates()
    if len(rule.values) == 1 and values.shape == (1, 1) and pd.notna(values.iloc[0, 0]):
        return f"{columns[0]}={level_name(values.iloc[0, 0])}"
    return "all others"


def _fitted_on(model: SavedModel, cohort: Cohort, groups: Groups) -> Cohort | None:
    """The reference visits, if they are the very ones that the model was fitted to."""
    reference = cohort.take(groups.reference)
    return reference if len(reference) and fingerprint(reference) == model.fingerprint else None


def _overlap(fitted_on: Cohort | None) -> list[str]:
    if fitted_on is None:
        return []
    return [
        f"The model was fitted to {len(fitted_on.subjects):,} of these subjects. Unless a section "
        "says that they were held out, their scores look a little too typical."
    ]


def _browsable(
    model: SavedModel,
    cohort: Cohort,
    groups: Groups,
    seen: Survey,
    named: Sequence[str],
    order: np.ndarray,
    places: np.ndarray,
    show: Progress,
) -> Scored:
    """All subjects if they fit; else those named, those of highest burden, and some at random."""
    if len(seen.sample.cohort) == len(cohort):
        return at(seen.sample, places)
    burden = np.argsort(-seen.subjects["mean_abs_z"].to_numpy(), kind="stable")
    turns = pd.unique(np.column_stack([burden, order]).ravel())
    rows = within(cohort, turns, _visits(_BROWSABLE, len(places)), _FEWEST_CHECKED)
    rows |= np.isin(cohort.subject, named)
    part = cohort.take(rows)
    if len(part) < len(cohort):
        log.warning(
            f"The page holds the scores of {len(part.subjects):,} of {len(cohort.subjects):,} "
            "subjects, and summarises all. Add others with --show SUBJECT."
        )
    return score_some(model.fitted, part, groups.reference[rows], places, show)


def _checked(sample: Scored, rng: np.random.Generator) -> Scored | None:
    """Reference subjects for the posterior predictive checks."""
    cohort = sample.cohort
    eligible = np.flatnonzero(np.logical_and.reduceat(sample.reference, cohort.first_rows))
    if len(eligible) < _FEWEST_CHECKED:
        return None
    visits = _REPLICATED / len(cohort.space)
    return rows_of(sample, within(cohort, rng.permutation(eligible), visits, _FEWEST_CHECKED))


def _replicates(
    model: SavedModel, checked: Scored | None, rng: np.random.Generator, show: Progress
) -> list[np.ndarray]:
    if checked is None or "expected_sd" not in checked.cells:
        return []
    total = int(
        np.clip(_REPLICATES * _REPLICATED / 2 / checked.cohort.values.size, 20, _REPLICATES)
    )
    draws = []
    for done in range(1, total + 1):
        if (draw := model.fitted.replicate(checked.cohort, rng)) is None:
            return []
        draws.append(draw.astype(np.float32))
        show("Simulating cohorts", done, total)
    return draws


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


def _own_tables(model: SavedModel, seen: Survey) -> dict[str, pd.DataFrame]:
    sample = seen.sample
    return {
        **model.fitted.tables(),
        **seen.tables,
        "scores": scores_table(sample.cohort, sample.cells),
        "maps": maps_table(sample.cohort, Prediction(own_maps=sample.maps)),
        "subjects": seen.subjects,
        "summary": model.fitted.summary(),
    }


def _time_label(found: Reading) -> str:
    """The time column's name, unless its values were converted."""
    recipe = found.recipe
    return "years" if recipe.time_unit not in (None, "years") else recipe.time or "time"
