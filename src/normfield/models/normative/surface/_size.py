"""Which spaces count as surfaces. Every fit asks, so this imports nothing that is slow."""

from normfield.space import Space

MOST_REGIONS, _MOST_IN_AN_IMAGE = 5000, 300  # for which whole covariance matrices are learnt


def is_surface(space: Space) -> bool:
    """Whether the default model takes these locations as a field, at a cost linear in their number.

    That holds for the vertices or voxels of all but the smallest images, and for very wide tables.
    """
    return len(space) > (MOST_REGIONS if space.grid is None else _MOST_IN_AN_IMAGE)
