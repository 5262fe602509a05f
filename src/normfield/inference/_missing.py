"""Rows that miss the same cells, and so can share one factorisation."""

import numpy as np


def alike(cells: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Group the rows of (rows, cells) by where they are NaN: (their positions, observed mask)."""
    seen = ~np.isnan(cells)
    groups: dict[bytes, list[int]] = {}
    for row, mask in enumerate(seen):
        groups.setdefault(mask.tobytes(), []).append(row)
    return [(np.array(rows), seen[rows[0]]) for rows in groups.values()]
