"""The options of ``--model stgp``."""

from dataclasses import dataclass

from normfield.models._limits import ignored, require, require_choices, require_least

_CHOICES = {
    "curves": ("auto", "dense", "sparse"),
    "clock": ("auto", "absolute", "elapsed"),
    "covariance": ("gneiting", "autoregressive", "independent"),
    "calibration": ("full", "scale"),
}
_LEAST = {
    "knots": 0,
    "degree": 0,
    "grid_points": 2,
    "components": 0,
    "max_components": 1,
    "clusters": 1,
    "max_clusters": 1,
    "block": 2,
    "reml_blocks": 1,
    "folds": 1,
}


@dataclass(frozen=True)
class Settings:
    """The choices of each stage.

    Attributes:
        smooth: The covariate in which the mean is a spline; None means the visit's time.
        knots: The spline's equal intervals; 0 gives a straight line.
        curves: How individual curves are estimated: ``dense`` smooths over space and time,
            ``sparse`` smooths over space and fits random effects in time.
        clock: Whether the components follow the ``absolute`` time or the time ``elapsed``
            since a subject's first visit.
        bandwidths: Spatial bandwidths for GCV to choose from, in spacings between locations.
        time_bandwidths: The same in time, in gaps between visits.
        degree: The degree of the random polynomial of ``sparse`` curves.
        grid_points: The most times at which the components are held.
        components: How many components to keep; None keeps enough to reach ``explained``.
        clusters: How many clusters to seek; None chooses by BIC, up to ``max_clusters``.
        penalties: L1 penalties for BIC to choose from, in standard errors of a cluster's mean.
        covariance: The local covariance within a cluster.
        block: The most locations that are factorised together.
        reml_blocks: The most blocks in one cluster's likelihood.
        folds: Folds of subjects that give stage III held-out residuals; 1 uses fitted ones.
        calibration: What held-out forecasts may correct: with ``full`` the forecast and its SD,
            and with ``scale`` only one factor on all SDs.
    """

    smooth: str | None = None
    knots: int = 6
    curves: str = "auto"
    clock: str = "auto"
    bandwidths: tuple[float, ...] = (1.5, 2.0, 3.0, 4.0)
    time_bandwidths: tuple[float, ...] = (0.25, 0.5, 1.0, 2.0)
    degree: int = 1
    grid_points: int = 5
    components: int | None = None
    explained: float = 0.9
    max_components: int = 20
    clusters: int | None = None
    max_clusters: int = 32
    penalties: tuple[float, ...] = (0.5, 1.0, 2.0)
    covariance: str = "gneiting"
    block: int = 64
    reml_blocks: int = 32
    folds: int = 5
    calibration: str = "full"

    def __post_init__(self) -> None:
        require_choices(self, _CHOICES)
        require_least(self, _LEAST)
        for key, floor in (("bandwidths", 1), ("time_bandwidths", 0)):
            values = getattr(self, key)
            valid = len(values) > 0 and all(floor < v < float("inf") for v in values)
            require(valid, key, values, f"one or more numbers above {floor}")
        valid = len(self.penalties) > 0 and all(0 <= p < float("inf") for p in self.penalties)
        require(valid, "penalties", self.penalties, "one or more numbers, none negative")
        require(0 < self.explained <= 1, "explained", self.explained, "above 0 and at most 1")
        require(self.block <= 1024, "block", self.block, "at most 1024")

    @property
    def scale_only(self) -> bool:
        """Whether the forecast is the paper's own. Its two baselines, with no kriging, stay so."""
        return self.calibration == "scale" or self.covariance == "independent"

    def unused(self) -> list[str]:
        """Sentences on the options that were changed, and that the other choices make idle."""
        partition = ("clusters", "max_clusters", "penalties", "reml_blocks", "calibration")
        conditions = (
            (partition, self.covariance == "independent", "covariance=independent"),
            (("explained", "max_components"), self.components is not None, "components=N"),
            (("calibration",), self.folds == 1, "folds=1"),
            (("degree",), self.curves == "dense", "curves=dense"),
            (("time_bandwidths",), self.curves == "sparse", "curves=sparse"),
        )
        return [
            note
            for keys, idle, choice in conditions
            for note in ignored(self, keys, idle, f"--option {choice} does not use")
        ]
