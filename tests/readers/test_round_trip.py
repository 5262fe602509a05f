"""Over generated layouts, reading returns exactly what was written, or raises InputError."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from normfield._errors import InputError
from normfield.atlas import identify
from tests.readers.tables import reading

pytestmark = pytest.mark.filterwarnings("error")

STRUCTURES = ["cuneus", "lingual", "insula", "fusiform", "bankssts"]
SPELLINGS = [
    lambda side, name: f"{side}_{name}_thickness",
    lambda side, name: f"{side[0].upper()}_{name}_thickavg",
    lambda side, name: f"FS_{side[0].upper()}_{name.title()}_Thck",
    lambda side, name: f"smri_thick_cdk_{name}{side}",
    lambda side, name: f"ctx-{side}-{name}",
    lambda side, name: f"lab.{name}.{side}.thickness",
]
IDS = ["sub-{:02}", "{:03}", "{}", "P {}", "\N{LATIN CAPITAL LETTER O WITH STROKE}{}"]
VISITS = [(1, 2, 10), ("pre", "post", "followup"), ("bl", "m06", "m12"), ("on", "off", "again")]


def truth(rng):
    """A row a visit, in a cohort's order, and a column for each hemisphere and structure."""
    places = [(s, name) for s in ("lh", "rh") for name in STRUCTURES[: rng.integers(2, 6)]]
    spelling, labels = rng.choice(IDS), VISITS[rng.integers(len(VISITS))]
    gap, most = rng.choice([0, 1.25]), rng.integers(1, 4)
    rows = [
        (spelling.format(i), labels[visit], 20.5 + i + gap * visit, "MF"[i % 2])
        for i in range(1, rng.integers(3, 8))
        for visit in range(rng.integers(1, most + 1))
    ]
    visits = pd.DataFrame(rows, columns=["subject", "visit", "age", "sex"])
    values = rng.permutation(2000)[: len(rows) * len(places)].reshape(len(rows), -1)
    values = (values + 1500) / 1000
    if len(rows) > 3 and rng.random() < 0.5:
        values[rng.integers(len(rows)), rng.integers(len(places))] = np.nan
    return visits, places, values


def arranged(rng, visits, places, values):
    """The tables of one layout, each with a flag that says whether it is of covariates."""
    spell = SPELLINGS[rng.integers(len(SPELLINGS))]
    regions = pd.DataFrame(values, columns=[spell(*place) for place in places])
    whole, keys = pd.concat([visits, regions], axis=1), ["subject", "visit"]
    left = [side == "lh" for side, _ in places]
    scans = visits["subject"] + "_ses-" + visits["visit"].astype(str) + rng.choice(["", "_T1w"])
    match rng.choice(["wide", "long", "halves", "stacked", "covariates", "bare", "turned"]):
        case "wide":
            return [(whole, False)]
        case "long":
            return [(whole.melt(list(visits), var_name="region"), False)]
        case "halves":
            halves = regions.loc[:, left], regions.loc[:, np.invert(left)]
            return [(visits.join(halves[0]), False), (visits[keys].join(halves[1]), False)]
        case "stacked":
            return [(whole[:1], False), (whole[1:], False)]
        case "covariates":
            return [(regions.assign(id=scans), False), (visits, True)]
        case "turned":
            turned = regions.set_axis(scans).T.rename_axis("lh.aparc.thickness")
            return [(turned.reset_index(), False), (visits, True)]
    tables = [(visits, True)]
    for side in ("lh", "rh"):
        own = {name: values[:, i] for i, (s, name) in enumerate(places) if s == side}
        tables.append((pd.DataFrame({f"{side}.aparc.thickness": scans, **own}), False))
    return tables


def written(rng, frame, path):
    """A table with shuffled rows, in some format."""
    frame = frame.iloc[rng.permutation(len(frame))].rename_axis(columns=None)
    if rng.random() < 0.5:
        frame = frame.iloc[:, [0, *1 + rng.permutation(frame.shape[1] - 1)]]
    match rng.choice(["text", "text", "text", "frame", "xlsx", "parquet"]):
        case "frame":
            return frame
        case "xlsx":
            with path.open("wb") as file:
                frame.to_excel(file, index=False, engine="openpyxl")
        case "parquet":
            frame.to_parquet(path, index=False)
        case "text":
            separator, decimal = [",.", "\t.", ";,", "\t,", "|."][rng.integers(5)]
            missing, ending = rng.choice(["", "NA", "n/a", "-999"]), rng.choice(["\n", "\r\n"])
            text = frame.to_csv(
                index=False, sep=separator, decimal=decimal, na_rep=missing, lineterminator=ending
            )
            text = rng.choice(["", "# made today\n", "Cortical thickness\n\n"]) + text
            path.write_bytes(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    return str(path)


def outcome(seed, folder):
    rng = np.random.default_rng(seed)
    visits, places, values = truth(rng)
    tables = arranged(rng, visits, places, values)
    files = [(written(rng, t, folder / f"{i}.dat"), extra) for i, (t, extra) in enumerate(tables)]
    data, covariates = ([path for path, extra in files if extra == kind] for kind in (False, True))
    try:
        cohort = reading(*data, covariates=tuple(covariates), needed=["age", "sex"]).cohort
    except InputError as error:
        return f"refused: {error}"
    regions = [(r.hemisphere, r.structure) for r in map(identify, cohort.space.names)]
    assert sorted(regions) == sorted(places), seed
    order = [regions.index(place) for place in places]
    np.testing.assert_array_equal(cohort.values[:, order], values, err_msg=f"seed {seed}")
    assert list(cohort.subject) == list(visits["subject"]), seed
    for name in ("age", "sex"):
        assert list(cohort.covariates[name]) == list(visits[name]), seed
    return "read"


def test_what_is_read_is_what_was_written(tmp_path):
    outcomes = Counter(outcome(seed, tmp_path) for seed in range(80))
    # Only visits of one age whose labels have no known order, and lone commas, are in doubt.
    assert outcomes["read"] > 60, outcomes
