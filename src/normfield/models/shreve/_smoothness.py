"""The smoothness of the kernels, chosen from the data before the chains start.

Profiles that were interpolated or smoothed are smoother than the paper's exponential kernel. That
kernel then explains more than all of their roughness, and leaves none for the noise. The log noise
SDs sink to where the likelihood is flat, and their hyperparameters mix very slowly.

The changes between consecutive visits show the visits' kernel, and the subjects' means show the
subjects'. Each is taken as independent draws of a field, a global effect and noise of one SD. That
is rough, but it is enough to rank three kernels.
"""

from dataclasses import replace

import numpy as np

from normfield.inference import SMOOTHNESS
from normfield.models.shreve._effects import Effects
from normfield.models.shreve._hierarchy import Smoothness
from normfield.models.shreve._linalg import inverse
from normfield.models.shreve._priors import Priors
from normfield.models.shreve._process import Process
from normfield.models.shreve._series import Series, grouped_gaps

CLEAR_GAIN = 10.0
"""In the log posterior. Where the paper's kernel is true, gains of half this arise by chance."""


def choose_smoothness(series: Series, distance: np.ndarray, priors: Priors) -> Smoothness:
    """The paper's, unless the visits clearly have more. The subjects then have at most as much."""

    def roughest_unbeaten(rows: np.ndarray, sd_scale: float, most: float) -> float:
        choices, sample = [nu for nu in SMOOTHNESS if nu <= most], _Sample(rows)
        if len(choices) == 1 or not sample.sd > 0:
            return choices[0]
        process = Process(distance, choices[0], np.array([sd_scale]), priors.lengthscale)
        peaks = [sample.peak(Effects(replace(process, smoothness=nu), 1)) for nu in choices]
        return choices[np.argmax(np.array(peaks) >= max(peaks) - CLEAR_GAIN)]

    visit = roughest_unbeaten(_changes(series), priors.visit_scale, max(SMOOTHNESS))
    return Smoothness(roughest_unbeaten(_means(series), priors.sd_scale[0], visit), visit)


def _changes(series: Series) -> np.ndarray:
    """(pairs of visits, K) Less the cohort's mean slopes, and over the square root of 2."""
    later = series.real[:, 1:]
    change = np.diff(np.where(series.observed, series.values, np.nan), axis=1)[later]
    gap = np.diff(series.time, axis=1)[later][:, None]
    return _residuals(change, gap) / np.sqrt(2)


def _means(series: Series) -> np.ndarray:
    """(n, K) Each subject's mean less the cohort's, or NaN where a visit lacks its value."""
    means = series.values.sum(axis=1) / series.real.sum(axis=1)[:, None]
    return _residuals(np.where(series.missing.any(axis=1), np.nan, means), np.ones((len(means), 1)))


def _residuals(rows: np.ndarray, column: np.ndarray) -> np.ndarray:
    """Of a regression at each location on one column, over the rows that are not NaN there."""
    squares = np.sum(column**2 * ~np.isnan(rows), axis=0)
    return rows - column * np.nansum(column * rows, axis=0) / np.where(squares > 0, squares, 1)


class _Sample:
    """Independent draws of a field with mean zero, which are NaN where they are missing.

    Attributes:
        sd: Their root mean square.
    """

    def __init__(self, rows: np.ndarray) -> None:
        missing, self._rows = np.isnan(rows), np.nan_to_num(rows)
        self.sd = float(np.sqrt(np.sum(self._rows**2) / max(np.count_nonzero(~missing), 1)))
        self._gaps = grouped_gaps(missing[:, None])

    def peak(self, effects: Effects) -> float:
        """The largest log posterior, searched for from a short lengthscale and from a long one."""
        from scipy.optimize import minimize

        log_sd = np.log(self.sd)
        bounds = [(log_sd - 6, log_sd + 2), (-7, 4), (0, 5), (log_sd - 6, log_sd + 1)]
        starts = [[log_sd - 0.5, log_lengthscale, 0.5, log_sd - 1] for log_lengthscale in (-3, -1)]
        return -min(
            minimize(self.loss, start, (effects,), "L-BFGS-B", jac=True, bounds=bounds).fun
            for start in starts
        )

    def loss(self, theta: np.ndarray, effects: Effects) -> tuple[float, np.ndarray]:
        """Minus the log posterior and its gradient. The last of theta is the log noise SD.

        A row's missing cells are put at their conditional mean, and integrated out from there.
        """
        own, noise = effects.at(theta[:-1]), np.exp(2 * theta[-1])
        precision, log_det = inverse(own.matrix + noise * np.eye(len(own.matrix)))
        rows, deviance, unknown = self._rows.copy(), len(self._rows) * log_det, 0 * precision
        weighted = rows @ precision
        for row, _, location, _ in self._gaps:
            pairs = location[:, :, None], location[:, None, :]
            covariance, log_dets = inverse(precision[pairs], overwrite=True)
            rows[row, location] = -(covariance @ weighted[row, location][:, :, None])[:, :, 0]
            deviance += log_dets.sum()
            np.add.at(unknown, pairs, covariance)
        weighted = rows @ precision
        twice = weighted.T @ weighted + precision @ unknown @ precision - len(rows) * precision
        gradient = np.append(own.chain_rule(twice / 2), noise * twice.trace())
        return (deviance + np.vdot(weighted, rows)) / 2 - own.log_prior, -gradient
