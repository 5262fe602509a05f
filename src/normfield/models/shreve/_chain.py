"""One Markov chain. An iteration has three steps.

1. A Hamiltonian move of all log noise SDs, together with the hyperparameters of the subjects, of
   the visits and of the population's noise field (``_target``). Where warm-up finds that these
   mix slowly, the trajectory has several legs, and between them each subject's level of noise is
   redrawn (``_levels``).
2. An exact joint draw of each subject's missing cells.
3. A Hamiltonian move of the population's hyperparameters with its fields integrated out, and then
   an exact draw of those fields and the global means (``_population``).

Subjects' lines and visit effects are integrated out of all three. The last two reuse the
factorisations of the first.
"""

from functools import partial

import numpy as np

from normfield.inference import Hamiltonian, curvature
from normfield.models.shreve._hierarchy import Hierarchy
from normfield.models.shreve._levels import redraw_levels
from normfield.models.shreve._linalg import diagonal, inverse, semidefinite
from normfield.models.shreve._population import Population
from normfield.models.shreve._priors import Scales
from normfield.models.shreve._series import Series
from normfield.models.shreve._target import Point, State, Target
from normfield.models.shreve._tuning import POPULATION_DURATION, Tuning, flat_surrogates

ROUGH = 9
"""In this many first iterations the chain moves too far for anything to be worth averaging."""
SETTLED = 60
"""From this iteration on, the spread of the draws is trusted to set the trajectories' length."""
LAG = 3
"""Surrogates are adopted this many iterations after they were fitted. One that was fitted to the
current state would share that state's accidents, and push the hyperparameters off course."""


class Chain:
    """The sampler's state.

    Attributes:
        target: The density of step 1. It holds the imputed data and the population's lines.
        point: The target at the current position.
        means: (3,) The global means.
        gap_mean, gap_variance: (missing cells,) Their distribution given the rest of the state.
        joint_move, population_move: The Hamiltonian moves of steps 1 and 3.
    """

    target: Target
    point: Point

    def __init__(self, hierarchy: Hierarchy, series: Series, rng: np.random.Generator) -> None:
        self.hierarchy, self.series, self.rng = hierarchy, series, rng
        self.population = Population(hierarchy)
        self.joint_move = Hamiltonian()
        self.population_move = Hamiltonian(duration=POPULATION_DURATION, acceptance=0.85)
        self.means = np.array(hierarchy.priors.mean)
        self.gap_mean, self.gap_variance = np.zeros((2, np.count_nonzero(series.missing)))
        self._start(Scales.of(series))
        self._tuning = Tuning(self.target)
        self._tuning.observe(self.point, 1.0)
        self._next_surrogates = self._tuning.surrogates(self.point, follow=False)

    def warm_up(self, iteration: int, iterations: int) -> None:
        """An iteration that also tunes the moves, so that its draw is not to be kept."""
        if iteration < 0.95 * iterations and (iteration < ROUGH or iteration % LAG == 0):
            self._retune(iteration)
        if iteration == ROUGH:
            self.joint_move = Hamiltonian(step=max(self.joint_move.step, Hamiltonian.step))
        if iteration >= SETTLED:
            self.joint_move.duration, self.population_move.duration = self._tuning.durations()
        self.advance(tune=True, damped=iteration < ROUGH)
        self._tuning.observe(self.point, rate=_rate(iteration - ROUGH, 3))

    def advance(self, tune: bool = False, damped: bool = False) -> None:
        """One iteration. Only if both flags are off does it keep the posterior.

        Args:
            tune: Whether to adjust the moves' steps.
            damped: Whether to add the size of each hyperparameter's gradient to its mass, so that
                a steep slope far from the posterior does not fling it away.
        """
        target, learnt = self.target, self._tuning.mean
        mass = self._tuning.mass()
        if damped:
            mass = semidefinite(mass) + np.diag(np.abs(self.point.gradient[: len(mass)]))
        redraw = partial(redraw_levels, target, self.rng)
        self.point = self.joint_move.move(target.evaluate, self.point, mass, self.rng, tune, redraw)
        point, residuals = self.point, self.point.residuals
        if self.series.gaps:
            self.impute()
            residuals = point.precision.residuals(target.values, point.mean)

        evidence = target.evidence(point, residuals)
        evaluate = partial(self.population.evaluate, evidence=evidence)
        state = point.state
        of_subjects, of_visits, theta = self.hierarchy.split(state.theta, target.population_theta)
        mass = learnt["population_curvature"]
        moved = self.population_move.move(evaluate, evaluate(theta), mass, self.rng, tune)
        target.population_theta = moved.position
        self.means, vector = self.population.draw(moved.position, evidence, self.rng)
        target.lines, log_noise = np.split(vector, [len(target.lines)])
        state = state._replace(theta=self.hierarchy.join(of_subjects, of_visits, moved.position))
        if point.noise:  # otherwise phi is the log noise SDs themselves, and the draw left it alone
            state = state._replace(log_noise=log_noise)
        self.point = target.locate(state, point.precision, point.noise)

    def impute(self) -> None:
        """Draw the missing cells given the rest of the state."""
        precision, values = self.point.precision, self.target.values
        weighted = precision.weighted(self.point.residuals)
        for gaps in self.series.gaps:
            cells = gaps.subject, gaps.visit, gaps.location
            covariance, _ = inverse(precision.of_gaps(gaps))
            mean = values[cells] - (covariance @ weighted[cells][:, :, None])[:, :, 0]
            jitter = np.linalg.cholesky(covariance) @ self.rng.standard_normal((*mean.shape, 1))
            values[cells] = mean + jitter[:, :, 0]
            self.gap_mean[gaps.order], self.gap_variance[gaps.order] = mean, diagonal(covariance)

    def parameters(self) -> dict[str, float]:
        """The global means and all hyperparameters, by name."""
        theta = self.point.state.theta
        return self.hierarchy.named(self.means, theta, self.target.population_theta)

    def population_fields(self) -> np.ndarray:
        """(3, K) The population's intercepts, slopes and log noise SDs."""
        log_noise = self.hierarchy.noise_loading @ self.point.state.log_noise
        return np.concatenate([self.target.lines, log_noise]).reshape(3, -1)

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
        of_subjects = model.subject.start(sd, rng)
        of_visits = model.visit.start(np.array([scales.noise / 2]), rng) if model.visit else sd[:0]
        sd[0] = max(level.std(), scales.noise)
        of_population = model.population.start(sd, rng)
        theta = model.join(of_subjects, of_visits, of_population)
        log_noise = np.log(0.7 * scales.noise) + rng.uniform(-0.2, 0.2)
        noises, fields = model.noise_loading.shape[1], np.zeros((1, k))
        if model.subject_noise:
            root = np.linalg.cholesky(model.subject.at(of_subjects).matrix[2 * k :, 2 * k :])
            fields = rng.standard_normal((n, k)) @ root.T
        lines = np.concatenate([level, np.zeros(k)])
        surrogates = flat_surrogates(n, k, noises, len(theta))
        self.target = Target(
            model, self.population, series, values, lines, of_population, surrogates
        )
        state = State(theta, np.full(noises, log_noise), log_noise + fields)
        self.point = self.target.locate(state)
        self.impute()
        self.point = self.target.locate(state, self.point.precision)

    def _retune(self, iteration: int) -> None:
        """Change variables by the surrogates fitted last time, measure, and fit the next ones."""
        target, tuning = self.target, self._tuning
        target.surrogates = self._next_surrogates
        self.point = target.locate(self.point.state, self.point.precision)
        if iteration % (LAG if iteration <= ROUGH else 4 * LAG) == 0:
            tuning.differentiate(self.point, rate=_rate(iteration - 4 * LAG, 8 * LAG))
        if iteration % LAG == 0:
            evidence = target.evidence(self.point, self.point.residuals)
            evaluate = partial(self.population.evaluate, evidence=evidence)
            measured = curvature(evaluate, evaluate(target.population_theta))
            tuning.mean.add(_rate(iteration - LAG, 2 * LAG), population_curvature=measured)
        self._next_surrogates = tuning.surrogates(self.point, follow=iteration > ROUGH)


def _rate(elapsed: int, scale: int) -> float:
    """The weight of a new value in a running mean that is to favour the later part of warm-up."""
    return 1 / (1 + max(elapsed, 0) / scale)
