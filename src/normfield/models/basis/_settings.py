"""The keys of ``--option`` for ``--model basis``."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from normfield._errors import InputError
from normfield.models._limits import ignored, require, require_choices, require_least

_CHOICES = {
    "basis": ("auto", "bisquare", "atlas", "ica", "icp", "maps"),
    "engine": ("empirical", "gibbs"),
    "covariance": ("full", "diagonal"),
    "ranking": ("relevance", "forward"),
    "centre": ("grand", "voxel"),
}
_LEAST = {
    "smooth": 0,
    "order": 2,
    "keep": 0,
    "chains": 2,
    "warmup": 0,
    "draws": 10,
    "splits": 0,
    "folds": 2,
    "iterations": 1,
    "ica_iterations": 1,
}


@dataclass(frozen=True, eq=False)
class Settings:
    """Choices of basis, engine, cross-validation and classifier.

    Attributes:
        basis: bisquare, atlas, ica, icp or maps. auto is maps if maps are given, icp if series
            are, and otherwise bisquare.
        maps: A 4-D image of basis functions or atlas probabilities, or a 3-D image of labels.
        series: 4-D resting series, for ica and icp.
        radii: Bisquare radii, in the coordinates' units. By default, three that suit the mask.
        order: The number of ica components, or the highest icp order.
        ica_iterations: The most iterations of one ICA.
        smooth: The FWHM of a Gaussian that smooths the basis, in the coordinates' units.
        constant: Add a function that is 1 everywhere. By default it is added, unless the given
            maps will all be kept and already combine to a constant.
        ranking: Order the functions forward, each by what it adds to those before it, or by
            relevance, as the paper does.
        keep: How many of the leading functions the model keeps; 0 keeps all.
        centre: Subtract the grand mean, or each voxel's mean.
        engine: empirical (Bayes, with ARD) or gibbs (full Bayes).
        iterations: The most iterations of empirical Bayes.
        hyperprior: Keep empirical Bayes from giving vast variances to functions that the data
            barely determine. The paper has none.
        covariance: The weights' covariance under gibbs: full or diagonal.
        chains: Gibbs chains.
        warmup: Discarded Gibbs draws a chain.
        draws: Kept Gibbs draws a chain.
        splits: Random splits of the voxels for each fraction; 0 skips cross-validation.
        fractions: The shares of voxels to train on.
        classify: A column of class labels to predict from the weights.
        classes: The negative and the positive class, if the column has more than two.
        folds: Folds of the classifier's cross-validation.
    """

    basis: str = "auto"
    maps: np.ndarray | None = field(default=None, metadata={"load": "maps"})
    series: Sequence[np.ndarray] = field(default=(), metadata={"load": "series"})
    radii: tuple[float, ...] = ()
    order: int = 30
    ica_iterations: int = 200
    smooth: float = 0.0
    constant: bool | None = None
    ranking: str = "forward"
    keep: int = 50
    centre: str = "grand"
    engine: str = "empirical"
    iterations: int = 2000
    hyperprior: bool = True
    covariance: str = "full"
    chains: int = 4
    warmup: int = 200
    draws: int = 1000
    splits: int = 0
    fractions: tuple[float, ...] = (0.1, 0.2, 0.5)
    classify: str | None = None
    classes: tuple[str, ...] = ()
    folds: int = 10

    def __post_init__(self) -> None:
        require_choices(self, _CHOICES)
        require_least(self, _LEAST)
        require(self.smooth < np.inf, "smooth", self.smooth, "finite")
        require(all(0 < r < np.inf for r in self.radii), "radii", self.radii, "positive lengths")
        shares = len(self.fractions) > 0 and all(0 < share < 1 for share in self.fractions)
        require(shares, "fractions", self.fractions, "shares between 0 and 1")
        if self.classes and not len(self.classes) == len(set(self.classes)) == 2:
            raise InputError("The option classes takes two different labels: NEGATIVE,POSITIVE.")
        if self.classes and self.classify is None:
            raise InputError("The option classes needs --option classify=COLUMN.")
        if self.covariance != "full" and self.engine != "gibbs":
            raise InputError("The option covariance needs --option engine=gibbs.")
        self._check_sources()

    @property
    def kind(self) -> str:
        """The basis, with ``auto`` decided."""
        if self.basis != "auto":
            return self.basis
        return "maps" if self.maps is not None else "icp" if len(self.series) else "bisquare"

    def unused(self) -> list[str]:
        """Sentences on the options that were changed, and that the other choices make idle."""
        conditions = (
            (("chains", "warmup", "draws"), self.engine == "gibbs", "engine=gibbs"),
            (("order", "ica_iterations"), self.kind in ("ica", "icp"), "basis=ica or icp"),
            (("fractions",), self.splits > 0, "splits=N"),
            (("folds",), self.classify is not None, "classify=COLUMN"),
        )
        return [
            note
            for keys, applies, needed in conditions
            for note in ignored(self, keys, not applies, f"only --option {needed} uses")
        ]

    def _check_sources(self) -> None:
        sources = {
            "maps": (self.maps is not None, ("atlas", "maps")),
            "series": (len(self.series) > 0, ("ica", "icp")),
            "radii": (len(self.radii) > 0, ("bisquare",)),
        }
        for key, (given, users) in sources.items():
            if given and self.kind not in users:
                raise InputError(
                    f"The {self.kind} basis does not use the option {key}. "
                    f"Leave it out, or give --option basis={' or '.join(users)}."
                )
            if not given and self.kind in users and key != "radii":
                raise InputError(f"The {self.kind} basis needs --option {key}=IMAGE.")
