"""The state-space model as the engine sees it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from xwindgen.blocks import Arrays, Parameter, Stretch, require_sizes, site_parameter
from xwindgen.kernels.autoregression import second_order
from xwindgen.kernels.kalman import STATE
from xwindgen.kernels.noise import Noise, Stream
from xwindgen.margins import power
from xwindgen.margins.seasons import with_cycles
from xwindgen.models.multisite.base import MultisiteFamily, Solution
from xwindgen.models.multisite.state_space import estimation, geometry
from xwindgen.models.multisite.state_space.filtering import Latent, Observations, System
from xwindgen.models.multisite.state_space.noise import FullNoise, SpatialNoise
from xwindgen.models.multisite.state_space.options import StateSpace
from xwindgen.records.clock import Clock
from xwindgen.records.record import Record

_PARAMETERS = {
    "rho": Parameter((), "lag-1 autocorrelation of the regional wind"),
    "partial_rho": Parameter((), "its partial autocorrelation at lag 2"),
    "loadings": site_parameter(("lag",), "weight of the regional wind at t + 1, t and t - 1"),
    "noise_covariance": Parameter(("series", "other_series"), "covariance of the sites' own noise"),
}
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


class StateSpaceFamily(MultisiteFamily[StateSpace]):
    name = "state_space"
    options_type = StateSpace
    forms = ("speed", "scalar")
    selectable = ("method", "noise", "loadings", "order")
    positions = np.zeros((0, 2))

    @property
    def dynamics_parameters(self) -> Mapping[str, Parameter]:
        return _PARAMETERS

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
        require_sizes(sizes, lag=STATE)
        if (np.abs([shared["rho"], shared["partial_rho"]]) >= 1).any():
            raise ValueError("'rho' and 'partial_rho' must lie between -1 and 1")
        np.linalg.cholesky(shared["noise_covariance"])

    def fit_dynamics(self, anomalies: np.ndarray, steps: np.ndarray, ids: np.ndarray) -> Solution:
        options, record = self.options, Observations(anomalies[:, 0], steps)
        basis, noise = self._structure(ids, float(np.nanvar(anomalies)))
        estimate = estimation.match_moments(record, options.order, basis, noise)
        if options.method == "em":
            estimate = estimation.maximise_likelihood(
                record, estimate.system, options.order, basis, noise
            )
        latent, loadings, covariance = estimate.system
        fitted = {
            "rho": np.array(latent.rho),
            "partial_rho": np.array(latent.partial),
            "loadings": loadings,
            "noise_covariance": covariance,
        }
        size = options.order + STATE * basis.shape[1] + noise.size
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

    def advance(
        self, fitted: Arrays, stretch: Stretch, noise: Noise, state: np.ndarray | None
    ) -> tuple[Arrays, np.ndarray]:
        """The state is the regional wind one step ahead and at the last step."""
        latent, when = latent_of(fitted), (stretch.first, stretch.length)
        past = np.zeros(2) if state is None else state
        shocks = noise.normal(Stream.MODE, np.arange(1), *when)[0]
        shocks *= np.sqrt(latent.innovation_variance)
        ahead, state = second_order(shocks, latent.coefficients, past)
        wind = np.concatenate([past[::-1], ahead], dtype=np.float32)
        factor = np.linalg.cholesky(fitted["noise_covariance"]).astype(np.float32)
        own = factor @ noise.normal(Stream.SITE, np.arange(len(factor)), *when)
        return {"series": own, "states": np.stack([wind[2:], wind[1:-1], wind[:-2]])}, state

    def compose(self, fitted: Arrays, series: np.ndarray, driver: Arrays) -> np.ndarray:
        return series + (fitted["loadings"] @ driver["states"])[:, None]

    def decode_dynamics(self, fitted: Arrays, anomalies: np.ndarray, steps: np.ndarray) -> Arrays:
        system = System(latent_of(fitted), fitted["loadings"], fitted["noise_covariance"])
        filtered = Observations(anomalies[:, 0], steps).filter(system)
        results = {
            "regional_wind": filtered.means[:, 1],
            "forecast": fitted["centre"] + system.loadings @ filtered.predicted.T,
        }
        if not np.isnan(anomalies).all():
            results["log_likelihood"] = np.array(filtered.log_likelihood)
        return results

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
    ) -> list[np.ndarray]:
        """Draws of the regional wind from the Kalman filter's law at the last step."""
        fitted = self.in_month(shared, int(self.months.masks(clock, steps[-1:]).argmax()))
        system = System(latent_of(fitted), shared["initial_loadings"], fitted["noise_covariance"])
        filtered = Observations(shared["initial_anomalies"][:, 0], steps).filter(system)
        factor = np.linalg.cholesky(filtered.covariances[-1, :2, :2] + 1e-9 * np.eye(2))
        normal = (
            noise.normal(Stream.INITIAL, np.arange(2), steps[-1], 1)[:, 0] for noise in noises
        )
        return [filtered.means[-1, :2] + factor @ draw for draw in normal]

    def describe(self, sizes: Mapping[str, int], shared: Arrays) -> list[str]:
        rho = ", ".join(f"{value:.2f}" for value in shared["rho"].ravel())
        return [f"regional wind: lag-1 autocorrelation {rho}", *super().describe(sizes, shared)]


def latent_of(fitted: Arrays) -> Latent:
    return Latent(float(fitted["rho"]), float(fitted["partial_rho"]))
