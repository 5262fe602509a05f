"""Sites whose effect the reference cannot tell from that of the group."""

import numpy as np
import pandas as pd

from normfield._errors import count, listing
from normfield.cohort import Cohort

_FEW_CONTROLS = 5


def sites_without_controls(cohort: Cohort, in_reference: np.ndarray) -> list[str]:
    """A note on the sites whose people are all, or nearly all, outside the reference."""
    if cohort.site is None:
        return []
    people = pd.DataFrame({"site": cohort.site, "id": cohort.subject, "control": in_reference})
    sizes = people.drop_duplicates().groupby("site")["control"].agg(["sum", "size"])
    scarce = sizes.index[(sizes["sum"] < _FEW_CONTROLS) & (sizes["size"] > 2 * sizes["sum"])]
    if scarce.empty:
        return []
    return [
        f"Site is confounded with the reference group: {count(len(scarce), 'site')} "
        f"({listing(scarce)}) with fewer than {_FEW_CONTROLS} controls, and more people who are "
        "not. A difference of those people cannot be told from their site's offset, and a site "
        "with no control cannot be scored. About 20 controls a site are advised."
    ]
