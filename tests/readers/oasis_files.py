"""Generated files in OASIS-3's layout, drawn from the paper's model. They hold no real data."""

import numpy as np
import pandas as pd

FAMILIES = [
    ["Hippocampus", "Amygdala", "entorhinal", "parahippocampal", "temporalpole", "TOTAL"],
    ["inferiortemporal", "middletemporal"],
    ["precuneus", "posteriorcingulate"],
]
VERSIONS = {"5.0": -0.3, "5.1": 0.0, "5.3": 0.3}
SIGMA, SIGMA_B, TAU, RHO, SLOPE = 0.5, 0.5, 0.9, 0.9, -0.03


def columns(structure):
    if structure == "TOTAL":
        return ["TOTAL_HIPPOCAMPUS_VOLUME"]
    if structure.istitle():
        return [f"Left-{structure}_volume", f"Right-{structure}_volume"]
    return [f"lh_{structure}_thickness", f"rh_{structure}_thickness"]


REGIONS = pd.DataFrame(
    [(c, s, k) for k, family in enumerate(FAMILIES) for s in family for c in columns(s)],
    columns=["column", "structure", "family"],
)


def weights():
    """The paper's adjacency matrix, in the order of REGIONS."""
    structure, family = REGIONS["structure"].to_numpy(), REGIONS["family"].to_numpy()
    W = np.where(structure[:, None] == structure, 1.0, 0.35 * (family[:, None] == family))
    return W - np.eye(len(W))


def generate(subjects, seed=0):
    """The FreeSurfer table and the clinical table. Every subject has two to four usable scans."""
    rng, W = np.random.default_rng(seed), weights()
    covariance = TAU**2 * np.linalg.inv(np.diag(W.sum(axis=1)) - RHO * W) + SIGMA_B**2
    is_volume = REGIONS["column"].str.lower().str.endswith("volume").to_numpy()
    scans, clinic = [], []
    for number in range(subjects):
        name, entry = f"OAS3{number + 1:04d}", rng.uniform(55, 85)
        own, icv = rng.multivariate_normal(np.zeros(len(W)), covariance), rng.normal(1.5e6, 1.5e5)
        for day in np.cumsum(rng.integers(400, 1100, rng.integers(2, 5))) - 300:
            version, seen = rng.choice(list(VERSIONS)), day + rng.integers(-90, 90)
            y = SLOPE * (entry + day / 365.25 - 70) + VERSIONS[version] + own
            y = y + rng.normal(0, SIGMA, len(W))
            values = np.where(is_volume, icv * (2.5e-3 + 2.5e-4 * y), 2.8 + 0.2 * y)
            scan = {
                "Subject": name,
                "MR_session": f"{name}_MR_d{day:04d}",
                "FS_FSDATA ID": f"{name}_Freesurfer53_d{day:04d}",
                "FS QC Status": rng.choice(["Passed", "passed", "Passed with edits"]),
                "version": version,
                "IntraCranialVol": icv,
                "lh_insula_thickness": rng.normal(3, 0.2),
            }
            scans.append(scan | dict(zip(REGIONS["column"], values, strict=True)))
            clinic.append(
                {
                    "OASISID": name,
                    "OASIS_session_label": f"{name}_UDSb4_d{seen:04d}",
                    "days_to_visit": seen,
                    "age at visit": entry + seen / 365.25,
                    "MMSE": rng.integers(24, 31),
                    "CDRSUM": 0.0,
                    "CDRTOT": rng.choice([0, 0, 0.5]),
                    "dx1": "Cognitively normal",
                }
            )
    return pd.DataFrame(scans), pd.DataFrame(clinic)


def write(folder, scans, clinic):
    """Save both tables under OASIS-3's names, and give the config's two paths."""
    names = {"freesurfer": "OASIS3_Freesurfer_output.csv", "clinical": "OASIS3_UDSb4_cdr.csv"}
    for table, name in zip((scans, clinic), names.values(), strict=True):
        table.to_csv(folder / name, index=False)
    return {key: str(folder / name) for key, name in names.items()}
