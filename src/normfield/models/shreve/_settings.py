"""The options of ``--model shreve``."""

from dataclasses import dataclass

from normfield.inference import SMOOTHNESS
from normfield.models._limits import ignored, require_choices, require_least

PAPER_SMOOTHNESS = 0.5
_CHOICES: dict[str, tuple] = {"smoothness": SMOOTHNESS, "priors": ("scaled", "paper")}
_LEAST = {"chains": 1, "cores": 0, "warmup": 10, "draws": 10, "outlier_slope": 0, "outlier_jump": 0}


@dataclass(frozen=True)
class Settings:
    """The keys of ``--option``.

    Attributes:
        smoothness: Of every Matérn process: 0.5, 1.5 or 2.5. By default the data choose it, unless
            the priors are the paper's or there are no visit effects; it is then the paper's 0.5.
        population_noise: Whether the population's log noise SD varies over locations.
        subject_noise: Whether each subject has a field of log noise SDs.
        visit_effects: Whether each visit has a spatially correlated error.
        global_effects: Whether that error also has a part that is the same at all locations, as
            then do the subjects' intercepts and slopes if their smoothness is above 0.5. The paper
            has none, so by default they do unless the priors are the paper's.
        priors: ``scaled`` to the data, or those of the ``paper``, for micrometres and years.
        chains: How many chains run.
        cores: How many of them run at once; 0 uses all the cores that the process is allowed.
        warmup: Tuning iterations of each chain.
        draws: Kept iterations of each chain.
        outliers: Whether to remove outliers by the paper's rule.
        outlier_slope: The rule's limit on the slope between consecutive visits.
        outlier_jump: The rule's limit on the difference between consecutive visits.
        outlier_zeros: Whether the rule also removes values of exactly zero.
    """

    smoothness: float | None = None
    population_noise: bool = True
    subject_noise: bool = True
    visit_effects: bool = True
    priors: str = "scaled"
    chains: int = 4
    cores: int = 0
    warmup: int = 150
    draws: int = 750
    outliers: bool = False
    outlier_slope: float = 24.0
    outlier_jump: float = 5.0
    outlier_zeros: bool = True
    global_effects: bool | None = None

    def __post_init__(self) -> None:
        require_choices(self, _CHOICES)
        require_least(self, _LEAST)

    @property
    def with_global(self) -> bool:
        """``global_effects``, with its default filled in."""
        return self.priors != "paper" if self.global_effects is None else self.global_effects

    @property
    def chooses_smoothness(self) -> bool:
        """Whether the data are to choose the smoothness."""
        return self.smoothness is None and self.visit_effects and self.priors != "paper"

    def unused(self) -> list[str]:
        """Sentences on the options that were changed, and that the other choices make idle."""
        rule = ("outlier_slope", "outlier_jump", "outlier_zeros")
        no_global = not self.visit_effects and self.smoothness in (None, PAPER_SMOOTHNESS)
        return [
            *ignored(self, rule, not self.outliers, "only --option outliers=true uses"),
            *ignored(self, ["global_effects"], no_global, "needs visit_effects"),
        ]
