"""The options of the normative models."""

from dataclasses import dataclass, field

from normfield._errors import InputError, suggestion

_SCALE_PRIORS = ("half_cauchy", "half_normal")
_LEAST = {"draws": 32, "points": 1, "chains": 2, "warmup": 20, "samples": 20, "null_draws": 0}


@dataclass(frozen=True)
class Settings:
    """Priors and effort.

    Attributes:
        coefficient_sd: Prior SD of the coefficients of standardised covariates.
        scale_prior: The family of the scales' prior: ``half_cauchy`` or ``half_normal``.
        scale: That prior's scale.
        rho: Fixes the spatial dependence instead of learning it.
        rho_beta: The two shapes of rho's Beta prior, stretched over its admissible interval.
        shared: A categorical column whose effect is the same in all regions.
        draws: Importance draws a round; by default more for fewer regions.
        points: Posterior points that scores average over; by default more for fewer subjects.
        null_draws: Simulated reference subjects behind ``p_value``; 0 leaves it out.
        chains, warmup, samples, target_accept: For NUTS; counts are for each chain.
    """

    coefficient_sd: float = 10.0
    scale_prior: str = "half_cauchy"
    scale: float = 2.5
    rho: float | None = None
    rho_beta: tuple[float, float] = (1.0, 1.0)
    shared: str | None = field(default=None, metadata={"covariate": True})
    draws: int | None = None
    points: int | None = None
    null_draws: int = 10_000
    chains: int = 4
    warmup: int = 300
    samples: int = 700
    target_accept: float = 0.85

    def __post_init__(self) -> None:
        if self.scale_prior not in _SCALE_PRIORS:
            hint = suggestion(self.scale_prior, _SCALE_PRIORS)
            raise InputError(f"There is no scale_prior '{self.scale_prior}'. {hint}")
        if len(self.rho_beta) != 2 or not min(self.rho_beta) > 0:
            raise InputError("The option rho_beta must be two positive numbers, such as 2,2.")
        for name in ("coefficient_sd", "scale"):
            if not 0 < getattr(self, name) < float("inf"):
                raise InputError(f"The option {name} must be a positive number.")
        for name, least in _LEAST.items():
            if (value := getattr(self, name)) is not None and value < least:
                raise InputError(f"The option {name} must be at least {least}, not {value}.")
        if 0 < self.null_draws < 19:
            raise InputError("The option null_draws must be 0, or at least 19 for p to reach 0.05.")
        if not 0 < self.target_accept < 1:
            raise InputError("The option target_accept must lie between 0 and 1.")
