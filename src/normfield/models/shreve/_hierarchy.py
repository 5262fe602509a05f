"""Which processes a model has. The paper's eight nested models (section 3.6) are all built here."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from normfield.models.shreve._effects import Effects, VisitEffects
from normfield.models.shreve._priors import Priors
from normfield.models.shreve._process import Process
from normfield.models.shreve._settings import PAPER_SMOOTHNESS, Settings

FIELDS = ("intercept", "slope", "log_noise")


class Smoothness(NamedTuple):
    """The nu of the population's and the subjects' processes, and that of the visits'."""

    lines: float
    visit: float


@dataclass(frozen=True)
class Hierarchy:
    """The three levels of the model.

    The population is a vector of K intercepts, K slopes and its log noise SDs, of which there
    are K, or one if they do not vary over locations.

    Attributes:
        noise_loading: (K, K or 1) From the population's log noise SDs to those of the locations.
    """

    priors: Priors
    population: Process
    subject: Effects
    visit: VisitEffects | None
    noise_loading: np.ndarray

    @classmethod
    def of(
        cls,
        distance: np.ndarray,
        priors: Priors,
        settings: Settings,
        smoothness: Smoothness | None = None,
    ) -> "Hierarchy":
        """Without ``smoothness``, all processes have that of the settings, or the paper's."""

        def process(nu: float, *sd_scale: float) -> Process:
            return Process(distance, nu, np.array(sd_scale), priors.lengthscale)

        k, given = len(distance), settings.smoothness or PAPER_SMOOTHNESS
        of_lines, of_visits = smoothness or (given, given)
        subject = process(of_lines, *priors.sd_scale[: 2 + settings.subject_noise])
        visit = VisitEffects(process(of_visits, priors.visit_scale), int(settings.with_global))
        # A smooth kernel that fits neighbours has a short reach. The exponential one has not.
        short = settings.with_global and of_lines > PAPER_SMOOTHNESS
        return cls(
            priors,
            process(of_lines, *priors.sd_scale[: 2 + settings.population_noise]),
            Effects(subject, 2 if short else 0),
            visit if settings.visit_effects else None,
            np.eye(k) if settings.population_noise else np.ones((k, 1)),
        )

    @property
    def locations(self) -> int:
        return len(self.noise_loading)

    @property
    def subject_noise(self) -> bool:
        return len(self.subject.process.sd_scale) == 3

    @property
    def of_population_noise(self) -> list[int]:
        """Which of the population's hyperparameters are phi's SD, lengthscale and correlations."""
        return [2, 5, 7, 8] if len(self.population.sd_scale) == 3 else []

    @property
    def signed(self) -> list[int]:
        """Where theta holds the global effects' coordinates, whose signs mean nothing."""
        end = self.size - len(self.of_population_noise)
        of_visits = range(end - self.visit.globals, end) if self.visit else ()
        return [*range(self.subject.process.size, self.subject.size), *of_visits]

    @property
    def size(self) -> int:
        """The length of theta, the hyperparameters that move together with the log noise SDs."""
        of_visits = self.visit.size if self.visit else 0
        return self.subject.size + of_visits + len(self.of_population_noise)

    def split(
        self, theta: np.ndarray, population: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The unconstrained hyperparameters of the subjects, the visits and the population.

        Theta holds the first two and then those of phi. ``population`` gives the rest.
        """
        end = len(theta) - len(self.of_population_noise)
        population = population.copy()
        population[self.of_population_noise] = theta[end:]
        return theta[: self.subject.size], theta[self.subject.size : end], population

    def join(self, subject: np.ndarray, visit: np.ndarray, population: np.ndarray) -> np.ndarray:
        """Theta, from the three parts that ``split`` gives."""
        return np.concatenate([subject, visit, population[self.of_population_noise]])

    def named(
        self, means: np.ndarray, theta: np.ndarray, population: np.ndarray
    ) -> dict[str, float]:
        """All scalar parameters by name, from the global means and the arguments of ``split``."""
        of_subjects, of_visits, of_population = self.split(theta, population)
        named = {f"mean_{field}": value for field, value in zip(FIELDS, means, strict=True)}
        named |= _named("population", self.population, of_population)
        named |= _named("subject", self.subject.process, self.subject.of_process(of_subjects))
        for field, sd in zip(FIELDS, self.subject.global_sd(of_subjects), strict=False):
            named[f"subject_global_sd_{field}"] = sd
        if self.visit:
            values = *np.exp(self.visit.of_process(of_visits)), *self.visit.global_sd(of_visits)
            named |= zip(("visit_sd", "visit_lengthscale", "visit_global_sd"), values, strict=False)
        return named


def _named(level: str, process: Process, theta: np.ndarray) -> dict[str, float]:
    sd, lengthscale, rho = process.natural(theta)
    pairs = ("intercept_slope", "intercept_log_noise", "slope_log_noise")
    kinds = (("sd", FIELDS, sd), ("lengthscale", FIELDS, lengthscale), ("corr", pairs, rho))
    return {
        f"{level}_{kind}_{name}": value
        for kind, names, values in kinds
        for name, value in zip(names, values, strict=False)
    }
