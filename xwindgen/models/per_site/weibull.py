"""A wind generator that needs no record: a mean, a Weibull shape and an autocorrelation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import linalg, special
from scipy.stats import qmc

from xwindgen._checks import whole_number
from xwindgen.blocks import Arrays, Parameter, Period, Stretch, require_sizes, site_parameter
from xwindgen.coupling.base import Coupling, Independent
from xwindgen.coupling.factors import mix_factors
from xwindgen.kernels import weibull
from xwindgen.kernels.noise import Noise
from xwindgen.kernels.walking import knot_probabilities
from xwindgen.models.parts.one_step import Classes
from xwindgen.models.parts.recent import Recent
from xwindgen.models.parts.var import restarts
from xwindgen.models.per_site.base import Draws, PerSiteFamily
from xwindgen.records.clock import Clock

LIMITS = {"mean": (1e-6, 1e3), "shape": (0.8, 10.0), "autocorrelation": (0.0, 0.99)}
MAX_STATES = 256
NO_AUTOCORRELATION = -1.0  # asks for the decay function as it is
_RAREST = 1e-7  # by default, the chance of the last class, which is open
_WAVES = 256
_KNOTS = 65


@dataclass(frozen=True)
class Weibull:
    """`falloff` is the decay function at 0, 1, 2... classes, if it is not exponential."""

    correlation_length: float | None = None
    states: int = 64
    max_speed: float | None = None
    falloff: Sequence[float] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "states", whole_number("states", self.states, 2, MAX_STATES))
        for name in ("correlation_length", "max_speed"):
            if (value := getattr(self, name)) is not None:
                if not isinstance(value, Real) or not 0 < float(value) < np.inf:
                    unit = " km" * (name == "correlation_length")
                    raise ValueError(f"{name} must be above 0{unit}, not {value!r}.")
                object.__setattr__(self, name, float(value))
        if self.falloff is not None:
            g = np.array(self.falloff, float)
            falls = g.shape == (self.states,) and np.isfinite(g).all() and (np.diff(g) <= 0).all()
            if not (falls and g[1] > 0 and g[0] > g[-1] >= 0):
                raise ValueError(
                    "decay must be positive at 0 and 1, and fall towards 0 as the distance "
                    f"grows to {self.states - 1}, as 2.0 ** -d does. It begins {g[:4].tolist()}."
                )

    @property
    def profile(self) -> np.ndarray:
        """Minus the log of the decay function."""
        if self.falloff is None:
            return np.arange(self.states, dtype=float)
        with np.errstate(divide="ignore"):
            return np.log(self.falloff[0]) - np.log(self.falloff)

    def hazards(self, scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
        """Minus the log of the chance of exceeding each class's lower edge: (site, state)."""
        shape, number = shape[:, None].astype(float), np.arange(self.states)
        if self.max_speed is None:
            return -np.log(_RAREST) * (number / (self.states - 1)) ** shape
        # Classes that no run would ever reach are squeezed, so that their shares stay above 0.
        edges = number * (self.max_speed / self.states) / scale[:, None]
        return np.minimum(edges**shape, 25 + 5 * number / self.states)


def design(
    options: Weibull, scale: np.ndarray, shape: np.ndarray, autocorrelation: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weights (site, state) and the decay of each site's chain, and its autocorrelation."""
    given = shape, autocorrelation, scale if options.max_speed else np.ones_like(scale)
    cases, site = np.unique(np.column_stack(given), axis=0, return_inverse=True)
    hazards = options.hazards(cases[:, 2], cases[:, 0])
    hazards = np.column_stack([hazards, np.full(len(cases), np.inf)])
    shares = np.exp(-hazards[:, :-1]) * -np.expm1(-np.diff(hazards))
    order = 1 + 1 / cases[:, :1]
    mean = special.gamma(order)
    spread = np.sqrt(special.gamma(2 * order - 1) - mean**2)
    lower, upper = (np.diff(f(order, hazards)) for f in (special.gammainc, special.gammaincc))
    means = mean * np.where(hazards[:, :-1] < 1, lower, -upper) / shares  # whichever keeps digits
    found = weibull.solve(shares, (means - mean) / spread, options.profile, cases[:, 1])
    weights, decay, reached = (array[site.ravel()].astype(np.float32) for array in found)
    return weights, decay, reached


class _ByDistance(Coupling):
    """Noise with a Gaussian covariance in distance, as a sum of plane waves."""

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return {
            "position": site_parameter(("axis",), "Cartesian position in km"),
            "wavevector": Parameter(("wave", "axis"), "radians per km of each wave in the noise"),
        }

    def scores(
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
        require_sizes(sizes, state=self.options.states)

    def advance(
        self, rows: Arrays, clock: Clock, steps: np.ndarray, draws: Draws, state: Any
    ) -> tuple[np.ndarray, Any]:
        shape = rows["weibull_shape"]
        chain = rows["state_weight"], rows["decay"], self.options.profile, self._beyond(rows)
        beyond, state = weibull.walk(draws.uniform(), *chain, -1 if state is None else state)
        exponential = np.abs(np.log(beyond.clip(1e-12, 1))).astype(np.float32)
        return (rows["weibull_scale"][:, None] * exponential ** (1 / shape[:, None]))[
            :, None
        ], state

    def recall(self, sites: Arrays, recent: Recent) -> np.ndarray:
        shape = sites["weibull_shape"]
        chance = np.exp(-((recent.values[:, 0, -1].clip(0) / sites["weibull_scale"]) ** shape))
        return (self._beyond(sites)[:, 1:] > chance[:, None]).sum(1)

    def _beyond(self, sites: Arrays) -> np.ndarray:
        """The chance of exceeding the lower edge of each class: (site, state)."""
        return np.exp(-self.options.hazards(sites["weibull_scale"], sites["weibull_shape"]))

    def one_step_law(self, sites: Arrays, values: np.ndarray, steps: np.ndarray) -> Classes:
        beyond, knots = self._beyond(sites), knot_probabilities(_KNOTS)
        inside = beyond[..., None] + np.diff(beyond, append=0)[..., None] * knots
        scale, shape = (sites[f"weibull_{name}"][:, None, None] for name in ("scale", "shape"))
        quantiles = scale * np.abs(np.log(inside.clip(1e-15, 1))) ** (1 / shape)
        edges = np.hstack([quantiles[..., 0], quantiles[:, -1:, -1]])
        falloff = np.exp(-sites["decay"][:, None, None] * linalg.toeplitz(self.options.profile))
        moves = sites["state_weight"][:, None] * falloff
        moves = (moves / moves.sum(-1, keepdims=True)).astype(np.float32)
        before = np.roll(values[:, 0], 1, 1)
        classes = (before[..., None] > edges[:, None, 1:-1]).sum(-1)
        chances = moves[np.arange(len(moves))[:, None], classes]
        chances[np.isnan(before) | restarts(steps)] = np.nan
        return Classes(chances, edges, knots, quantiles, np.zeros(beyond.shape))

    def describe(self, sizes: Mapping[str, int], shared: Arrays) -> list[str]:
        return [f"chain: {sizes['state']} states, built from Weibull parameters"]

    def wavevectors(self, scale: float, shape: float, autocorrelation: float) -> np.ndarray:
        """Waves that leave a typical site's series a correlation of 1/e at the length asked.

        A chain passes on less correlation than its noise has, so the noise must reach further.
        """
        assert self.options.correlation_length
        reach = np.append(0, np.geomspace(0.1, 1.2, 12))
        typical = (np.full(len(reach), value) for value in (scale, shape, autocorrelation))
        weights, decay, _ = design(self.options, *typical)
        sites = {
            "site_id": np.arange(len(reach)),
            "position": reach[:, None] * np.eye(3)[0],
            "weibull_scale": np.full_like(decay, scale),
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
