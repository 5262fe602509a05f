"""ComBat, told every covariate that matters. Runs in the peers' environment.

python neurocombat.py IN.npz OUT.npy

The input holds values, site, age, sex and patient. Age enters as a cubic polynomial.
"""

import sys

import numpy as np
import pandas as pd
from neuroCombat import neuroCombat

given = np.load(sys.argv[1])
age = (given["age"] - given["age"].mean()) / given["age"].std()
powers = {f"age{k}": age**k for k in (1, 2, 3)}
levels = {name: given[name] for name in ("sex", "patient") if len(np.unique(given[name])) > 1}
codes = {
    k: np.unique(v, return_inverse=True)[1] for k, v in {"site": given["site"], **levels}.items()
}
result = neuroCombat(
    given["values"].T,
    pd.DataFrame(codes | powers),
    "site",
    categorical_cols=list(levels),
    continuous_cols=list(powers),
)
np.save(sys.argv[2], result["data"].T)
