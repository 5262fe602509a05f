"""One Markov chain. An iteration has three steps.

1. A Hamiltonian move of the subjects' and visits' hyperparameters with all log noise SDs.
2. An exact joint draw of each subject's missing cells.
3. A move of the population's hyperparameters, and an exact draw of its fields.

Subjects' lines and visit effects are integrated out of all three. The last two reuse the
factorisations of the first.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from normfield._messages import Progress, silent
from normfield.inference import Hamiltonian, curvature, unit_distances
from normfield.models.shreve._hierarchy import Hierarchy
from normfield.models.shreve._linalg import diagonal, inverse
from normfield.models.shreve._population import Population
from normfield.models.shreve._priors import PAPER, Scales, scaled
from normfield.models.shreve._series import Series
from normfield.models.shreve._settings import Settings
from normfield.models.shreve._target import Point, Target
from normfield.models.shreve._transport import Shear, Surrogate

ROUGH = 4
"""In this many first iterations the chain moves too far for anything to be worth averaging."""


class Chain:
    """The sampler's state.

    Attributes:
        point: The target at the current position.
        upper: The population's unconstrained hyperparameters.
        means: (3,) The global means.
        gap_mean, gap_variance: (missing cells,) Their distribution given the rest of the state.
    """

    target: Target
    point: Point
    upper: np.ndarray

    def __init__(self, hierarchy: Hierarchy, series: Series, rng: np.random.Generator) -> None:
        self.hierarchy, self.series, self.rng = hierarchy, series, rng
        self.population = Population(hierarchy)
        self.lower_move = Hamiltonian()
        self.upper_move = Hamiltonian(stretch=1.5, acceptance=0.9)
        self.means = np.array(hierarchy.priors.mean)
        self.gap_mean, self.gap_variance = np.zeros((2, np.count_nonzero(series.missing)))
        self._averages: dict[str, np.ndarray] = {}
        self._retunes = 0
        self._visited: list[np.ndarray] = []
        self._start(Scales.of(series))

    def warm_up(self, iteration: int, iterations: int) -> None:
        """An iteration that also tunes the moves, so that its draw is not to be kept."""
        due = iteration % max(iterations // 16, 4) == 0 and iteration < 0.8 * iterations
        if due or iteration < ROUGH:
            self._adopt_surrogate()
            self._measure_curvature(rough=iteration < ROUGH)
        self.advance(tune=True)
        self._learn_surrogate(1 / (1 + iteration / 4))
        self._visited.append(self.point.position[: self.hierarchy.lower_size])
        if iteration == iterations - 1:
            self._learn_duration()

    def advance(self, tune: bool = False) -> None:
        """One iteration."""
        self.point = point = self.lower_move.move(
            self.target.evaluate, self.point, self._head_precision(), self.rng, tune
        )
        residuals = point.residuals
        if self.series.gaps:
            self._impute()
            residuals = point.precision.residuals(self.target.values, point.mean)
        evidence = self.target.evidence(point, residuals)
        evaluate = partial(self.population.evaluate, evidence=evidence)
        upper = evaluate(self.upper)
        for _ in range(2):
            upper = self.upper_move.move(evaluate, upper, self._averages["upper"], self.rng, tune)
        self.upper = upper.position
        self.means, vector = self.population.draw(self.upper, evidence, self.rng)
        self._settle(vector)

    def parameters(self) -> dict[str, float]:
        """The global means and all hyperparameters, by name."""
        lower = self.point.position[: self.hierarchy.lower_size]
        return self.hierarchy.named(self.means, self.upper, lower)

    def pointwise(self) -> np.ndarray:
        """(observed cells,) Each one's log density, given the state and all other cells."""
        precision, observed = self.point.precision, self.series.observed
        weighted, own = precision.weighted(self.point.residuals), precision.of_cells()[observed]
        return (np.log(own / (2 * np.pi)) - weighted[observed] ** 2 / own) / 2

    def lines(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean (n, 2, K) and covariance (n, 2, 2, K) of the lines, given the state."""
        point = self.point
        mean = point.mean + point.residuals.score @ point.precision.lines
        return mean.reshape(len(mean), 2, -1), point.precision.line_covariance()

    def _start(self, scales: Scales) -> None:
        """Scatter the hyperparameters around rough estimates."""
        model, series, rng = self.hierarchy, self.series, self.rng
        n, _, k = series.values.shape
        values = series.filled()
        level = values[:, 0].mean(axis=0)
        between = np.sqrt(np.mean((values[:, 0] - level) ** 2))
        sd = np.array([max(between, scales.noise), scales.slope / 2, 0.3])
        theta = model.subject.start(sd[: len(model.subject.sd_scale)], rng)
        if model.visit:
            theta = np.append(theta, model.visit.start(np.array([scales.noise / 2]), rng))
        sd[0] = max(level.std(), scales.noise)
        self.upper = model.population.start(sd[: len(model.population.sd_scale)], rng)
        log_sd = np.log(0.7 * scales.noise) + rng.uniform(-0.2, 0.2)
        weight = np.maximum(series.spare, 0.1)[:, None]
        tail = rng.standard_normal(n * k * model.subject_noise)
        self.target = Target(
            model,
            series,
            values,
            np.concatenate([level, np.zeros(k)]),
            self.population.mean,
            inverse(self.population.covariance(self.upper))[0],
            Surrogate(weight, np.tile(weight * log_sd, k)),
            Shear(np.ones(len(tail)), np.zeros((len(tail), len(theta))), theta),
        )
        log_noise = np.full(model.noise_loading.shape[1], log_sd)
        self.point = self.target.evaluate(np.concatenate([theta, log_noise, tail]))
        self._impute()
        self._settle(self.target.population(self.point.position))
        self._learn_surrogate(1.0)

    def _impute(self) -> None:
        precision, values = self.point.precision, self.target.values
        weighted = precision.weighted(self.point.residuals)
        for gaps in self.series.gaps:
            cells = gaps.subject, gaps.visit, gaps.location
            covariance, _ = inverse(precision.of_gaps(gaps))
            mean = values[cells] - (covariance @ weighted[cells][:, :, None])[:, :, 0]
            jitter = np.linalg.cholesky(covariance) @ self.rng.standard_normal((*mean.shape, 1))
            values[cells] = mean + jitter[:, :, 0]
            self.gap_mean[gaps.order], self.gap_variance[gaps.order] = mean, diagonal(covariance)

    def _settle(self, vector: np.ndarray) -> None:
        """Adopt a population vector. Hyperparameters and subjects' log SDs stay as they are."""
        target, precision = self.target, self.point.precision
        target.lines, log_noise = np.split(vector, [len(target.lines)])
        target.prior_precision = inverse(self.population.covariance(self.upper))[0]
        theta = self.point.position[: self.hierarchy.lower_size]
        position = target.position(theta, log_noise, np.log(precision.noise) / 2)
        self.point = target.evaluate(position, precision)

    def _head_precision(self) -> np.ndarray:
        """The learnt curvature, plus the current prior's on the population's log noise SDs."""
        columns, own = self._averages["lower"], self._averages["log_noise"]
        size, lines = columns.shape[1], len(self.target.lines)
        own = own + self.target.prior_precision[lines:, lines:]
        return np.hstack([columns, np.vstack([columns[size:].T, own])])

    def _average(self, name: str, value: np.ndarray, rate: float) -> None:
        old = self._averages.get(name, value)
        self._averages[name] = old + rate * (value - old)

    def _learn_surrogate(self, rate: float) -> None:
        """Match the surrogate's slope and curvature to the likelihood's, on average."""
        precision, residuals = self.point.precision, self.point.residuals
        weight = precision.log_sd_information()
        slope = precision.by_log_sd(residuals)
        if self.point.noise:
            slope = slope + residuals.score @ self.point.noise.regression
        self._average("theta", self.point.position[: self.hierarchy.lower_size], rate)
        self._average("weight", weight, rate)
        self._average("slope", slope, rate)
        self._average("log_sd", np.log(precision.noise) / 2, rate)

    def _adopt_surrogate(self) -> None:
        """Change variables by what has been learnt. A wild cell's slope is cut short."""
        target, averages = self.target, self._averages
        weight = averages["weight"].mean(axis=1, keepdims=True)
        limit = 2 * (weight + 2)
        pull = np.clip(averages["slope"], -limit, limit) + weight * averages["log_sd"]
        target.surrogate = Surrogate(weight, pull)
        if noise := self.point.noise:
            lines = noise.regression.T @ self.point.precision.information @ noise.regression
            scale = noise.transport.spread(averages["weight"], lines / len(weight)).ravel()
            target.shear = Shear(scale, target.shear.drift, averages["theta"])
        self._settle(target.population(self.point.position))

    def _measure_curvature(self, rough: bool) -> None:
        """Update both moves' precisions, and shear away the coupling that is found here."""
        target, model, averages = self.target, self.hierarchy, self._averages
        rate = 1.0 if rough else 0.3
        lower = curvature(target.evaluate, self.point, len(self.point.position), model.lower_size)
        self._average("lower", lower[: target.head], rate)
        if not rough:
            gain = max(1.5 / (2 + self._retunes), 0.2)
            drift = target.shear.drift - gain * lower[target.head :]
            self._retunes += 1
            target.shear = target.shear._replace(drift=drift)
            self._settle(target.population(self.point.position))
        noise = self.point.noise
        own = noise.transport.centre_information() if noise else np.diag(averages["weight"].sum(0))
        self._average("log_noise", model.noise_loading.T @ own @ model.noise_loading, rate)
        evidence = target.evidence(self.point, self.point.residuals)
        evaluate = partial(self.population.evaluate, evidence=evidence)
        size = len(self.upper)
        self._average("upper", curvature(evaluate, evaluate(self.upper), size, size), rate)

    def _learn_duration(self) -> None:
        """Lengthen trajectories if a hyperparameter roams further than its curvature implies."""
        size = self.hierarchy.lower_size
        roamed = np.var(self._visited[len(self._visited) // 2 :], axis=0)
        implied = np.abs(np.linalg.pinv(self._head_precision(), hermitian=True).diagonal()[:size])
        ratio = np.sqrt(roamed / implied).max()
        self.lower_move.stretch = float(np.clip(2 * (ratio - 1), 1, 4))


def sample(
    series: Series,
    coords: np.ndarray,
    settings: Settings,
    rng: np.random.Generator,
    progress: Progress = silent,
) -> Iterator[Chain]:
    """Run the chains in turn, and yield the running one after each iteration that is kept."""
    priors = PAPER if settings.priors == "paper" else scaled(Scales.of(series))
    hierarchy = Hierarchy.of(unit_distances(coords), priors, settings)
    length = settings.warmup + settings.draws
    for number, stream in enumerate(rng.spawn(settings.chains)):
        chain = Chain(hierarchy, series, stream)
        for iteration in range(length):
            if iteration < settings.warmup:
                chain.warm_up(iteration, settings.warmup)
            else:
                chain.advance()
                yield chain
            progress("Sampling", number * length + iteration + 1, settings.chains * length)
