"""What warm-up learns: the surrogates of ``_transport``, and the curvature in theta.

A surrogate is fitted so that its gradient and Hessian equal the log likelihood's on average over
the recent states. It uses the observed Hessian, not Fisher's information. Where visit effects
explain nearly all of the error, a noise variance d enters the former as d and the latter as d^2,
which would call flat a likelihood that has a wall.
"""

import numpy as np

from normfield.inference import QUARTER_ORBIT
from normfield.models.shreve._linalg import semidefinite
from normfield.models.shreve._noise import LineSurrogate
from normfield.models.shreve._target import Point, Surrogates, Target
from normfield.models.shreve._transport import Surrogate

POPULATION_DURATION = 2.0
"""The least for the population's move, whose gradients are cheap."""
LONGEST_DURATION = 21.0
_AMPLE_CELLS = 40_000
_FAR_FROM_ZERO = 0.28  # the standard error of a log SD that lies 3.5 standard errors from 0
_MARGIN = 1.3  # the slower a chain is, the less of the variance it sees in warm-up
NUDGE = 1e-4
"""The step of finite differences in theta."""


class Averages(dict[str, np.ndarray]):
    """Running means by name, which forget."""

    def add(self, rate: float, **values: np.ndarray) -> None:
        """Move each mean a share ``rate`` of the way to its new value."""
        for name, value in values.items():
            old = self.get(name, value)
            self[name] = old + rate * (value - old)


def flat_surrogates(subjects: int, locations: int, noises: int, size: int) -> Surrogates:
    """Surrogates that know nothing, under which the fields are non-centred."""

    def flat(m: int, k: int) -> Surrogate:
        return Surrogate(np.zeros((m, k, k)), np.zeros((m, k)), np.zeros((m, k, size)))

    lines = LineSurrogate(np.zeros((2 * locations,) * 2), np.zeros((subjects, 2 * locations)))
    return Surrogates(flat(1, noises), flat(subjects, locations), lines)


class Tuning:
    """The averages of one chain's warm-up."""

    def __init__(self, target: Target) -> None:
        self.target, self.mean = target, Averages()
        self._visited: list[tuple[np.ndarray, np.ndarray]] = []

    def observe(self, point: Point, rate: float) -> None:
        """Average in the likelihood's gradient and Hessian at one state."""
        precision, residuals = point.precision, point.residuals
        theta, signed = point.state.theta.copy(), self.target.hierarchy.signed
        theta[signed] = np.abs(theta[signed])
        self._visited.append((theta, self.target.population_theta))
        self.mean.add(
            rate,
            **point.state._asdict(),
            information=precision.log_sd_information(residuals),
            pull=point.gradient[signed],
            squares=point.gradient[signed] ** 2,
            by_log_sd=point.by_log_sd,
            by_log_noise=point.by_log_noise,
            line_information=precision.information / len(residuals.score),
            line_score=residuals.score,
            line_shift=point.mean - self.target.lines,
        )

    def differentiate(self, point: Point, rate: float) -> None:
        """Average in the curvature in theta, and how the surrogates' scores should follow theta.

        The scores are to absorb whatever gradient a change of theta would leave on the fields.
        What they fail to absorb is the ``coupling``, which is the C of ``durations``.
        """
        size, changes, pulls = len(point.state.theta), [], []
        here = self._slopes(point)
        for nudge in NUDGE * np.eye(size):
            position = point.position.copy()
            position[:size] += nudge
            nudged = self.target.evaluate(position)
            there = self._slopes(nudged)
            pulls.append((nudged.gradient - point.gradient)[size:] / NUDGE)
            changes.append([(b - a) / NUDGE for a, b in zip(here, there, strict=True)])
        hessian, population, subjects = (np.stack(c, axis=-1) for c in zip(*changes, strict=True))
        self.mean.add(rate, curvature=-hessian, population=population, subjects=subjects)
        self.mean.add(rate, coupling=np.inner(pulls, pulls))

    def surrogates(self, point: Point, follow: bool) -> Surrogates:
        """The surrogates that match the averages. With ``follow``, their scores follow theta."""
        mean, old, loading = self.mean, self.target.surrogates, self.target.hierarchy.noise_loading
        _, subjects, lines = old
        observed = mean["information"]
        if point.noise:
            by_theta = mean["subjects"] if follow else subjects.by_theta
            subjects = self._matched(observed, mean["log_sd"], mean["by_log_sd"], by_theta)
            information = mean["line_information"]
            lines = LineSurrogate(
                information, mean["line_score"] + mean["line_shift"] @ information
            )
            # A subject's log noise SDs follow phi by this Jacobian, and the prior bears the rest.
            prior = point.noise.transport.precision
            follows = np.linalg.solve(prior + subjects.information, prior[None])
            rest = np.eye(len(prior)) - follows
            observed = follows.mT @ observed @ follows + rest.mT @ prior @ rest
        population = self._matched(
            (loading.T @ observed.sum(axis=0) @ loading)[None],
            (mean["log_noise"] - self.target.population.mean[len(self.target.lines) :])[None],
            mean["by_log_noise"][None],
            mean["population"] if follow else old.population.by_theta,
        )
        return Surrogates(population, subjects, lines)

    def mass(self) -> np.ndarray:
        """The mean curvature in theta.

        A global effect's posterior may be flat between steep walls, which a few Hessians
        can miss. The variance of its gradient is the same, and is seen at every iteration. The mean
        square would not do: a chain that is still far off would be made too heavy to come in.
        """
        mass, signed = self.mean["curvature"].copy(), self.target.hierarchy.signed
        variance = self.mean["squares"] - self.mean["pull"] ** 2
        mass[signed, signed] = np.maximum(mass[signed, signed], variance)
        return mass

    def durations(self) -> list[float]:
        """How long a trajectory should be, in the joint move and in the population's.

        The fields' accidents pull on theta at random, with a covariance C, and theta diffuses
        under that pull. If its posterior covariance is V, it takes a time of about the largest
        eigenvalue of V C to cross its posterior. Up to 1, as on the paper's cohort, this is done in
        the time of a free flight. Any more is added to that time.
        """
        model, mean = self.target.hierarchy, self.mean
        late = self._visited[len(self._visited) // 2 :]
        joint, population = (_spread(np.array(own)) for own in zip(*late, strict=True))
        diffusion = _MARGIN * (np.linalg.eigvals(joint @ mean["coupling"]).real.max() - 1)
        # Those of the population's noise field do not count, as they have a move of their own too.
        own = slice(model.size - len(model.of_population_noise))
        flight = _flights(joint, self.mass(), len(model.subject.process.sd_scale))[own]
        of_population = max(_flights(population, mean["population_curvature"]))
        durations = max(flight) + max(diffusion, 0), of_population
        # These estimates are rough for a small cohort, where a longer trajectory costs little.
        shortest = np.clip(np.sqrt(_AMPLE_CELLS / self.target.series.observed.sum()), 1, 4)
        return np.clip(durations, [shortest, POPULATION_DURATION], LONGEST_DURATION).tolist()

    def _matched(
        self, information: np.ndarray, at: np.ndarray, gradient: np.ndarray, by_theta: np.ndarray
    ) -> Surrogate:
        """The surrogate that has this gradient at the mean state."""
        information = semidefinite(information)
        score = gradient + (information @ at[:, :, None])[:, :, 0]
        return Surrogate(information, score - by_theta @ self.mean["theta"], by_theta)

    def _slopes(self, point: Point) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The gradient by theta, and at each level the h that would match the gradient here."""
        population, subjects, _ = self.target.surrogates
        theta, log_noise, log_sd = point.state
        above = point.by_log_noise + population.information @ log_noise
        below = np.empty(0)
        if point.noise:
            below = point.by_log_sd + (subjects.information @ log_sd[:, :, None])[:, :, 0]
        return point.gradient[: len(theta)], above, below


def _spread(draws: np.ndarray) -> np.ndarray:
    """The covariance of a move's distinct draws, which a run of rejections far out cannot swell."""
    distinct = np.unique(draws[:, 0], return_index=True)[1]
    return np.cov(draws[distinct].T, bias=len(distinct) < 2)


def _flights(covariance: np.ndarray, curvature: np.ndarray, log_sds: int = 0) -> np.ndarray:
    """The time that each hyperparameter takes to cross its posterior, if nothing holds it back.

    A skewed one has r times the variance that its mean curvature implies. It has sqrt(r) times as
    far to go, and is given r / 2 times as long: an r up to 2 may be chance, and warm-up sees only a
    part of a longer tail. It may see none of the tail of a log SD, as the first ``log_sds`` are. So
    an SD that the data hardly keep from 0 is taken to vary as much as a half-normal does.
    """
    implied = np.linalg.inv(semidefinite(curvature) + np.eye(len(curvature)) / 2).diagonal()
    near_zero = (np.arange(len(implied)) < log_sds) & (implied > _FAR_FROM_ZERO**2)
    variance = np.maximum(covariance.diagonal(), near_zero * np.pi**2 / 8)
    return QUARTER_ORBIT * variance / implied / 2
