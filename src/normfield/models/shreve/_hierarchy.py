"""Which processes a model has. The paper's eight nested models (section 3.6) are all built here."""

from dataclasses import dataclass

import numpy as np

from normfield.models.shreve._priors import Priors
from normfield.models.shreve._process import Process
from normfield.models.shreve._settings import Settings
from normfield.models.shreve._visits import VisitEffects

FIELDS = ("intercept", "slope", "log_noise")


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
    subject: Process
    visit: VisitEffects | None
    noise_loading: np.ndarray

    @classmethod
    def of(cls, distance: np.ndarray, priors: Priors, settings: Settings) -> "Hierarchy":
        def process(*sd_scale: float) -> Process:
            return Process(distance, settings.smoothness, np.array(sd_scale), priors.lengthscale)

        k, visit = len(distance), VisitEffects(process(priors.visit_scale), settings.with_global)
        return cls(
            priors,
            process(*priors.sd_scale[: 2 + settings.population_noise]),
            process(*priors.sd_scale[: 2 + settings.subject_noise]),
            visit if settings.visit_effects else None,
            np.eye(k) if settings.population_noise else np.ones((k, 1)),
        )

    @property
    def locations(self) -> int:
        return len(self.noise_loading)

    @property
    def subject_noise(self) -> bool:
        return len(self.subject.sd_scale) == 3

    @property
    def of_population_noise(self) -> list[int]:
        """Which of the population's hyperparameters are phi's SD, lengthscale and correlations."""
        return [2, 5, 7, 8] if len(self.population.sd_scale) == 3 else []

    @property
    def signed(self) -> list[int]:
        """Where theta holds the global visit effect's coordinate, whose sign means nothing."""
        with_global = self.visit is not None and self.visit.with_global
        return [self.size - len(self.of_population_noise) - 1] if with_global else []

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
        named |= _named("subject", self.subject, of_subjects)
        return named | (self.visit.named(of_visits) if self.visit else {})


def _named(level: str, process: Process, theta: np.ndarray) -> dict[str, float]:
    sd, lengthscale, rho = process.natural(theta)
    pairs = ("intercept_slope", "intercept_log_noise", "slope_log_noise")
    kinds = (("sd", FIELDS, sd), ("lengthscale", FIELDS, lengthscale), ("corr", pairs, rho))
    return {
        f"{level}_{kind}_{name}": value
        for kind, names, values in kinds
        for name, value in zip(names, values, strict=False)
    }
