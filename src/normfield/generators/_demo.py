"""The synthetic cohort of ``normfield demo``. Every number here is invented, to look plausible.

In each region the log of a measurement is a curve in age, plus a sex effect, a lasting deviation
and noise. Deviations are correlated between nearby and mirrored regions. Patients have lost
tissue in the medial temporal lobe, and some of them go on losing it.
"""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from normfield.atlas import centroids

_THICKNESS_MM = {
    **{"entorhinal": 3.4, "temporalpole": 3.6, "insula": 3.0, "middletemporal": 2.8},
    **{"pericalcarine": 1.6, "cuneus": 1.9, "lingual": 2.0, "postcentral": 2.1},
}
_OTHER_THICKNESS_MM = 2.5
_VOLUME_MM3 = {
    **{"Lateral-Ventricle": 11000, "Thalamus": 7000, "Caudate": 3500, "Putamen": 4700},
    **{"Pallidum": 1900, "Hippocampus": 4000, "Amygdala": 1600, "Accumbens-area": 500},
}
# How strongly the disease affects a structure. Ventricles grow as tissue is lost.
_DISEASE = {
    **{"Hippocampus": -1.0, "entorhinal": -1.0, "Amygdala": -0.8, "parahippocampal": -0.7},
    **{"temporalpole": -0.6, "fusiform": -0.5, "inferiortemporal": -0.5, "middletemporal": -0.4},
    "Lateral-Ventricle": 0.3,
}
_NOISE = 0.3  # of one visit, in SDs of the lasting deviations
_PROGRESSING = 0.4  # the share of patients who get worse


def demo_table(rng: np.random.Generator, controls: int = 160, patients: int = 40) -> pd.DataFrame:
    """A row for each visit: 68 cortical thicknesses and 16 subcortical volumes."""
    places = centroids("dk") | {k: v for k, v in centroids("aseg").items() if k[1] in _VOLUME_MM3}
    sides, structures = (pd.Series(column) for column in zip(*places, strict=True))
    is_volume = structures.isin(list(_VOLUME_MM3)).to_numpy()
    is_ventricle = (structures == "Lateral-Ventricle").to_numpy()
    typical = structures.map(_THICKNESS_MM | _VOLUME_MM3).fillna(_OTHER_THICKNESS_MM).to_numpy()
    spread = np.select([is_ventricle, is_volume], [0.3, 0.09], 0.05)

    visits = _visits(rng, controls, patients)
    person = pd.factorize(visits["subject"])[0]
    decades = (visits["age"].to_numpy()[:, None] - 65) / 10
    ageing = (decades + 0.12 * decades**2) * np.where(is_ventricle, 0.8, -0.45)
    sex = 0.5 * np.outer(visits["sex"] == "M", is_volume)
    root = np.linalg.cholesky(_correlation(np.array(list(places.values()))))
    lasting = rng.standard_normal((controls + patients, len(places))) @ root.T
    noise = 0.6 * rng.standard_normal((len(visits), len(places))) @ root.T
    noise += 0.8 * rng.standard_normal(noise.shape)
    pattern = structures.map(_DISEASE).fillna(0).to_numpy()
    disease = pattern * _severity(rng, visits, person, (sides == "lh").to_numpy())
    values = typical * np.exp(spread * (ageing + sex + lasting[person] + _NOISE * noise + disease))

    volumes = sides.map({"lh": "Left-", "rh": "Right-"}) + structures
    names = volumes.where(is_volume, sides + "_" + structures + "_thickness")
    measures = pd.DataFrame(np.where(is_volume, values.round(), values.round(3)), columns=names)
    return visits.join(measures)


def _visits(rng: np.random.Generator, controls: int, patients: int) -> pd.DataFrame:
    """People aged 45 to 88, with two or three visits that are one to three years apart."""
    people = controls + patients
    person = np.repeat(np.arange(people), rng.integers(2, 4, people))
    is_patient = np.arange(people) >= controls
    gaps = pd.Series(rng.uniform(1, 3, len(person))).groupby(person)
    first_age = rng.uniform(np.where(is_patient, 56, 45), np.where(is_patient, 76, 82))
    return pd.DataFrame(
        {
            "subject": [f"synthetic-{k + 1:03d}" for k in person],
            "synthetic": "yes",
            "group": np.where(is_patient, "patient", "control")[person],
            "age": (first_age[person] + gaps.cumsum() - gaps.transform("first")).round(1),
            "sex": rng.choice(["F", "M"], people)[person],
        }
    )


def _correlation(centres: np.ndarray) -> np.ndarray:
    """(regions, regions) A part for the whole brain, one for nearby regions, and one's own."""
    mirrored = np.column_stack([np.abs(centres[:, 0]), centres[:, 1:]])
    return 0.15 + 0.45 * np.exp(-cdist(mirrored, mirrored) / 20) + 0.4 * np.eye(len(centres))


def _severity(
    rng: np.random.Generator, visits: pd.DataFrame, person: np.ndarray, is_left: np.ndarray
) -> np.ndarray:
    """(visits, regions) The loss in the worst-hit regions, in SDs. One side suffers more."""
    people = person.max() + 1
    years = (visits["age"] - visits["age"].groupby(person).transform("first")).to_numpy()
    rate = rng.uniform(0.3, 0.7, people) * (rng.random(people) < _PROGRESSING)
    loss = (rng.uniform(1, 3, people)[person] + rate[person] * years) * (
        visits["group"] == "patient"
    )
    side = 1 + np.outer(rng.uniform(-0.4, 0.4, people), np.where(is_left, 1, -1))
    return loss.to_numpy()[:, None] * side[person]
