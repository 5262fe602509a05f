"""Where the gap between the printed and the regenerated MSE lies. Run the target `published` first.

python benchmarks/published_gap.py [OUTDIR]

Under mixed means, MSE rises in step with the variance of the regions' true means, which each
replicate draws anew. Regressing on that variance removes most of our Monte Carlo error, and the
slope turns each remaining gap into the excess of variance that would explain it.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from _shared import ROOT, show

from normfield.report.studies._published import printed
from normfield.studies import load_config
from normfield.studies._batch import generate

AT_74 = {"intercept": 1, "age": 74, "sex": 0.5, "age_squared": 74**2}


def gaps(outdir: Path) -> Iterator[tuple]:
    config = json.loads((outdir / "run.json").read_text())["config"]
    study = load_config([], config, ROOT / "workflow" / "schemas")[1]["published"]
    rows = pd.read_parquet(outdir / "published" / "replicates.parquet")
    rows = rows[(rows["table"] == "summary") & (rows["metric"] == "mse")]
    paper = printed().set_index(["scenario", "method", "metric"])["printed"]
    for scenario, own in rows.groupby("scenario", observed=True, sort=False):
        spec, x = study.spec(scenario), np.array(list(AT_74.values()))
        expected = sum((v * spec["design"]["coefficients"][k][1]) ** 2 for k, v in AT_74.items())
        mse = own.pivot(index="replicate", columns="method", values="value")
        variance = [np.var(x @ generate(spec, n).truth.beta, ddof=1) for n in mse.index]
        for method, values in mse.items():
            slope, adjusted = np.polyfit(np.array(variance) / expected - 1, values, 1)
            gap = paper[scenario, method, "mse"] - adjusted
            yield scenario, method, float(values.mean()), adjusted, gap, 100 * gap / slope


if __name__ == "__main__":
    header = ("Scenario", "Method", "MSE", "Adjusted", "Print less that", "Excess variance (%)")
    show("MSE against the print", header, gaps(Path(*sys.argv[1:] or ["results"])))
