"""How a region's normal score changes between visits. Its variance of 1 is split as

    1 - share_r        lasts
    share_r drift      wanders, with the correlation exp(-gap / drift_time)
    share_r (1 - drift)    is new at each visit,

so half the variance of a change is ``share_r (1 - drift exp(-gap / drift_time))``. A site's
``site_noise`` multiplies the SD of the last two parts.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from normfield.models.normative._data import Data
from normfield.prediction import Normal

_LAGS = 6  # pairs of visits further apart than this add little
_DRIFTS = np.linspace(0, 0.96, 25)
_TIMES = np.array([0.25, 0.5, 1.0, 2.0, 4.0])  # times the 90th centile of the gaps
_CLEAR_DRIFT = 3.0  # the likelihood ratio statistic from which there is a drift
_MOST_SHARE, _LEAST_SHARE = 0.97, 1e-5
_LARGEST_SQUARE = 25.0  # a larger standardised square counts as this
_LOG_SITE_SD = 0.3
_VARIANCES = np.geomspace(1e-6, 100, 200)  # and the mean of log(1 + x^2) for a normal x of each
_MEAN_LOGS = np.log1p(np.outer(_VARIANCES, ndtri(np.linspace(0.001, 0.999, 500)) ** 2)).mean(axis=1)
_FIRST_LOG_SD = 0.2  # the least spread of the regions' log variances


@dataclass(frozen=True, eq=False)
class Change:
    """``share`` is (regions,) and ``site_noise`` is (sites,), or a single 1."""

    share: np.ndarray
    site_noise: np.ndarray
    drift: float = 0.0
    drift_time: float = 1.0

    @classmethod
    def learn(cls, data: Data, sites: int) -> "Change":
        """From the scores of a reference in which some subject has a second visit."""
        earlier, later, weight = _pairs(data)
        halves = np.square(data.y[later] - data.y[earlier]) / 2
        gap, ones = data.time[later] - data.time[earlier], np.ones(max(sites, 1))
        change = cls(np.full(halves.shape[1], max(np.nanmean(halves), _LEAST_SHARE)), ones)
        for turn in range(3):
            if turn:
                change = change.with_drift(change.ratios(halves, data, earlier, later), gap, weight)
            ratios = change.ratios(halves, data, earlier, later)
            squares = pooled_variances(ratios * change.share, weight)[0]
            change = replace(change, share=np.clip(squares, _LEAST_SHARE, _MOST_SHARE))
        return change.with_sites(data, 0) if sites > 1 else change

    def with_sites(self, data: Data, first: int) -> "Change":
        """With the noise of each site from position ``first`` on, from changes within it."""
        noise = np.append(self.site_noise[:first], np.ones(data.site.max() + 1 - first))
        earlier, later, weight = _pairs(data)
        halves = np.square(data.y[later] - data.y[earlier]) / 2
        for _ in range(3 * bool(len(later))):
            ratios = replace(self, site_noise=noise).ratios(halves, data, earlier, later)
            mean, seen = _row_means(ratios)
            own, site = weight * seen * (data.site[earlier] == data.site[later]), data.site[later]
            count = np.bincount(site, own, len(noise))
            level = np.bincount(site, own * mean, len(noise)) / np.maximum(count, 1e-9)
            level = np.where(count > 0, np.maximum(level, 1e-6), 1)
            spread = own @ np.square(mean / level[site] - 1) + 0.2
            spread /= max(own.sum() - np.count_nonzero(count), 0) + 1
            trust = count / (count + spread / (2 * _LOG_SITE_SD) ** 2)
            noise[first:] = ((noise * np.sqrt(level)) ** trust)[first:]
        return replace(self, site_noise=noise)

    def correlation(self, gap: np.ndarray) -> np.ndarray:
        """Of the parts that do not last, between two different visits."""
        return self.drift * np.exp(-np.abs(gap) / self.drift_time)

    def kernel(self, times: np.ndarray) -> np.ndarray:
        """(subjects, visits, visits) The same between all of (subjects, visits) times."""
        between = self.correlation(times[:, :, None] - times[:, None])
        return between + (1 - self.drift) * np.eye(times.shape[1])

    def forecasts(self, data: Data) -> tuple[Normal, Normal]:
        """Each region from its own history, by a Kalman filter on what lasts and the drift.

        Returns:
            (visits, regions) The forecasts, NaN at first visits; and (subjects, regions) the
            posterior of what lasts.
        """
        shape = (len(data.counts), len(self.share))
        lasting, drift, cross = np.zeros((3, *shape))
        of_lasting = 1 - self.share + data.x[data.starts] ** 2
        of_drift, mean, variance = np.full(shape, self.drift), *np.full((2, *data.y.shape), np.nan)
        for number in range(data.counts.max()):
            who = np.flatnonzero(data.counts > number)
            rows = data.starts[who] + number
            if number:
                kept = np.exp(-(data.time[rows] - data.time[rows - 1])[:, None] / self.drift_time)
                drift[who], cross[who] = kept * drift[who], kept * cross[who]
                of_drift[who] = kept**2 * of_drift[who] + (1 - kept**2) * self.drift
            size = np.sqrt(self.share) * self.site_noise[data.site[rows], None]
            with_lasting, with_drift = (
                of_lasting[who] + size * cross[who],
                cross[who] + size * of_drift[who],
            )
            mean[rows] = lasting[who] + size * drift[who]
            variance[rows] = with_lasting + size * with_drift + size**2 * (1 - self.drift)
            error = data.y[rows] - mean[rows]
            precision = ~np.isnan(error) / variance[rows]
            step = np.nan_to_num(error) * precision
            lasting[who] += with_lasting * step
            drift[who] += with_drift * step
            of_lasting[who] -= with_lasting**2 * precision
            of_drift[who] -= with_drift**2 * precision
            cross[who] -= with_lasting * with_drift * precision
        mean[data.starts] = variance[data.starts] = np.nan
        return Normal(mean, np.sqrt(variance)), Normal(lasting, np.sqrt(np.maximum(of_lasting, 0)))

    def ratios(
        self, halves: np.ndarray, data: Data, earlier: np.ndarray, later: np.ndarray
    ) -> np.ndarray:
        """(pairs, regions) Half the squared changes over their expected values."""
        a, b = self.site_noise[data.site[earlier]], self.site_noise[data.site[later]]
        between = self.correlation(data.time[later] - data.time[earlier])
        expected = ((a * a + b * b) / 2 - a * b * between)[:, None] * self.share
        return np.minimum(halves / expected, _LARGEST_SQUARE)

    def with_drift(self, ratios: np.ndarray, gap: np.ndarray, weight: np.ndarray) -> "Change":
        """By a gamma quasi-likelihood of each pair's mean over the regions, on a grid."""
        mean, seen = _row_means(np.log1p(ratios))  # so that a poor scan does not decide
        mean = np.interp(mean, _MEAN_LOGS, _VARIANCES)
        size, weight = mean * (1 - self.correlation(gap)), weight * seen
        if not (longest := np.quantile(gap, 0.9)) > 0:
            return self
        step = len(gap) // 5000 + 1
        size, weight, gap = size[::step], weight[::step], gap[::step]
        curves = 1 - _DRIFTS[:, None, None] * np.exp(-gap / longest / _TIMES[:, None])
        level = np.maximum(size / curves @ weight / weight.sum(), 1e-12)
        deviance = 2 * (np.log(curves) @ weight + weight.sum() * np.log(level))
        deviance[1:][level[1:] * np.quantile(self.share, 0.8) > _MOST_SHARE] = np.inf
        best = np.unravel_index(deviance.argmin(), deviance.shape)
        scatter = weight @ np.square(size / curves[best] / level[best] - 1)
        deviance /= (scatter + 2 / ratios.shape[1]) / max(weight.sum() - 2, 1)
        deviance += np.log(_TIMES) ** 2 + _CLEAR_DRIFT * (_DRIFTS[:, None] > 0)
        k, j = np.unravel_index(deviance.argmin(), deviance.shape)
        return Change(
            self.share * level[k, j], self.site_noise, float(_DRIFTS[k]), float(longest * _TIMES[j])
        )


def pooled_variances(squares: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's mean, pooled with the others' on the log scale by empirical Bayes.

    Args:
        squares: (rows, regions) Squares of Gaussian or heavier-tailed values; NaN where missing.
        weight: (rows,) What each row is worth.

    Returns:
        (regions,) The variances, and the posterior variance of their logs.
    """
    count = weight @ ~np.isnan(squares)
    total = weight @ np.nan_to_num(squares)
    overall = max(total.sum() / count.sum(), 1e-12)
    known = total > 0
    if not known.any():
        return np.full(len(count), overall), np.zeros(len(count))
    mean = np.where(known, total / np.maximum(count, 1e-9), overall)
    scatter = max(np.nanmean(np.square(squares / mean - 1)), 2.0)
    precision = known * count / scatter
    logs = np.log(mean) + known / np.maximum(2 * precision, 1)  # the log of a mean is biased low
    between = max(logs[known].var() - np.median(1 / precision[known]), _FIRST_LOG_SD**2)
    trust = precision / (precision + 1 / between)
    centre = trust @ logs / trust.sum()
    pooled = np.exp(centre + trust * (logs - centre))
    return pooled * (total / pooled).sum() / count.sum(), (1 - trust) * between


def _pairs(data: Data) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows of pairs of a subject's visits, with weights that sum to their visits less 1."""
    subject = np.repeat(np.arange(len(data.counts)), data.counts)
    earlier = [np.flatnonzero(subject[lag:] == subject[:-lag]) for lag in range(1, _LAGS + 1)]
    later = np.concatenate([rows + lag for lag, rows in enumerate(earlier, start=1)])
    who = subject[later]
    return np.concatenate(earlier), later, (data.counts[who] - 1) / np.bincount(who)[who]


def _row_means(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's mean over its observed cells (0 if it has none), and whether it has any."""
    count = (~np.isnan(values)).sum(axis=1)
    return np.nansum(values, axis=1) / np.maximum(count, 1), count > 0
