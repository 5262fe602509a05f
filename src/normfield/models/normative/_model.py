"""The model. For subject i at visit t, the vector of regions is (Korley 2026, equation 3)

    y_it = B' x_it + (b_i 1 + u_i) + e_it
           effects    lasting        noise

The lasting part has the covariance K, and the noise N; each is a sum of fields. ``map`` is the
lasting field u, which is reported as the subject's deviation map. The five models differ only in
these lists. To add a part, write one class and name it in a list.
"""

from dataclasses import dataclass, replace

from normfield.models.normative._data import Array, Encoding
from normfield.models.normative._effects import Covariates, Effect, SharedEffect
from normfield.models.normative._equation import Equation
from normfield.models.normative._fields import Car, PerRegion, Rescaled, Rho, Shared, White
from normfield.models.normative._graph import Graph
from normfield.models.normative._parts import BetaPrior, NormalPrior, Prior, ScalePrior
from normfield.models.normative._settings import Settings
from normfield.models.normative._sites import SiteOffsets, SiteScales
from normfield.space import Space

# A part of the noise is kept away from 0, where the posterior would have a long, curved tail that
# changes no score. A visit's field with rho near 0 would be white noise again.
_LOG_SHARE_OF_NOISE = NormalPrior(-0.5, 1.0)
_LOGIT_VISIT_RHO = NormalPrior(2.0, 1.0)


@dataclass(frozen=True)
class Context:
    """What a model's parts depend on.

    Attributes:
        space: The regions and their graph.
        settings: The priors' numbers.
        repeated: Whether any subject has a second visit.
        covariates, levels, sites: The columns of x for the formula, a shared effect and the sites.
        lasting_variance, noise_variance: (regions,) Those that ``extended`` is fitted to follow.
        visits: How many are fitted, which only sets the units of some coordinates.
    """

    space: Space
    settings: Settings
    repeated: bool
    covariates: int = 1
    levels: int = 0
    sites: int = 0
    lasting_variance: Array = None
    noise_variance: Array = None
    visits: int = 1

    @classmethod
    def of(cls, space: Space, settings: Settings, encoding: Encoding, repeated: bool) -> "Context":
        """With the columns that an encoding makes."""
        sizes = len(encoding.design.names), len(encoding.levels), len(encoding.sites)
        return cls(space, settings, repeated, *sizes)

    @property
    def prior(self) -> ScalePrior:
        """The prior of an SD."""
        return ScalePrior(self.settings.scale, self.settings.scale_prior == "half_normal")


def independent(c: Context) -> Equation:
    """Equation 14: noise alone."""
    return _equation(c, lasting=(), noise=(White("sigma", c.prior),))


def longitudinal(c: Context) -> Equation:
    """Equation 15: also an intercept for each subject."""
    return _equation(c, lasting=(Shared("sigma_b", c.prior),), noise=(White("sigma", c.prior),))


def spatial(c: Context) -> Equation:
    """Equations 1 and 16: also a spatial map for each subject."""
    b, u = Shared("sigma_b", c.prior), _map(c, c.prior)
    return _equation(c, lasting=(b, u), noise=(White("sigma", c.prior),), map=(u,))


def regionwise(c: Context) -> Equation:
    """A random intercept and a noise in each region apart."""
    u = PerRegion("map_scale")
    equation = _equation(c, lasting=(u,), noise=(PerRegion("noise_scale"),), map=(u,))
    return replace(equation, sites=SiteScales(c.sites))  # what cannot be told apart is all noise


def extended(c: Context) -> Equation:
    """``spatial``, with noise that regions share within a scan, and each region's own variances."""
    b, u = Shared("sigma_b", c.prior), _map(c, c.prior if c.repeated else _LOG_SHARE_OF_NOISE)
    white, shared, smooth = _noise_of_a_scan(c)
    return _equation(
        c,
        lasting=(Rescaled("map_scale", (b, u), c.lasting_variance),),
        noise=(Rescaled("noise_scale", (white, *shared, *smooth), c.noise_variance),),
        map=(Rescaled("map_scale", (u,)),),
        flat=True,
    )


def extended_format_1(c: Context) -> Equation:
    """``extended`` as files of format 1 hold it: the scales leave out the shared fields."""
    b, u = Shared("sigma_b", c.prior), Rescaled("map_scale", (_map(c, c.prior),))
    white, shared, smooth = _noise_of_a_scan(c)
    noise = Rescaled("noise_scale", (white, *smooth)), *shared
    return _equation(c, lasting=(b, u), noise=noise, map=(u,))


MODELS = {
    model.__name__: model for model in (independent, longitudinal, spatial, regionwise, extended)
}


def _map(c: Context, prior: Prior) -> Car:
    """The field u. With one visit each, the data see it only summed with the noise."""
    graph, rho = Graph.of(c.space), None
    if graph.values.any():
        rho = Rho("rho", graph.least_rho, BetaPrior(*c.settings.rho_beta), c.settings.rho)
    return Car("tau_u", prior, graph, rho, with_white=not c.repeated)


def _noise_of_a_scan(c: Context) -> tuple[White, list[Shared], list[Car]]:
    """White noise; with repeated visits, a shared field; and with a graph too, a smooth one."""
    graph, rho = Graph.of(c.space), Rho("rho_v", 0.0, _LOGIT_VISIT_RHO)
    shared = Shared("sigma_v", _LOG_SHARE_OF_NOISE, relative=True)
    smooth = Car("tau_v", _LOG_SHARE_OF_NOISE, graph, rho, with_white=True)
    return (
        White("sigma", replace(c.prior, whole=True)),
        [shared] if c.repeated else [],
        [smooth] if c.repeated and graph.values.any() else [],
    )


def _equation(
    c: Context, lasting: tuple, noise: tuple, map: tuple = (), flat: bool = False
) -> Equation:
    """Add what all the models have: covariates, and any shared effect and sites."""
    effects: list[Effect] = [Covariates(c.covariates, None if flat else c.settings.coefficient_sd)]
    if c.levels:
        effects.append(SharedEffect(c.levels, c.prior, error=(c.levels / c.visits) ** 0.5))
    if c.sites:
        effects.append(SiteOffsets(c.sites, c.settings.scale))
    sites = SiteScales(c.sites, stretch=bool(c.sites) and not c.repeated)
    return Equation(len(c.space), tuple(effects), lasting, noise, map, sites)
