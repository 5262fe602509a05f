"""Every thickness, area and subcortical table of the public cohorts, as healthy references."""

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd
from _shared import DATA, NIMH

import normfield
from normfield import Cohort

_LEAST_AT_A_SITE = 20


def _aomic(pattern: str) -> Cohort:
    folder = DATA / "aomic_piop2"
    return normfield.read(*sorted(folder.glob(pattern)), covariates=folder / "participants.tsv")


@cache
def _qtim() -> pd.DataFrame:
    """Ages are whole years, so group 1 is given its published gap of 0.3 years."""
    people = pd.read_csv(DATA / "qtim" / "participants.tsv", sep="\t")
    first, second = (
        pd.read_csv(DATA / "qtim" / f"fs5.3_ses-0{k}.tsv", sep="\t").merge(people) for k in (1, 2)
    )
    second["age"] = np.where(second["group"] == 1, second["age"] + 0.3, second["age_ses02"])
    table = pd.concat([first, second], ignore_index=True)
    return table.drop(columns=["age_ses02", "group"]).dropna(subset="age")


def _openneuro(measure: str) -> Cohort:
    """The data sets of 20 people or more. Ids restart in each."""
    table = pd.read_csv(DATA / "openneuro_fs" / "openneuro_fs.csv")
    table = table[table.groupby("dataset")["age"].transform("size") >= _LEAST_AT_A_SITE]
    table = table.assign(participant_id=table["dataset"] + "/" + table["participant_id"])
    return normfield.read(table, site="dataset", measure=measure)


def _multisite(measure: str) -> Cohort:
    """Some ids appear twice with one scan's measurements, so each id is taken once."""
    paths = sorted((DATA / "openneuro_multisite").glob("OpenNeuroTransfer*"))
    table = pd.concat(map(pd.read_csv, paths)).drop_duplicates("sub_id")
    for side in ("Left", "Right"):  # FreeSurfer renamed the thalamus
        older = table.pop(f"{side}-Thalamus-Proper")
        table[f"{side}-Thalamus"] = table[f"{side}-Thalamus"].fillna(older)
    return normfield.read(table.drop(columns="sitenum"), site="site", measure=measure)


def _nimh(measure: str) -> Cohort:
    cohort = normfield.read(NIMH, measure=measure)
    return cohort.take((cohort.covariates["group"] == "control").to_numpy())


_READERS: dict[str, Callable[[], Cohort]] = {
    "aomic_piop2 thickness": lambda: _aomic("*aparc_measure-thickness*"),
    "aomic_piop2 Destrieux": lambda: _aomic("*a2009s_measure-thickness*"),
    "aomic_piop2 area": lambda: _aomic("*aparc_measure-area*"),
    "aomic_piop2 subcortical": lambda: _aomic("*aseg*"),
    "qtim thickness": lambda: normfield.read(_qtim(), measure="thickness"),
    "qtim area": lambda: normfield.read(_qtim(), measure="area"),
    "qtim subcortical": lambda: normfield.read(
        _qtim().filter(regex=r"^(?![LR]_|[lr]h_)"), measure="volume"
    ),
    "openneuro_fs thickness": lambda: _openneuro("thickness"),
    "openneuro_fs subcortical": lambda: _openneuro("volume"),
    "openneuro_multisite thickness": lambda: _multisite("thickness"),
    "openneuro_multisite subcortical": lambda: _multisite("volume"),
    "openneuro_multisite main": lambda: normfield.read(
        DATA / "openneuro_multisite" / "openneuro_main.csv", site="site"
    ),
    "nimh_cz thickness": lambda: _nimh("thickness"),
    "nimh_cz subcortical": lambda: _nimh("volume"),
}
TABLES = tuple(_READERS)


def table(name: str) -> Cohort:
    """One of ``TABLES``, without the visits that lack an age or a sex."""
    cohort = _READERS[name]()
    return cohort.take(cohort.covariates[["age", "sex"]].notna().all(axis=1).to_numpy())
