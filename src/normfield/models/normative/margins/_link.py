"""The scale on which each region is modelled: as measured, logarithmic or logit."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtri

IDENTITY, LOG, LOGIT = 0, 1, 2
LINKS = ("identity", "log", "logit")

_EDGE = 1e-3  # of a region's typical value: anything nearer to a bound is scored as there
_SOFT = 0.05  # likewise: an identity link's values bend away from a bound within this distance
_SHIFTS = (0.03, 0.1, 0.3, 1.0, 3.0, 30.0)  # likewise: candidates for c in log(y + c)
_BEYOND = 100.0  # times the reference's largest value: the most that a log link gives back
_LARGEST_LOG = 50.0


@dataclass(frozen=True, eq=False)
class Link:
    """``t = (g(y) - centre) / scale``. Every attribute is (regions,).

    Attributes:
        kind: g is the identity, log(y + shift) or logit(y).
        zeros: Whether the region has true zeros. Each stands for any t at or below that of 0.
        typical: A positive measure's median; 0 if the measure may be negative.
        largest: The reference's largest size, rounded up to a power of 2.
        bounded: Whether the measure lies between 0 and 1.
    """

    kind: np.ndarray
    shift: np.ndarray
    zeros: np.ndarray
    typical: np.ndarray
    largest: np.ndarray
    bounded: np.ndarray
    centre: np.ndarray
    scale: np.ndarray

    def forward(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """t and log dt/dy, for (..., regions) measurements."""
        t, log_slope = np.array(y, dtype=float), np.zeros(np.shape(y))
        if (own := self.kind == LOG).any():
            least = np.where(self.zeros, self.shift, _EDGE * self.typical)
            t[..., own] = np.log(np.maximum(y[..., own] + self.shift[own], least[own]))
            log_slope[..., own] = -t[..., own]
        if (own := self.kind == LOGIT).any():
            edge = _EDGE * np.minimum(self.typical, 1 - self.typical)[own]
            p = np.clip(y[..., own], edge, 1 - edge)
            t[..., own], log_slope[..., own] = np.log(p / (1 - p)), -np.log(p * (1 - p))
        return (t - self.centre) / self.scale, log_slope - np.log(self.scale)

    def inverse(self, t: np.ndarray) -> np.ndarray:
        """The measurements, which keep within the measure's bounds."""
        y = self.centre + self.scale * t
        if (own := self.kind == LOG).any():
            y[..., own] = np.maximum(
                np.exp(np.minimum(y[..., own], np.log(_BEYOND * (self.largest + self.shift)[own])))
                - self.shift[own],
                0,
            )
        if (own := self.kind == LOGIT).any():
            y[..., own] = expit(y[..., own])
        plain = self.kind == IDENTITY
        low = np.where(plain & (self.typical > 0), _SOFT * self.typical, -np.inf)
        y = _kept_positive(y, low)
        if (own := plain & self.bounded).any():
            y[..., own] = 1 - _kept_positive(1 - y[..., own], _SOFT * (1 - self.typical[own]))
        return y

    def censored(self, y: np.ndarray) -> np.ndarray | None:
        """Which cells are true zeros; None if no region has any."""
        return (y <= 0) & self.zeros if self.zeros.any() else None


def _kept_positive(y: np.ndarray, low: np.ndarray) -> np.ndarray:
    """Values under ``low`` approach 0 smoothly and in order, in place of crossing it."""
    if (under := y < low).any():
        edge = np.broadcast_to(low, y.shape)[under]
        y[under] = edge * np.exp(np.maximum(y[under] / edge - 1, -_LARGEST_LOG))
    return y


def candidates(y: np.ndarray, *, gaussian: bool) -> list[Link]:
    """The links that these (visits, regions) values allow, the identity first.

    A region that does not allow a link has the identity in its place. One with true zeros has
    the same shifted logarithm in all.
    """
    low, high, none = np.nanmin(y, axis=0), np.nanmax(y, axis=0), np.zeros(y.shape[1])
    positive = (low >= 0) & (high > 0) & (not gaussian)
    zeros, typical, shift = positive & (low == 0), none.copy(), none.copy()
    largest = 2 ** np.ceil(np.log2(np.maximum(np.maximum(high, -low), 1e-300)))
    inside = positive & ~zeros & (high < 1)
    typical[positive] = np.nanmedian(np.where(y > 0, y, np.nan)[:, positive], axis=0)
    for region in np.flatnonzero(zeros):
        shift[region] = _best_shift(y[:, region], typical[region])

    def link(kind: int, where: np.ndarray) -> Link:
        kinds = np.where(zeros, LOG, kind * where)
        # A few regions of a signed measure are positive by chance, and get no bound.
        bound = typical * ((kinds != IDENTITY) | positive.all())
        return Link(kinds, shift, zeros, bound, largest, inside & inside.all(), none, none + 1)

    allowed = ((IDENTITY, ~zeros), (LOG, positive), (LOGIT, inside & inside.all()))
    return [link(kind, where) for kind, where in allowed if where.any() or kind == IDENTITY]


def _best_shift(y: np.ndarray, typical: float) -> float:
    """The c that makes log(y + c) of the positive values the upper part of a normal sample."""
    ranked = np.sort(y[~np.isnan(y)])
    normal = ndtri((np.arange(len(ranked)) + 0.5) / len(ranked))
    first = np.count_nonzero(ranked == 0) - 1  # the last zero marks where the floor lies
    fits = [
        np.corrcoef(np.log(ranked[first:] + c * typical), normal[first:])[0, 1] for c in _SHIFTS
    ]
    return _SHIFTS[int(np.argmax(fits))] * typical
