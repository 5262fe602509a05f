"""OASIS-3's FreeSurfer and clinical tables, prepared as in Korley (2026), section S5."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from normfield._errors import InputError, count, listing, suggestion
from normfield.readers._columns import bare
from normfield.readers._notes import add_note, collecting, latest_notes
from normfield.readers._recipe import Recipe
from normfield.readers._table import load, numeric

_YEAR = 365.25
_VOLUMES = {"hippocampus", "amygdala", "caudate", "putamen", "pallidum"}
_SCAN = {"subject": "Subject", "session": "MR_session", "version": "version"}
_CLINIC = {"day": "days_to_visit", "age": "age at visit"}
_SCORES = {"mmse": "MMSE", "cdr": "CDRTOT"}
_QC, _ICV = "FS QC Status", "IntraCranialVol"

Families = Mapping[str, Sequence[str]]


class Prepared(NamedTuple):
    """A row a scan with standardised measures; each measure's mean and SD; what was set aside."""

    visits: pd.DataFrame
    scales: pd.DataFrame
    notes: list[str]


def columns_of(structure: str) -> list[str]:
    """OASIS-3's columns for a structure: left and right, or the one total."""
    name = structure.lower()
    if name.startswith("total_"):
        return [f"{name.upper().removesuffix('_VOLUME')}_volume"]
    if name in _VOLUMES:
        return [f"{side}-{name.capitalize()}_volume" for side in ("Left", "Right")]
    return [f"{side}_{name}_thickness" for side in ("lh", "rh")]


def measures_of(families: Families) -> list[str]:
    """The columns of all the families' structures."""
    measures = [c for family in families.values() for name in family for c in columns_of(name)]
    if twice := sorted({column for column in measures if measures.count(column) > 1}):
        raise InputError(f"cohort.oasis3.families gives {listing(twice)} twice. Keep one.")
    return measures


def edges(families: Families, homologue_weight: float, family_weight: float) -> pd.DataFrame:
    """``a, b, weight``: between the two sides of a structure, and within each family."""
    rows = [
        (a, b, homologue_weight if first == second else family_weight)
        for structures in families.values()
        for (first, a), (second, b) in combinations(
            [(structure, column) for structure in structures for column in columns_of(structure)], 2
        )
    ]
    return pd.DataFrame([row for row in rows if row[2] > 0], columns=["a", "b", "weight"])


def prepare(settings: Mapping[str, Any]) -> Prepared:
    """Join each scan to its nearest clinical visit, under the config's ``cohort.oasis3``."""
    with collecting() as notes:
        return Prepared(*_standardised_scans(settings), notes)


def _standardised_scans(settings: Mapping[str, Any]) -> tuple[pd.DataFrame, pd.DataFrame]:
    measures = measures_of(settings["families"])
    scans = _scans(settings["freesurfer"], measures, settings["exclude_qc"])
    days, least = settings["within_days"], settings["least_visits"]
    visits = pd.merge_asof(
        scans.sort_values("day"),
        _clinical(settings["clinical"]).sort_values("day"),
        on="day",
        by="subject",
        direction="nearest",
        tolerance=float(days),
    )
    visits = _without(visits, visits["age"].isna(), f"no clinical visit within {days} days")
    few = visits.groupby("subject")["day"].transform("size") < least
    visits = _without(visits, few, f"a subject who has under {least} usable scans")
    if settings["age_at"] == "scan":
        visits["age"] += (visits["day"] - visits["clinic_day"]) / _YEAR
    visits = visits.assign(years=visits["day"] / _YEAR).sort_values(["subject", "day"])
    scales = visits[measures].agg(["mean", "std"]).T.rename(columns={"std": "sd"})
    if flat := list(scales.index[~(scales["sd"] > 0)]):
        raise InputError(f"{listing(flat)} does not vary. Take it out of cohort.oasis3.families.")
    visits[measures] = (visits[measures] - scales["mean"]) / scales["sd"]
    add_note(
        f"Kept {len(visits):,} scans of {visits['subject'].nunique():,} subjects. Volumes are "
        "divided by intracranial volume, and then every measure is standardised."
    )
    kept = ["subject", "years", "age", "version", *_SCORES, *measures]
    return visits[kept], scales.rename_axis("region").reset_index()


def _scans(path: str, measures: list[str], excluded: Sequence[str]) -> pd.DataFrame:
    wanted = {"icv": _ICV, **{name: name for name in measures}}
    scans = _columns(path, _SCAN | ({"qc": _QC} if excluded else {}), wanted)
    scans["day"] = scans["session"].str.extract(r"(?i)_d(-?\d+)$")[0].astype(float)
    if (bad := scans["day"].isna() | scans["subject"].isna()).any():
        raise InputError(
            f"'{path}', line {bad.idxmax()}: a scan needs a Subject, and an MR_session that ends "
            f"in its day, as OAS30001_MR_d0129 does; got '{scans['session'][bad].iloc[0]}'."
        )
    scans["version"] = scans["version"].str.replace(r"^(\d+),(\d+)$", r"\1.\2", regex=True)
    for name in wanted:
        if failed := int((scans[name] <= 0).sum()):
            add_note(f"{failed} values of {wanted[name]} are not positive, and count as missing.")
            scans[name] = scans[name].where(scans[name] > 0)
    if excluded:
        failing = scans["qc"].map(bare, na_action="ignore").isin([bare(s) for s in excluded])
        scans = _without(scans, failing, f"the QC status {listing(excluded)}")
    scans = _without(scans, scans["icv"].isna(), "no intracranial volume")
    scans = _without(scans, scans["version"].isna(), "no FreeSurfer version")
    scans = _without(scans, scans[measures].isna().all(axis=1), "no measure")
    again = scans.duplicated(["subject", "day"])
    scans = _without(scans, again, "the subject and day of an earlier row")
    volumes = [name for name in measures if name.endswith("_volume")]
    scans[volumes] = scans[volumes].div(scans["icv"], axis=0)
    return scans


def _clinical(path: str) -> pd.DataFrame:
    rows = _columns(path, {"subject": "OASISID", **_SCORES}, _CLINIC)
    for name, label in _SCORES.items():
        numbers = pd.to_numeric(rows[name].str.replace(",", "."), errors="coerce").astype(float)
        if codes := sorted(rows[name][numbers.isna()].dropna().unique()):
            add_note(f"In {label}, {listing(codes)} counts as missing.")
        rows[name] = numbers
    usable = rows.dropna(subset=["subject", *_CLINIC])
    if lacking := len(rows) - len(usable):
        add_note(f"Set aside {lacking:,} clinical rows that lack an id, a day or an age.")
    return usable.assign(clinic_day=usable["day"])


def _columns(path: str, texts: Mapping[str, str], numbers: Mapping[str, str]) -> pd.DataFrame:
    """Columns under our names, by line. Theirs match whatever their case and punctuation."""
    spelt = set(map(bare, texts.values()))
    table = load(path, Recipe(), is_text=lambda column: bare(column) in spelt)
    columns = {}
    for ours, theirs in {**texts, **numbers}.items():
        matches = [column for column in table.frame if bare(column) == bare(theirs)]
        if len(matches) != 1:
            hint = "Keep one." if matches else suggestion(theirs, table.frame)
            raise InputError(
                f"'{path}' needs one column '{theirs}', and has {len(matches)}. {hint}"
            )
        table.require_sound(matches)
        column = matches[0]
        columns[ours] = (
            table.frame[column].astype("string") if ours in texts else numeric(table, column)
        )
        if ours in numbers and np.isinf(columns[ours]).any():
            line = table.frame.index[np.isinf(columns[ours]).argmax()]
            raise InputError(f"'{path}', line {line}: '{column}' is infinite. Leave it empty.")
    return pd.DataFrame(columns, index=table.frame.index)


def _without(scans: pd.DataFrame, dropped: Iterable[bool], why: str) -> pd.DataFrame:
    mask = np.asarray(dropped, dtype=bool)
    if mask.any():
        add_note(
            f"Set aside {count(mask.sum(), 'scan')} with {why}: {listing(scans['session'][mask])}."
        )
    if mask.all():
        raise InputError(f"No scan is left. {latest_notes()} Check the files and cohort.oasis3.")
    return scans[~mask].copy()
