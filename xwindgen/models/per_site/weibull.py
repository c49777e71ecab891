"""A wind generator that needs no record: a mean, a Weibull shape and an autocorrelation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from scipy.stats import qmc

from xwindgen.blocks import Arrays, Parameter, Period, Stretch, require_sizes, site_parameter
from xwindgen.coupling.base import Coupling, Independent
from xwindgen.coupling.factors import mix_factors
from xwindgen.kernels import weibull
from xwindgen.kernels.noise import Noise
from xwindgen.models.parts.recent import Recent
from xwindgen.models.per_site.base import Draws, PerSiteFamily
from xwindgen.records.clock import Clock

LIMITS = {"mean": (1e-6, 1e3), "shape": (0.8, 10.0), "autocorrelation": (0.0, 0.99)}
STATES = 64
_RAREST = 1e-7  # the chance of the last class, which is open
_WAVES = 256


@dataclass(frozen=True)
class Weibull:
    correlation_length: float | None = None


def chance_beyond(shape: np.ndarray, states: int) -> np.ndarray:
    """The chance of exceeding the lower edge of each equally wide class: (site, state)."""
    return _RAREST ** (np.linspace(0, 1, states) ** shape[:, None].astype(float))


def design(shape: np.ndarray, autocorrelation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights (site, state) and the decay (site,) of each site's chain."""
    pairs, site = np.unique(np.column_stack([shape, autocorrelation]), axis=0, return_inverse=True)
    exponent = -np.log(_RAREST) * np.linspace(0, 1, STATES) ** pairs[:, :1]
    exponent = np.column_stack([exponent, np.full(len(pairs), np.inf)])
    shares = np.exp(-exponent[:, :-1]) * -np.expm1(-np.diff(exponent))
    order = 1 + 1 / pairs[:, :1]
    mean = special.gamma(order)
    spread = np.sqrt(special.gamma(2 * order - 1) - mean**2)
    means = mean * np.diff(special.gammainc(order, exponent)) / shares
    weights, decay = weibull.solve(shares, (means - mean) / spread, pairs[:, 1])
    return weights[site.ravel()].astype(np.float32), decay[site.ravel()].astype(np.float32)


class _ByDistance(Coupling):
    """Noise with a Gaussian covariance in distance, as a sum of plane waves."""

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return {
            "position": site_parameter(("axis",), "Cartesian position in km"),
            "wavevector": Parameter(("wave", "axis"), "radians per km of each wave in the noise"),
        }

    def normal(
        self, sites: Arrays, shared: Arrays, stretch: Stretch, noise: Noise, channel: int
    ) -> np.ndarray:
        phase = sites["position"] @ shared["wavevector"].T
        loadings = np.hstack([np.cos(phase), np.sin(phase)]) / np.sqrt(phase.shape[1])
        return mix_factors(loadings[:, None], sites["site_id"], stretch, noise, channel)


class WeibullFamily(PerSiteFamily[Weibull]):
    name = "weibull"
    options_type = Weibull
    forms = ()  # it is made by from_weibull, and fits nothing

    @property
    def coupling(self) -> Coupling:
        return (_ByDistance if self.options.correlation_length else Independent)(self)

    @property
    def dynamics_parameters(self) -> Mapping[str, Parameter]:
        return {
            "weibull_scale": site_parameter((), "scale of the Weibull distribution"),
            "weibull_shape": site_parameter((), "shape of the Weibull distribution"),
            "decay": site_parameter((), "fall in the log-odds of a move with each class crossed"),
            "state_weight": site_parameter(("state",), "weight of moves into each class"),
        }

    @property
    def dynamics_min_steps(self) -> int:
        return 0

    @property
    def warmup(self) -> int:
        return 500  # each site starts in its stationary law, but the sites must fall into step

    def fit_dynamics(self, values: np.ndarray, steps: np.ndarray) -> Arrays:
        raise TypeError("A Weibull model is made by from_weibull(), not fitted.")

    def check_dynamics(self, sizes: Mapping[str, int]) -> None:
        require_sizes(sizes, state=STATES)

    def advance(
        self, rows: Arrays, clock: Clock, steps: np.ndarray, draws: Draws, state: Any
    ) -> tuple[np.ndarray, Any]:
        shape = rows["weibull_shape"]
        chain = rows["state_weight"], rows["decay"], chance_beyond(shape, STATES)
        beyond, state = weibull.walk(draws.uniform(), *chain, -1 if state is None else state)
        exponential = np.abs(np.log(beyond.clip(1e-12, 1))).astype(np.float32)
        return (rows["weibull_scale"][:, None] * exponential ** (1 / shape[:, None]))[
            :, None
        ], state

    def recall(self, sites: Arrays, recent: Recent) -> np.ndarray:
        shape = sites["weibull_shape"]
        chance = np.exp(-((recent.values[:, 0, -1].clip(0) / sites["weibull_scale"]) ** shape))
        return (chance_beyond(shape, STATES)[:, 1:] > chance[:, None]).sum(1)

    def describe(self, sizes: Mapping[str, int], shared: Arrays) -> list[str]:
        return [f"chain: {sizes['state']} states, built from Weibull parameters"]

    def wavevectors(self, shape: float, autocorrelation: float) -> np.ndarray:
        """Waves that leave a typical site's series a correlation of 1/e at the length asked.

        A chain passes on less correlation than its noise has, so the noise must reach further.
        """
        assert self.options.correlation_length
        reach = np.append(0, np.geomspace(0.1, 1.2, 12))
        weights, decay = design(np.full(len(reach), shape), np.full(len(reach), autocorrelation))
        sites = {
            "site_id": np.arange(len(reach)),
            "position": reach[:, None] * np.eye(3)[0],
            "weibull_scale": np.ones_like(decay),
            "weibull_shape": np.full_like(decay, shape),
            "decay": decay,
            "state_weight": weights,
        }
        # Evenly spread draws, with which the waves' covariance is near exp(-distance^2).
        unit = np.sqrt(2) * special.ndtri(qmc.Halton(3, scramble=False).random(_WAVES + 1)[1:])
        run = Period(self.clock, np.arange(60_000), None)
        series = self.run(sites, {"wavevector": unit}, run, [Noise(2**63, 0)], self.coupling)
        found = np.minimum.accumulate(np.corrcoef(series[0, :, 0])[0])
        return unit * np.interp(-np.exp(-1), -found, reach) / self.options.correlation_length
