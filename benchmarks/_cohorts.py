"""The public cohorts that several benchmarks use."""

import numpy as np
import pandas as pd
from _shared import DATA, NIMH

import normfield
from normfield import Cohort, Space

BLIND_SPOT = ("l26", "l35")


def nimh_controls() -> Cohort:
    """Cortical thickness, at two visits."""
    cohort = normfield.read(NIMH, regions="*_thickness")
    return cohort.take((cohort.covariates["group"] == "control").to_numpy())


def visual_fields() -> Cohort:
    """The retest series, in decibels, without the blind spot."""
    table = pd.read_csv(DATA / "visual_fields" / "vfpwgRetest24d2.csv", parse_dates=["date"])
    grid = pd.read_csv(DATA / "visual_fields" / "Coord_242.csv")
    grid = grid.set_axis("l" + grid["LocID"].astype(str)).drop(index=list(BLIND_SPOT))
    days = (table["date"] - table["date"].min()).dt.days
    return _cohort(table, table["id"], days, grid[["X", "Y"]])


def refund_dti(least_visits: int = 1) -> Cohort:
    """Fractional anisotropy along the corpus callosum."""
    table = pd.read_csv(DATA / "refund_dti" / "DTI.csv")
    table = table[table["Nscans"] >= least_visits]
    names = table.filter(like="cca_").columns
    along = pd.DataFrame({"x": range(len(names))}, index=names)
    return _cohort(table, table["ID"], table["visit.time"], along)


def thinned(cohort: Cohort, every: int) -> Cohort:
    """With every so many locations only."""
    return cohort.at(np.arange(0, len(cohort.space), every))


def _cohort(
    table: pd.DataFrame, subject: pd.Series, days: pd.Series, coords: pd.DataFrame
) -> Cohort:
    space = Space(tuple(coords.index), coords=coords.to_numpy(float))
    values, years = table[coords.index].to_numpy(float), days.to_numpy() / 365.25
    return Cohort(values, subject.astype(str).to_numpy(), years, table[[]], space).in_order()
