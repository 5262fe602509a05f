"""``normfield.read``."""

from typing import Any

from normfield.cohort import Cohort
from normfield.inputs import Tables, remembering


def read(*tables: Tables, **reading: Any) -> Cohort:
    """Read tables as one cohort, as ``normfield inspect`` does.

    Args:
        tables: Paths of tables or of a FreeSurfer subjects folder, or data frames.
        reading: The reading flags, by name: ``subject``, ``time``, ``regions``, ``covariates``,
            ``site``, ``atlas``, ``graph``, ``coords``, ``images``, ``mask`` and the rest.

    Raises:
        InputError: If the tables cannot be read without guessing.
    """
    return remembering(tables, reading)
