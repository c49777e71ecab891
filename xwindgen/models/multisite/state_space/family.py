"""The state-space model as the engine sees it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from xwindgen._checks import listing
from xwindgen.blocks import Arrays, Parameter, Stretch, require_sizes, site_parameter
from xwindgen.kernels.autoregression import second_order
from xwindgen.kernels.noise import Noise, Stream
from xwindgen.margins import power
from xwindgen.margins.seasons import with_cycles
from xwindgen.models.multisite.base import MultisiteFamily, Solution
from xwindgen.models.multisite.state_space import estimation, geometry
from xwindgen.models.multisite.state_space.filtering import (
    BOUND,
    LAGS,
    Filtered,
    Latent,
    Observations,
    System,
)
from xwindgen.models.multisite.state_space.noise import FullNoise, SpatialNoise
from xwindgen.models.multisite.state_space.options import StateSpace
from xwindgen.models.parts.settling import lag_memory
from xwindgen.records.clock import Clock
from xwindgen.records.record import Record

_PARAMETERS = {
    "rho": Parameter((), "lag-1 autocorrelation of the regional wind"),
    "partial_rho": Parameter((), "its partial autocorrelation at lag 2"),
    "loadings": site_parameter(("lag",), "weight of the regional wind at t + 1, t and t - 1"),
    "noise_covariance": Parameter(("series", "other_series"), "covariance of the sites' own noise"),
}
_MEMORY = {"noise_memory": Parameter(("series",), "lag-1 autocorrelation of each site's noise")}
_DECODED = {
    "regional_wind": Parameter(("time",), "expected regional wind, of unit variance"),
    "forecast": site_parameter(("time",), "median forecast from the steps before"),
    "mspe": site_parameter((), "variance of the forecast's error, as a share of the record's"),
    "log_likelihood": Parameter((), "log-likelihood of the transformed record"),
}
_MAX_SITES = 100
_STEPS_PER_SITE = 10
_FEWEST_SITES = 3  # three loadings can be told apart only if they are linearly independent
_NOISE_FLOOR = 1e-6  # of the sites' mean variance
_AT_BOUND = BOUND - 1e-4  # EM slows down as it comes near
_MOST_CANCELLING = 10  # the loadings' sum of squares, over the variance that they explain


class State(NamedTuple):
    """The regional wind one step ahead and at the last step, and the sites' last noise."""

    wind: np.ndarray
    noise: np.ndarray


class StateSpaceFamily(MultisiteFamily[StateSpace]):
    name = "state_space"
    options_type = StateSpace
    forms = ("speed", "scalar")
    selectable = ("method", "noise", "loadings", "order", "noise_order")
    positions = np.zeros((0, 2))

    @property
    def dynamics_parameters(self) -> Mapping[str, Parameter]:
        return _PARAMETERS | (_MEMORY if self.options.noise_order else {})

    @classmethod
    def migrate_options(cls, options: dict[str, Any], version: int) -> dict[str, Any]:
        return {"noise_order": 0} | options

    @classmethod
    def comparable(cls, candidates: list[StateSpace], steps: int) -> list[StateSpace]:
        """Each order of the noise explains other values, so it must be known beforehand."""
        return [replace(c, noise_order=0) if c.noise_order == "auto" else c for c in candidates]

    @property
    def lags(self) -> int:
        return int(self.options.noise_order == 1)

    @property
    def decoded(self) -> Mapping[str, Parameter]:
        return _DECODED

    @property
    def _placed(self) -> bool:
        return self.options.noise != "full" or self.options.loadings != "free"

    def bind(self, record: Record, data: Mapping[str, Any]) -> None:
        super().bind(record, data)
        if self._placed:
            self.positions = geometry.site_positions(record, self.options.coordinates)

    def steps_needed(self, sites: int) -> float:
        return _STEPS_PER_SITE * (sites + 5) if sites <= _MAX_SITES else np.inf

    def joint_sites(self, shared: Arrays) -> int:
        return shared["noise_covariance"].shape[-1]

    def check_dynamics(self, sizes: Mapping[str, int], shared: Arrays) -> None:
        require_sizes(sizes, lag=LAGS)
        if (np.abs([shared["rho"], shared["partial_rho"]]) >= 1).any():
            raise ValueError("'rho' and 'partial_rho' must lie between -1 and 1")
        if (np.abs(shared.get("noise_memory", 0)) >= 1).any():
            raise ValueError("'noise_memory' must lie between -1 and 1")
        np.linalg.cholesky(shared["noise_covariance"])

    def fit_dynamics(self, anomalies: np.ndarray, steps: np.ndarray, ids: np.ndarray) -> Solution:
        options, series = self.options, anomalies[:, 0]
        remembers = options.noise_order == 1
        record = Observations(series, steps, paired=remembers or self.skipped > 0)
        solution = self._solve(record, ids, remembers=remembers)
        automatic = options.noise_order == "auto" and options.method == "em"
        if automatic and _is_degenerate(system_of(solution.parameters)):
            record = Observations(series, steps, paired=True)
            if record.seen.any(0).all():
                return self._solve(record, ids, remembers=True)
        return solution

    def _solve(self, record: Observations, ids: np.ndarray, *, remembers: bool) -> Solution:
        if not record.seen.any(0).all():
            raise ValueError(
                "A site has no two values in a row, so its noise's memory cannot be fitted. Drop "
                "that site, or use noise_order=0."
            )
        options, seen = self.options, record.seen[record.pattern]
        basis, noise = self._structure(ids, float(record.values.var(where=seen)))
        terms = options.order, basis, noise
        if remembers:
            start = estimation.start_with_memory(record, *terms)
            estimate = estimation.maximise_likelihood(record, start, *terms)
        else:
            estimate = estimation.match_moments(record, *terms)
            if options.method == "em":
                estimate = estimation.maximise_likelihood(record, estimate.system, *terms)
        latent, loadings, covariance, memory = estimate.system
        fitted = {
            "rho": np.array(latent.rho),
            "partial_rho": np.array(latent.partial),
            "loadings": loadings,
            "noise_covariance": covariance,
        }
        if options.noise_order:
            fitted["noise_memory"] = np.zeros(len(ids)) if memory is None else memory
        size = options.order + LAGS * basis.shape[1] + noise.size + remembers * len(ids)
        count = int(record.counts @ record.seen.any(1))
        return Solution(fitted, estimate.trace[-1], size, count, estimate.converged)

    def _structure(self, ids: np.ndarray, variance: float) -> tuple[np.ndarray, estimation.Noise]:
        if len(ids) < _FEWEST_SITES:
            raise ValueError(
                f"The 'state_space' model needs {_FEWEST_SITES} sites to tell its three lags "
                f"apart, and the record has {len(ids)}. Add sites, or use model='msvar' or 'msar'."
            )
        if self._placed and not np.isfinite(self.positions[ids]).all():
            raise ValueError(
                "Some sites have no position. Drop them, or use noise='full' and loadings='free'."
            )
        free = self.options.loadings == "free"
        basis = np.eye(len(ids)) if free else geometry.quadratic_basis(self.positions[ids])
        if self.options.noise == "full":
            return basis, FullNoise(len(ids), _NOISE_FLOOR * variance)
        return basis, SpatialNoise(self.options.noise, self.positions[ids])

    def memory(self, fitted: Arrays) -> float:
        """A run starts at its mean. What it lacks is variance, which returns twice as fast."""
        own = np.abs(fitted.get("noise_memory", 0)).max()
        return float(max(lag_memory(latent_of(fitted).coefficients[:, None]), own)) ** 2

    def advance(
        self, fitted: Arrays, stretch: Stretch, noise: Noise, state: State | None
    ) -> tuple[Arrays, State]:
        latent, when = latent_of(fitted), (stretch.first, stretch.length)
        factor = np.linalg.cholesky(fitted["noise_covariance"]).astype(np.float32)
        past, last = state or State(np.zeros(2), np.zeros(len(factor)))
        shocks = noise.normal(Stream.MODE, np.arange(1), *when)[0]
        shocks *= np.sqrt(latent.innovation_variance)
        ahead, end = second_order(shocks, latent.coefficients, past)
        wind = np.concatenate([past[::-1], ahead], dtype=np.float32)
        own = factor @ noise.normal(Stream.SITE, np.arange(len(factor)), *when)
        if np.any(memory := fitted.get("noise_memory", 0)):
            own, _ = second_order(own, np.outer(memory, [1, 0]), np.outer(last, [1, 0]))
        states = np.stack([wind[2:], wind[1:-1], wind[:-2]])
        return {"series": own, "states": states}, State(end, own[:, -1].astype(float))

    def compose(self, fitted: Arrays, series: np.ndarray, driver: Arrays) -> np.ndarray:
        return series + (fitted["loadings"] @ driver["states"])[:, None]

    def decode_dynamics(self, fitted: Arrays, anomalies: np.ndarray, steps: np.ndarray) -> Arrays:
        record, filtered, expected = _predict(system_of(fitted), anomalies[:, 0], steps)
        results = {
            "regional_wind": filtered.means[:, 1],
            "forecast": fitted["centre"] + expected,
        }
        if record.seen.any():
            results["log_likelihood"] = np.array(filtered.log_likelihood)
        return results

    def predict_dynamics(
        self, fitted: Arrays, anomalies: np.ndarray, steps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        system = system_of(fitted)
        record, filtered, expected = _predict(system, anomalies[:, 0], steps)
        unknown = np.einsum("si,tij,sj->st", system.design, filtered.uncertainty, system.design)
        spread = np.sqrt(unknown + system.noise.diagonal()[:, None])
        weights = np.where(record.seen[record.pattern].T, 1, np.nan)
        return weights[None], expected[None, :, None], spread[None, :, None, None]

    def finish_decoding(self, results: Arrays, sites: Arrays, shared: Arrays, steps: Any) -> Arrays:
        powers = np.full(len(sites["limits"]), shared["power"])
        even = power.untransform(results["forecast"][:, None], powers, sites["limits"])
        forecast = with_cycles(sites, even, self.clock, steps)[:, 0]
        if "floor" in sites:
            forecast = np.maximum(forecast, sites["floor"][:, None])
        actual = np.ma.masked_invalid(sites["values"][:, 0].astype(float))
        mspe = ((actual - forecast).var(1) / actual.var(1)).filled(np.nan)
        return results | {"forecast": forecast, "mspe": mspe}

    def filter_states(
        self, shared: Arrays, clock: Clock, steps: np.ndarray, noises: Sequence[Noise]
    ) -> list[State]:
        """Draws of the regional wind from the Kalman filter's law at the last step."""
        fitted = self.in_month(shared, int(self.months.masks(clock, steps[-1:]).argmax()))
        system = system_of(fitted | {"loadings": shared["initial_loadings"]})
        anomalies = shared["initial_anomalies"][:, 0]
        filtered = _predict(system, anomalies, steps)[1]
        factor = np.linalg.cholesky(filtered.covariances[-1, :LAGS, :LAGS] + 1e-9 * np.eye(LAGS))
        states = []
        for noise in noises:
            numbers = np.arange(LAGS + len(anomalies))
            normal = noise.normal(Stream.INITIAL, numbers, steps[-1], 1)[:, 0]
            wind = filtered.means[-1, :LAGS] + factor @ normal[:LAGS]
            own = anomalies[:, -1] - system.loadings @ wind
            states.append(State(wind[:2], _completed(own, system, normal[LAGS:])))
        return states

    def describe(self, sizes: Mapping[str, int], shared: Arrays) -> list[str]:
        rho = ", ".join(f"{value:.2f}" for value in shared["rho"].ravel())
        lines = [f"regional wind: lag-1 autocorrelation {rho}"]
        if (memory := shared.get("noise_memory", np.zeros(1))).any():
            lines.append(
                f"sites' own noise: lag-1 autocorrelation {memory.min():.2f} to {memory.max():.2f}"
            )
        return [*lines, *super().describe(sizes, shared)]

    def concerns(self, shared: Arrays) -> list[str]:
        names = ("rho", "partial_rho", "noise_memory")
        stuck = [name for name in names if np.abs(shared.get(name, 0)).max() >= _AT_BOUND]
        if not stuck:
            return []
        remedy = "Take out any trend"
        if self.options.noise_order == 0 or self.options.method == "gmm":
            remedy = "Try noise_order=1 with method='em'"
        elif self.months.separate:
            remedy = "Try season='harmonic'"
        return [
            f"The fit ended with {listing(stuck)} at the bound of {BOUND}, so the model may have "
            f"the wrong persistence, and its loadings no meaning. {remedy}, or use model='msvar'."
        ]


def latent_of(fitted: Arrays) -> Latent:
    return Latent(float(fitted["rho"]), float(fitted["partial_rho"]))


def system_of(fitted: Arrays) -> System:
    memory = fitted["noise_memory"] if np.any(fitted.get("noise_memory", 0)) else None
    return System(latent_of(fitted), fitted["loadings"], fitted["noise_covariance"], memory)


def _is_degenerate(system: System) -> bool:
    """Whether the regional wind is nearly a random walk, or is seen through loadings that cancel.

    That is how it stands in for a memory that belongs to the sites.
    """
    explained = np.trace(system.loadings @ system.latent.stationary @ system.loadings.T)
    cancelling = np.square(system.loadings).sum() > _MOST_CANCELLING * explained
    return bool(cancelling or np.abs(system.latent).max() >= _AT_BOUND)


def _predict(
    system: System, anomalies: np.ndarray, steps: np.ndarray
) -> tuple[Observations, Filtered, np.ndarray]:
    """Filter `anomalies` (site, time). Also gives the mean of each, given the steps before."""
    record = Observations(anomalies, steps, system.memory is not None)
    filtered = record.filter(system)
    expected = system.loadings @ filtered.predicted[:, :LAGS].T
    if system.memory is not None:
        own = np.roll(anomalies, 1, 1) - system.loadings @ filtered.predicted[:, 1:].T
        expected += np.where(np.isnan(own) | record.restart, 0, system.memory[:, None] * own)
    return record, filtered, expected


def _completed(own: np.ndarray, system: System, normal: np.ndarray) -> np.ndarray:
    """The sites' noise at one step, with what is missing drawn given the rest."""
    if system.memory is None:
        return np.zeros(len(own))
    seen, covariance = ~np.isnan(own), system.noise / (1 - np.outer(system.memory, system.memory))
    free = np.linalg.cholesky(covariance) @ normal
    return free + covariance[:, seen] @ np.linalg.solve(
        covariance[seen][:, seen], (own - free)[seen]
    )
