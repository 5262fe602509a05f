"""The CPU that one fold takes, beside PCNtoolkit's warped BLR, on `openneuro_fs` with its sites.

python benchmarks/pcntoolkit_peer.py

Both fit four fifths of the subcortical volumes and score the rest. Imports are not counted. Ours
is `extended` with its defaults, and so also learns the dependence, and gives maps and p-values.
"""

import numpy as np
from _heldout import folds
from _pcntoolkit import warped_blr
from _shared import show, timed
from _tables import table

import normfield
from normfield import Cohort


def ours(train: Cohort, test: Cohort) -> np.ndarray:
    scores = normfield.score(normfield.fit(train), test)["scores"]
    return scores["z_population"].to_numpy().reshape(test.values.shape)


if __name__ == "__main__":
    cohort = table("openneuro_fs subcortical")
    held = next(folds(cohort))
    train, test = cohort.take(~held), cohort.take(held)
    few = cohort.take(cohort.site == cohort.site[0])
    ours(few, few)  # the imports
    (z, cost), (theirs, cpu) = timed(ours, train, test), warped_blr(train, test)
    rows = [
        (name, seconds, seconds / cost.cpu, np.nanvar(z), f"{np.mean(np.abs(z) > 3.29):.2%}")
        for name, seconds, z in (("extended", cost.cpu, z), ("PCNtoolkit", cpu, theirs))
    ]
    title = f"{len(train):,} people fitted and {len(test):,} scored, {len(cohort.space)} volumes"
    show(title, ("", "CPU (s)", "Ratio", "z variance", "Beyond 3.29"), rows)
