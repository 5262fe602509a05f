"""Marginal posteriors that are known given each draw, which beats counting draws in the tails."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit


class Mixture(NamedTuple):
    """Equal mixtures, along the first axis, of similar normals with these means and variances."""

    means: np.ndarray
    variances: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return self.means.mean(axis=0)

    @property
    def variance(self) -> np.ndarray:
        return self.variances.mean(axis=0) + self.means.var(axis=0)

    def cdf(self, x: np.ndarray | float) -> np.ndarray:
        return ndtr((x - self.means) / np.sqrt(self.variances)).mean(axis=0)

    def quantile(self, probability: float) -> np.ndarray:
        """Newton's method on the probit scale, bisecting whenever it leaves its bracket."""
        sd, goal = np.sqrt(self.variances), ndtri(probability)
        each = self.means + goal * sd
        low, high, x = each.min(axis=0), each.max(axis=0), each.mean(axis=0)
        for _ in range(50):
            z = (x - self.means) / sd
            probit = ndtri(ndtr(z).mean(axis=0))
            if not np.any(np.abs(probit - goal) > 1e-9):
                break
            low, high = np.where(probit < goal, x, low), np.where(probit > goal, x, high)
            with np.errstate(all="ignore"):
                x = x - (probit - goal) / (np.exp((probit**2 - z**2) / 2) / sd).mean(axis=0)
            x = np.where((low <= x) & (x <= high), x, (low + high) / 2)
        return x


class Student(NamedTuple):
    """Student t distributions, with the methods of ``Mixture``."""

    mean: np.ndarray
    squared_scale: np.ndarray
    df: np.ndarray

    @property
    def variance(self) -> np.ndarray:
        finite = self.squared_scale * self.df / np.maximum(self.df - 2, 1)
        return np.where(self.df > 2, finite, np.inf)

    def cdf(self, x: np.ndarray | float) -> np.ndarray:
        return stdtr(self.df, (x - self.mean) / np.sqrt(self.squared_scale))

    def quantile(self, probability: float) -> np.ndarray:
        return self.mean + np.sqrt(self.squared_scale) * stdtrit(self.df, probability)


def on_line(
    mean: np.ndarray, covariance: np.ndarray, time: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of intercept + slope x time, from (..., 2, K) and (..., 2, 2, K)."""
    a, b, c = covariance[..., 0, 0, :], covariance[..., 0, 1, :], covariance[..., 1, 1, :]
    return mean[..., 0, :] + time * mean[..., 1, :], a + time * (2 * b + time * c)
