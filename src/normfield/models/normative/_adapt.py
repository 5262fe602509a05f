"""Learn a new site's offsets and noise scale from its controls."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtri

from normfield.models.normative._blocks import blocks
from normfield.models.normative._encoding import Data
from normfield.models.normative._impute import impute, roughly_filled, sweeps
from normfield.models.normative._point import Point
from normfield.models.normative._regression import outer_rows
from normfield.models.normative._strata import compress, independent_rows
from normfield.models.normative._structure import SITE_SPREAD


def with_new_site(
    points: tuple[Point, ...], data: Data, rng: np.random.Generator
) -> tuple[Point, ...]:
    """The points, extended by the last site of ``data``, at which all its visits were made.

    The first point is the central one. Each other takes its own quantile of the noise scale.
    """
    count = len(points) - 1
    quantiles = [0.0, *rng.permutation(ndtri((np.arange(count) + 0.5) / max(count, 1)))]
    gappy = [block for block in blocks(data) if block.real.size]
    extended = []
    for point, quantile in zip(points, quantiles, strict=True):
        new = _Site(point, roughly_filled(data)).learn(quantile)
        for _ in range(sweeps(data)[0] if gappy else 0):
            new = _Site(point, impute(new, data, gappy, rng)).learn(quantile)
        extended.append(new)
    return tuple(extended)


class _Site:
    """One point's update. What was known before keeps its posterior, so old scores stand."""

    def __init__(self, point: Point, data: Data) -> None:
        self.point, self.width = point, data.x.shape[1]
        residual = data.y - point.expected(data._replace(x=data.x[:, :-1]))
        self.rows = independent_rows(compress(data._replace(y=residual)), {}, self.width)
        self.z = self.rows.y @ point.basis.forward
        self.prior = np.zeros((self.z.shape[1], self.width, self.width))
        self.prior[:, :-1, :-1] = np.linalg.inv(point.covariance)
        self.prior[:, -1, -1] = 1 / (
            point.parameters["sigma_site"] ** 2 * (point.basis.lasting + 1)
        )

    def _normal_equations(self, log_scale: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows, m, factor = self.rows, len(self.rows.x), np.exp(2 * log_scale)
        lasting = rows.lasting * (factor if self.point.site_parameter == "site_stretch" else 1)
        variance = np.outer(lasting, self.point.basis.lasting) + factor * rows.noise[:, None]
        information = self.prior + (1 / variance[:m].T @ outer_rows(rows.x)).reshape(
            self.prior.shape
        )
        return information, (self.z / variance)[:m].T @ rows.x, variance

    def _deviance(self, log_scale: float) -> float:
        information, pull, variance = self._normal_equations(log_scale)
        explained = (pull[..., None] * np.linalg.solve(information, pull[..., None])).sum()
        of_rows = (self.rows.weight[:, None] * np.log(variance) + self.z**2 / variance).sum()
        return (
            of_rows
            - explained
            + np.linalg.slogdet(information)[1].sum()
            + (log_scale / SITE_SPREAD) ** 2
        )

    def learn(self, quantile: float) -> Point:
        """The extended point, with the log noise scale ``quantile`` SDs from its mode."""
        best, step = minimize_scalar(self._deviance, bounds=(-5, 5), options={"xatol": 1e-3}), 0.02
        bend = self._deviance(best.x + step) + self._deviance(best.x - step) - 2 * best.fun
        log_scale = best.x + quantile / np.sqrt(max(bend / step**2 / 2, SITE_SPREAD**-2))
        information, pull, _ = self._normal_equations(log_scale)
        own = information[:, -1, -1]
        # Given the old coefficients, the offset is Gaussian with a mean that is linear in them.
        lift = np.zeros((len(own), self.width, self.width - 1)) + np.eye(self.width, self.width - 1)
        lift[:, -1] = -information[:, -1, :-1] / own[:, None]
        covariance = lift @ self.point.covariance @ lift.mT
        covariance[:, -1, -1] += 1 / own
        old, name = self.point, self.point.site_parameter
        return replace(
            old,
            parameters={**old.parameters, name: np.append(old.parameters[name], np.exp(log_scale))},
            beta=np.vstack([old.beta, pull[:, -1] / own @ old.basis.back]),
            covariance=covariance,
        )
