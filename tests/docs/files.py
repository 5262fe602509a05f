"""Small synthetic stand-ins for the files that the manual's examples take as given."""

import shutil

import nibabel as nib
import numpy as np
import pandas as pd
from scipy.spatial import Delaunay

import normfield
from normfield.generators import demo_table
from tests.conftest import ROOT

CHOICES = {"formula": "age + sex", "reference": "group=control", "measure": "thickness+subcortical"}
SHAPE = (4, 4, 3)


def write(folder):
    rng = np.random.default_rng(0)
    table = demo_table(rng)
    table = table.iloc[:, :5].join(table.filter(regex="entorhinal|fusiform|Hippocampus|Amygdala"))
    table = table[table["subject"].between("synthetic-091", "synthetic-175")]
    table = table.reset_index(drop=True)
    person = table["subject"].str[-3:].astype(int)
    scanner = np.array(["A", "B", "C"])[person % 3]
    scans = _with_images(table, folder, rng).assign(scanner=scanner, site=scanner)
    known, new = scans.query("site != 'C'"), scans.query("site == 'C'")
    followed = known.filter(regex="^(subject|age|sex|site|scan|lh|rh)$|_thickness").assign(
        eye=known["subject"],
        months=(12 * known["age"]).round(),
        date=(pd.Timestamp("1940") + pd.to_timedelta(365 * known["age"], "D")).dt.date,
    )
    first = table.drop_duplicates("subject")
    tables = {
        "cohort.csv": table.assign(holes=person % 30),
        "multisite.csv reference.csv": known,
        "clinic.csv": new,
        "controls.csv our_controls.csv": new.query("group == 'control'"),
        "patients.csv our_patients.csv": new.query("group == 'patient'"),
        "visits.csv": followed.head(40),
        "new_visits.csv": followed.tail(4),
        "scans.csv": scans[["subject", "age", "sex", "scan"]]
        .assign(group=scans["group"].replace("patient", "PD"))
        .loc[first.index[-40:]],
        "people.csv": known[["subject", "age", "sex"]].assign(centre="leiden"),
        "oslo.csv": new[table.columns].filter(regex="subj|age|sex|_thick").assign(centre="oslo"),
        "turin.csv": known[table.columns]
        .filter(regex="subj|age|sex|_thick")
        .assign(centre="turin"),
        "points.csv": pd.DataFrame({"age": [65, 70], "sex": ["F", "M"]}),
        "grid.csv": pd.DataFrame(
            {"region": table.filter(like="_thickness").columns, "x": [0, 1] * 2, "y": [0, 0, 1, 1]}
        ),
        "pooled.csv": table.assign(dataset=scanner, subject=person // 3).rename(
            columns={"subject": "participant_id"}
        ),
        "LNM_data.csv": table.rename(columns={"subject": "sub_id"}),
        "thickness.csv": known.rename(columns={"subject": "id"}),
        "participants.tsv": first[["subject", "age", "sex"]],
        "lh.thickness.tsv": first.filter(regex="^subject|^lh_"),
        "rh.thickness.tsv": first.filter(regex="^subject|^rh_"),
        "aseg.tsv": first.filter(regex="^subject|^Left|^Right"),
    }
    for names, frame in tables.items():
        for name in names.split():
            frame.to_csv(folder / name, index=False, sep="\t" if name.endswith("tsv") else ",")
    normfield.fit(folder / "cohort.csv", out=folder / "model.nc", **CHOICES)
    normfield.validate(folder / "cohort.csv", folds=2, out=folder / "validation", **CHOICES)
    shutil.copy(folder / "model.nc", folder / "ours.nc")
    shutil.copytree(ROOT / "workflow" / "cohorts", folder / "workflow" / "cohorts")
    for name in ("OASIS3_Freesurfer_output.csv", "OASIS3_UDSb4_cdr.csv"):  # For a dry run.
        (folder / name).touch()


def _with_images(table, folder, rng):
    """Give each visit a volume and two hemispheres, with their masks, meshes and resting series."""

    def volume(name, values):
        nib.save(nib.Nifti1Image(values.astype(np.float32), np.diag([4.0, 4, 4, 1])), folder / name)

    (folder / "images").mkdir()
    (folder / "rest").mkdir()
    volume("mask.nii.gz", np.ones(SHAPE))
    volume("striatum.nii.gz", np.ones(SHAPE))
    parcel = np.indices(SHAPE).sum(axis=0) % 3
    for run in range(2):
        series = rng.normal(size=(3, 60))[parcel] + rng.normal(size=(*SHAPE, 60))
        volume(f"rest/{run}.nii.gz", series)
    sheet = np.indices((3, 2)).reshape(2, -1).T
    for x, side in enumerate(("lh", "rh")):
        points = np.insert(sheet, 0, 9 * x, axis=1) + rng.uniform(0, 0.1, (6, 3))
        nib.freesurfer.write_geometry(folder / f"{side}.white", points, Delaunay(sheet).simplices)

    person = pd.factorize(table["subject"])[0]
    lasting = rng.normal(2.5, 0.2, (person.max() + 1, *SHAPE))
    names = {"scan": "images/{}.nii", "lh": "images/lh.{}.mgh", "rh": "images/rh.{}.mgh"}
    paths = {column: [name.format(row) for row in table.index] for column, name in names.items()}
    for who, scan, *hemispheres in zip(person, *paths.values(), strict=True):
        values = (lasting[who] + rng.normal(0, 0.05, SHAPE)).astype(np.float32)
        volume(scan, values)
        for name, half in zip(hemispheres, values[0].reshape(2, -1, 1, 1), strict=True):
            nib.save(nib.MGHImage(half, np.eye(4)), folder / name)
    return table.assign(**paths)
