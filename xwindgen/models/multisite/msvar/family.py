"""The msvar model (Bessac, 2014, chapter 4) as the engine sees it."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from xwindgen.blocks import Arrays, Parameter, Stretch, require_sizes
from xwindgen.kernels import switching_var
from xwindgen.kernels.noise import Noise, Stream
from xwindgen.models.multisite.base import MultisiteFamily, Solution
from xwindgen.models.multisite.msvar.filtering import filter_step
from xwindgen.models.multisite.msvar.options import MSVAR
from xwindgen.models.parts import var
from xwindgen.models.parts.choices import Labels, regime_count, take_labels
from xwindgen.models.parts.emissions import RegressionEmissions
from xwindgen.models.parts.forcing import COVARIATE_TILT, covariate_features, forced
from xwindgen.models.parts.gaps import fill_gaps
from xwindgen.models.parts.settling import switching_memory
from xwindgen.models.parts.transitions import TiltedTransitions
from xwindgen.records.clock import Clock
from xwindgen.records.record import Record

_PARAMETERS = {
    "transition": Parameter(("regime", "next_regime"), "transition probability"),
    "coefficients": Parameter(("regime", "regressor", "series"), "intercept and lag coefficients"),
    "innovation_covariance": Parameter(
        ("regime", "series", "other_series"), "covariance of the innovations"
    ),
    "series_scale": Parameter(("series",), "unit of each series in the autoregression"),
    "series_bound": Parameter(("series",), "largest magnitude of each series, in that unit"),
    "regime_share": Parameter(("regime",), "share of the record"),
    "regime_label": Parameter(("regime",), "the known label that each regime stands for"),
}
_MAX_SERIES = 200
_STEPS_PER_REGRESSOR = 10
_FEWEST_VALUES = 3
_TRIAL = Stretch(0, 10_000, True, slice(None))
_DAMPINGS = (1.0, 0.99, 0.97, 0.9, 0.7, 0.0)
_NO_MEMORY = np.zeros(0)
_MEMORY_FROM = ("transition", "coefficients")


class State(NamedTuple):
    """All that the simulation remembers from one step to the next."""

    regressors: np.ndarray
    regime: int


class MSVARFamily(MultisiteFamily[MSVAR]):
    name = "msvar"
    options_type = MSVAR
    forms = ("components", "polar", "speed", "scalar")
    data_options = ("covariates",)
    selectable = ("regimes", "order")
    follows_regimes = True
    labels: Labels | None = None

    @property
    def dynamics_parameters(self) -> Mapping[str, Parameter]:
        return _PARAMETERS | (COVARIATE_TILT if self.has_covariates else {})

    @property
    def decoded(self) -> Mapping[str, Parameter]:
        return var.DECODED

    def bind(self, record: Record, data: Mapping[str, Any]) -> None:
        super().bind(record, data)
        if data.get("covariates") is not None and self.options.power == 0:
            raise ValueError(
                "power=0 takes logarithms, and what covariates leave unexplained has both signs. "
                "Leave power out."
            )
        self.options, self.labels = take_labels(self.options, record)

    def steps_needed(self, sites: int) -> float:
        series = sites * len(self.quantity.names)
        regressors = regime_count(self.options) * (1 + self.options.order * series)
        return _STEPS_PER_REGRESSOR * regressors if series <= _MAX_SERIES else np.inf

    def joint_sites(self, shared: Arrays) -> int:
        return shared["series_scale"].shape[-1] // len(self.quantity.names)

    def check_dynamics(self, sizes: Mapping[str, int], shared: Arrays) -> None:
        regimes, series = regime_count(self.options), sizes["series"]
        require_sizes(sizes, regime=regimes, next_regime=regimes)
        require_sizes(sizes, regressor=1 + self.options.order * series)
        require_sizes(sizes, series=series - series % len(self.quantity.names))
        var.require_probabilities(shared["transition"])
        np.linalg.cholesky(shared["innovation_covariance"])

    def _regression(
        self, anomalies: np.ndarray, scale: np.ndarray, steps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The usable times, and the values and regressors there.

        Where at least half the sites are observed, the others are drawn from them. Leaving all such
        times out would waste most of a record with scattered gaps.
        """
        series = anomalies.reshape(len(scale), -1) / scale[:, None]
        times = np.flatnonzero(np.isfinite(series).mean(0) >= 0.5)
        series = series[:, times]
        if times.size and np.isfinite(series).sum(1).min() < min(_FEWEST_VALUES, times.size):
            raise ValueError(
                "A site has next to no values at the times when the others have, and the 'msvar' "
                "model needs them together. Fit without that site, or use model='regional'."
            )
        fill_gaps(series, steps[times], seed=0)
        values, order = np.ascontiguousarray(series.T), self.options.order
        design = switching_var.regressors(values, steps[times], order, _NO_MEMORY)[0]
        usable = var.past_first_lags(steps[times], max(order, self.skipped))
        return times[usable], values[usable], design[usable]

    def fit_dynamics(self, anomalies: np.ndarray, steps: np.ndarray, ids: np.ndarray) -> Solution:
        scale = np.nanstd(anomalies, -1).ravel()
        scale[scale == 0] = 1
        times, values, design = self._regression(anomalies, scale, steps)
        self._require_unbroken(len(times), len(ids))
        count, steps = regime_count(self.options), steps[times]
        features = covariate_features(self.inputs, steps)
        transitions = TiltedTransitions(features, var.restarts(steps), count)
        emissions = RegressionEmissions(
            values, design, np.zeros((len(design.T), len(scale))), count
        )
        previous = design[:, 1 : 1 + len(scale)]
        labels = var.prior_labels(self.options, self.labels, values, previous, steps)
        estimate = var.estimate_regimes(transitions, emissions, labels)
        volume = np.linalg.slogdet(emissions.covariances)[1]
        rank = np.arange(count) if self.labels else np.argsort(volume)
        fitted = {
            "transition": transitions.matrix[np.ix_(rank, rank)],
            "coefficients": emissions.coefficients[rank],
            "innovation_covariance": emissions.covariances[rank],
            "series_scale": scale,
            "series_bound": np.maximum(1.5 * np.abs(values).max(0), 7.0),
            "regime_share": estimate.posterior.mean(0)[rank],
            "regime_label": self.labels.names if self.labels else np.arange(count, dtype=np.int32),
        }
        if self.has_covariates:
            fitted["covariate_tilt"] = transitions.tilt[rank]
        log_likelihood = estimate.log_likelihood - len(steps) * np.log(scale).sum()
        size = transitions.size + emissions.size
        return Solution(self._stable(fitted), log_likelihood, size, len(steps), estimate.converged)

    def _require_unbroken(self, usable: int, sites: int) -> None:
        needed = self.steps_needed(sites) // 2
        if usable < needed:
            raise ValueError(
                f"The record has {usable} steps that follow {self.options.order} others without a "
                f"gap, and {sites} sites need {needed}. Give a more complete record, lower regimes "
                "or order, or use model='regional'."
            )

    def _stable(self, fitted: Arrays) -> Arrays:
        """Damp the dynamics if a trial run leans on its bounds, as a trending record can cause."""
        reach = 0.999 * fitted["series_bound"] * fitted["series_scale"]
        for damping in _DAMPINGS:
            damped = fitted | {
                "coefficients": np.array(damping * fitted["coefficients"], order="C")
            }
            series = self.advance(damped, _TRIAL, Noise(2**63, 0), None)[0]["series"]
            if (np.abs(series) >= reach[:, None]).mean(1).max() <= 1e-3:
                break
        return damped

    def memory(self, fitted: Arrays) -> float:
        transition, coefficients = (np.asarray(fitted[name], float) for name in _MEMORY_FROM)
        return _memory(transition.tobytes(), coefficients.tobytes(), coefficients.shape)

    def advance(
        self, fitted: Arrays, stretch: Stretch, noise: Noise, state: State | None
    ) -> tuple[Arrays, State]:
        regimes, size, count = fitted["coefficients"].shape
        regressors = np.eye(size)[0] if state is None else state.regressors.copy()
        numbers, when = np.arange(count), (stretch.first, stretch.length)
        untilted = np.zeros((regimes, 0)), np.zeros((stretch.length, 0))
        values, path = switching_var.advance(
            regressors,
            0 if state is None else state.regime,
            np.ascontiguousarray(fitted["transition"]),
            *forced(self.inputs, fitted.get("covariate_tilt"), stretch.steps, *untilted),
            np.zeros((regimes, switching_var.STEERING_FEATURES)),
            fitted["coefficients"],
            np.linalg.cholesky(fitted["innovation_covariance"]),
            _NO_MEMORY,
            fitted["series_bound"],
            noise.uniform(Stream.REGIME, numbers[:1], *when)[0],
            noise.normal(Stream.MODE, numbers, *when),
        )
        values *= fitted["series_scale"][:, None]
        return {"series": values, "regime": path}, State(regressors, int(path[-1]))

    def decode_dynamics(self, fitted: Arrays, anomalies: np.ndarray, steps: np.ndarray) -> Arrays:
        scale, regimes = fitted["series_scale"], len(fitted["transition"])
        times, values, design = self._regression(anomalies, scale, steps)
        probability = np.full((len(steps), regimes), np.nan)
        if not times.size:
            return {"regime": np.full(len(steps), -1), "regime_probability": probability}
        untilted = np.zeros((regimes, 0)), np.zeros((len(times), 0))
        tilt, features = forced(self.inputs, fitted.get("covariate_tilt"), steps[times], *untilted)
        law = fitted["coefficients"], fitted["innovation_covariance"]
        log_likelihood, probability[times] = var.smooth_regimes(
            var.Chain(fitted["transition"], tilt, *law), values, design, features, steps[times]
        )
        return var.decoded(probability, log_likelihood - len(times) * np.log(scale).sum())

    def predict_dynamics(
        self, fitted: Arrays, anomalies: np.ndarray, steps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        scale, covariance = fitted["series_scale"], fitted["innovation_covariance"]
        regimes, (sites, components, _) = len(covariance), anomalies.shape
        times, values, design = self._regression(anomalies, scale, steps)
        chain = var.Chain(
            fitted["transition"], np.zeros((regimes, 0)), fitted["coefficients"], covariance
        )
        found = var.predict_regimes(chain, values, design, np.zeros((len(times), 0)), steps[times])
        weights = np.full((regimes, sites, len(steps)), np.nan)
        means = np.zeros((regimes, len(scale), len(steps)))
        weights[..., times], means[..., times] = found[0].mT, (found[1] * scale).mT
        # A drawn value was drawn knowing the one after it, so it cannot serve as that one's past.
        for lag in range(1, self.options.order + 1):
            weights[:, np.roll(np.isnan(anomalies[:, 0]), lag, 1)] = np.nan
        blocks = (covariance * np.outer(scale, scale)).reshape(regimes, *[sites, components] * 2)
        factors = np.linalg.cholesky(np.einsum("ksisj->ksij", blocks))[..., None]
        return weights, means.reshape(regimes, *anomalies.shape), factors.repeat(len(steps), -1)

    def filter_states(
        self, shared: Arrays, clock: Clock, steps: np.ndarray, noises: Sequence[Noise]
    ) -> list[State]:
        """Each member draws a missing value given its past and the other sites."""
        record = shared["initial_anomalies"].reshape(-1, len(steps))
        numbers, when = np.arange(len(record)), (int(steps[0]), len(steps))
        uniform = np.stack(
            [noise.uniform(Stream.INITIAL, numbers[:1], *when)[0] for noise in noises]
        )
        normal = np.stack([noise.normal(Stream.MODE, numbers, *when) for noise in noises])
        regimes, size = shared["coefficients"].shape[-3:-1]
        regressors = np.tile(np.eye(size)[0], (len(noises), 1))
        law = np.full((len(noises), regimes), 1 / regimes)
        for month, spell in self.months.spells(clock, steps):
            fitted = self.in_month(shared, month)
            for time in range(spell.start, spell.stop):
                observed = record[:, time] / fitted["series_scale"]
                draws = uniform[:, time], normal[..., time]
                law, regime, values = filter_step(fitted, regressors, law, observed, *draws)
                regressors = np.hstack([regressors[:, :1], values, regressors[:, 1:]])[:, :size]
        return [State(row.copy(), int(last)) for row, last in zip(regressors, regime, strict=True)]

    def describe(self, sizes: Mapping[str, int], shared: Arrays) -> list[str]:
        shares = shared["regime_share"].reshape(-1, sizes["regime"]).mean(0)
        line = "regimes, by share of the time: " + ", ".join(f"{share:.0%}" for share in shares)
        return [line, *super().describe(sizes, shared)]


@lru_cache(maxsize=12)
def _memory(transition: bytes, coefficients: bytes, shape: tuple[int, ...]) -> float:
    """Every member and time chunk asks, and the eigenvalues of a large network take seconds."""
    arrays = np.frombuffer(transition).reshape(shape[0], -1), np.frombuffer(coefficients)
    return float(switching_memory(arrays[0], arrays[1].reshape(shape)))
