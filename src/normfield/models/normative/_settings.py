"""The options of the normative models."""

from dataclasses import dataclass, field

from normfield.models._limits import require, require_choices, require_least

_CHOICES = {
    "scale_prior": ("half_cauchy", "half_normal"),
    "margins": ("flexible", "gaussian"),
    "outliers": ("set_aside", "keep"),
}
_LEAST = {"proposals": 32, "points": 1, "chains": 2, "warmup": 20, "draws": 20}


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
        margins: For ``extended``: ``flexible``, or ``gaussian`` for no link, skew or heavy tail.
        spread: For ``extended``: the formula of the log spread; by default that of the mean.
        outliers: For ``extended``: ``set_aside`` gross cells and scans, or ``keep``.
        proposals: Importance draws a round; by default more for fewer regions.
        points: Posterior points that scores average over; by default more for fewer subjects.
        null_draws: Simulated reference subjects behind ``p_value``; 0 leaves it out.
        chains, warmup, draws, target_accept: For NUTS; counts are for each chain.
    """

    coefficient_sd: float = 10.0
    scale_prior: str = "half_cauchy"
    scale: float = 2.5
    rho: float | None = None
    rho_beta: tuple[float, float] = (1.0, 1.0)
    shared: str | None = field(default=None, metadata={"covariate": True})
    proposals: int | None = None
    points: int | None = None
    null_draws: int = 10_000
    chains: int = 4
    warmup: int = 300
    draws: int = 700
    target_accept: float = 0.85
    margins: str = "flexible"
    spread: str | None = field(default=None, metadata={"formula": True})
    outliers: str = "set_aside"

    def __post_init__(self) -> None:
        require_choices(self, _CHOICES)
        require_least(self, _LEAST)
        shapes = len(self.rho_beta) == 2 and min(self.rho_beta) > 0
        require(shapes, "rho_beta", self.rho_beta, "two positive numbers, such as 2,2")
        for key in ("coefficient_sd", "scale"):
            require(0 < getattr(self, key) < float("inf"), key, getattr(self, key), "positive")
        enough = self.null_draws == 0 or self.null_draws >= 19
        require(enough, "null_draws", self.null_draws, "0, or at least 19 for p to reach 0.05")
        require(0 < self.target_accept < 1, "target_accept", self.target_accept, "between 0 and 1")
