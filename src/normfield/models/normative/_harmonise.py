"""Measurements as a typical site would have made them."""

import numpy as np

from normfield.models.normative._encoding import Data
from normfield.models.normative._point import Point


def harmonised(point: Point, data: Data) -> np.ndarray:
    """(visits, regions) Less the site's offset, and rescaled region by region, so that subjects'
    means and the changes about them each have the variance of a site whose noise scale is 1."""
    sites = len(point.parameters[point.site_parameter])
    expected, seen = point.expected(data), ~np.isnan(data.y)
    residual = (data.y - expected) / point.by_site("site_stretch", data.site)[:, None]
    noise = point.by_site("site_scale", data.site)[:, None] ** 2

    def over_visits(values: np.ndarray) -> np.ndarray:
        return np.repeat(
            np.add.reduceat(np.where(seen, values, 0.0), data.starts), data.counts, axis=0
        )

    weight, visits = (np.where(seen, over_visits(w), np.nan) for w in (1 / noise, np.ones(1)))
    mean = over_visits(residual / noise) / weight
    squares = point.basis.back**2
    lasting, fresh = point.basis.lasting @ squares, squares.sum(axis=0)
    ratio = np.sqrt((lasting + fresh / visits) / (lasting + fresh / weight))
    return (
        expected
        - point.beta[-sites:][data.site]
        + ratio * mean
        + (residual - mean) / np.sqrt(noise)
    )
