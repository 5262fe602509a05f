"""What was read, in words."""

import numpy as np

from normfield._errors import count, listing
from normfield.atlas import ATLASES
from normfield.cohort import Cohort
from normfield.readers._gather import Tables
from normfield.readers._notes import named
from normfield.readers._time import Timing
from normfield.space import Space


def facts(cohort: Cohort, times: Timing, tables: Tables) -> tuple[tuple[str, str], ...]:
    """Labels and values. The first four are the short form."""
    space, missing = cohort.space, int(np.isnan(cohort.values).sum())
    share = f" ({missing / cohort.values.size:.2%})" if missing else ""
    fewest, most = cohort.visit_counts.min(), cohort.visit_counts.max()
    subject = tables.subject
    labelled = {
        "subjects": f"{len(cohort.subjects):,}",
        "visits": f"{len(cohort):,}",
        "regions": f"{len(space):,}",
        "missing cells": f"{missing:,}{share}",
        "subject column": "the unnamed one" if subject.startswith("Unnamed") else subject,
        "time": times.describe(cohort.time),
        "atlas": space.atlas and f"{space.atlas} ({ATLASES[space.atlas]})",
        "graph": _graph(space),
        "coordinates": space.coords is not None and ", ".join("xyz"[: space.coords.shape[1]]),
        "sites": cohort.site is not None and _sites(cohort.site),
        "visits a subject": str(most) if fewest == most else f"{fewest} to {most}",
        "files": named(table.name for table in tables.all),
    }
    return tuple(
        (label, value) for label, value in labelled.items() if isinstance(value, str) and value
    )


def _graph(space: Space) -> str | None:
    if space.edges is None:
        return None
    return f"{count(len(space.edges), 'edge')}, {count(_components(space), 'component')}"


def _components(space: Space) -> int:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    a, b = np.asarray(space.edges).T
    links = coo_array((np.ones(len(a)), (a, b)), shape=(len(space), len(space)))
    return int(connected_components(links, directed=False)[0])


def _sites(site: np.ndarray) -> str:
    names = np.unique(site)
    return f"{len(names):,} ({listing(names)})"
