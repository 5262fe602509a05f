"""How many replicates a wanted Monte Carlo standard error needs.

The error of a mean of n replicates falls as 1 / sqrt(n). So if n replicates gave ``mcse``, then
n (mcse / wanted)^2 give ``wanted``.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

_FIRST = ["scenario", "method", "metric", "mcse", "replicates", "wanted_mcse", "needed", "table"]


def precision(tables: Mapping[str, pd.DataFrame], wanted: Mapping[str, float]) -> pd.DataFrame:
    """A row for each estimate whose metric has a wanted error.

    ``needed`` is the number of replicates to run, allowing for the share that failed. It is empty
    where fewer than two replicates gave a value.
    """
    parts = [t[t["metric"].isin(list(wanted))].assign(table=name) for name, t in tables.items()]
    rows = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    rows["wanted_mcse"] = rows["metric"].map(dict(wanted)).astype(float)
    ratio = rows["mcse"].astype(float) / rows["wanted_mcse"]
    needed = np.ceil((rows["replicates"] + rows["failed"]).astype(float) * ratio**2)
    rows["needed"] = needed.clip(lower=2).astype("Int64")
    keys = [name for name in rows if name not in (*_FIRST, "estimate", "failed")]
    return rows[[*_FIRST, *keys]]
