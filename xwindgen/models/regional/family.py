"""The regional model as the engine sees it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xwindgen._checks import whole_number
from xwindgen.blocks import (
    Arrays,
    Deferred,
    Parameter,
    Period,
    Tiles,
    require_sizes,
    site_parameter,
)
from xwindgen.kernels.noise import Noise
from xwindgen.kernels.switching_var import STEERING_FEATURES
from xwindgen.margins.cycles import Harmonics
from xwindgen.margins.quantiles import normal_levels
from xwindgen.models.base import Family
from xwindgen.models.regional import (
    decoding,
    dynamics,
    modes,
    rendering,
    scores,
    simulation,
    trial,
    tuning,
)
from xwindgen.models.regional.options import Regional
from xwindgen.models.regional.probes import Probes
from xwindgen.models.regional.sites import fit_sites
from xwindgen.models.switching import var
from xwindgen.models.switching.calendar import CALENDAR_FEATURES
from xwindgen.models.switching.choices import Labels, regime_count, take_labels
from xwindgen.models.switching.forcing import COVARIATE_TILT
from xwindgen.records.record import Record

_PARAMETERS = {
    "mean_cycle": site_parameter(("component", "term"), "harmonics of the mean"),
    "log_spread_cycle": site_parameter(("component", "term"), "harmonics of the log spread"),
    "loadings": site_parameter(("component", "mode"), "score per unit of each mode"),
    "residual_spread": site_parameter(("component",), "spread of the score beyond the modes"),
    "residual_memory": site_parameter(("component",), "its lag-1 autocorrelation"),
    "anomaly_span": site_parameter(("component", "end"), "range of scores in anomaly_table"),
    "anomaly_table": site_parameter(("component", "knot"), "anomaly at evenly spaced scores"),
    "log_gain_cycle": site_parameter(("term",), "harmonics of the log factor on raw speed"),
    "turn_table": site_parameter(("bearing",), "turn of the wind at evenly spaced directions"),
    "speed_span": site_parameter(("end",), "range of raw speeds in speed_table"),
    "speed_table": site_parameter(("knot",), "final speed at evenly spaced raw speeds"),
    "floor": site_parameter((), "lowest possible value"),
    "record_mean_cycle": site_parameter(("component", "term"), "harmonics of the record's mean"),
    "record_count": site_parameter((), "number of values in the record"),
    "anomaly_quantiles": site_parameter(("component", "anomaly_level"), "the record's anomalies"),
    "projection": site_parameter(("component", "leading_mode"), "mode per unit of the score"),
    "mode_offset": Parameter(("leading_mode",), "mean of the projected scores"),
    "series_count": Parameter((), "fitted sites times components"),
    "harmonics": Parameter(("cycle",), "number of annual and of daily harmonics"),
    "transition": Parameter(("regime", "next_regime"), "transition probability before tilts"),
    "calendar_tilt": Parameter(("regime", "calendar_feature"), "log-odds of entering"),
    "steering_tilt": Parameter(("regime", "steering_feature"), "log-odds of entering"),
    "coefficients": Parameter(
        ("regime", "regressor", "leading_mode"), "intercept, lag and memory coefficients"
    ),
    "innovation_covariance": Parameter(
        ("regime", "leading_mode", "other_leading_mode"), "covariance of the innovations"
    ),
    "memory_rate": Parameter(("memory",), "weight of the newest step in each running mean"),
    "mode_bound": Parameter(("leading_mode",), "largest magnitude of each mode"),
    "minor_lags": Parameter(("minor_mode", "minor_lag"), "AR(2) coefficients"),
    "minor_spread": Parameter(("regime", "minor_mode"), "spread of the innovations"),
    "filter_rate": Parameter(("filter",), "inverse time scale of each shelving filter"),
    "filter_gain": Parameter(("filter",), "its gain on slower variations"),
    "storminess_memory": Parameter(("pace",), "lag-1 autocorrelation of each factor on speed"),
    "storminess_spread": Parameter(("pace",), "spread of its logarithm"),
    "warmup": Parameter((), "steps simulated before a run starts"),
    "mode_share": Parameter(("mode",), "share of the variance in all modes"),
    "regime_share": Parameter(("regime",), "share of the record"),
    "regime_mean": Parameter(("regime",), "area-mean speed in the record"),
    "regime_label": Parameter(("regime",), "the known label that each regime stands for"),
    "log_likelihood": Parameter((), "log-likelihood of the leading modes"),
    "bic": Parameter((), "Bayesian information criterion of the leading modes"),
    "converged": Parameter((), "1 if EM met its tolerance"),
}


class RegionalFamily(Family[Regional]):
    name = "regional"
    options_type = Regional
    forms = ("components", "polar", "speed", "scalar")
    renders_maps = True
    data_options = ("covariates",)
    selectable = ("regimes", "order")
    labels: Labels | None = None

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return _PARAMETERS | (COVARIATE_TILT if self.has_covariates else {})

    @property
    def min_steps(self) -> int:
        return max(60, 10 * regime_count(self.options) * (self.options.order + 2))

    def bind(self, record: Record, data: Mapping[str, Any]) -> None:
        self.options, self.labels = take_labels(self.options, record)

    @classmethod
    def comparable(cls, candidates: list[Regional], steps: int) -> list[Regional]:
        """All take as many leading modes as the most demanding candidate can afford."""
        leading = min(dynamics.leading_count(c, modes.MAX_MODES, steps) for c in candidates)
        return [replace(options, modes=leading) for options in candidates]

    def fit(self, tiles: Tiles, steps: Deferred) -> tuple[Tiles, Deferred]:
        basis = tiles.once(self._basis, steps)
        scored = tiles.map(scores.score, basis, steps)
        covered = tiles.once(modes.coverage, scored.sum(modes.tally))
        mixture = tiles.once(modes.mixtures, scored.sum(modes.inner_products, covered), covered)
        found = tiles.once(modes.principal, scored.sum(modes.project, covered, mixture))
        settings = self.clock, self.options, self.labels, self.skipped, self.inputs
        fitted = tiles.once(dynamics.fit_dynamics, found, covered, steps, *settings)
        record = tiles.once(Period, self.clock, steps, None)
        stable = tiles.once(trial.stabilise, fitted, record)
        probes = scored.sum(Probes.of_tile)
        tuned = tiles.once(tuning.tune, stable, probes, found, covered, basis, record)
        draws = tiles.once(trial.run_trial, tuned, record)
        per_site = scored.map(self._sites, mixture, found, covered, tuned, draws, basis, steps)
        return per_site, tiles.once(self._shared, tuned, steps)

    def _sites(
        self,
        scored: scores.Scored,
        mixture: np.ndarray,
        found: modes.Modes,
        covered: modes.Coverage,
        tuned: Arrays,
        *rest: Any,
    ) -> Arrays:
        forward = decoding.forward_maps(scored, covered, mixture, found, len(tuned["mode_offset"]))
        return fit_sites(scored, found, covered, tuned, *rest) | forward

    def _basis(self, steps: np.ndarray) -> np.ndarray:
        return Harmonics.supported_by(self.clock, steps).basis(self.clock.phase(steps))

    def _shared(self, tuned: Arrays, steps: np.ndarray) -> Arrays:
        return tuned | {"harmonics": np.array(Harmonics.supported_by(self.clock, steps))}

    def check(self, sizes: Mapping[str, int], shared: Arrays) -> None:
        leading = sizes["leading_mode"]
        expected = {
            "component": len(self.quantity.names),
            "cycle": 2,
            "end": 2,
            "knot": max(sizes["knot"], 2),
            "bearing": max(sizes["bearing"], 2),
            "regime": regime_count(self.options),
            "next_regime": regime_count(self.options),
            "calendar_feature": CALENDAR_FEATURES,
            "steering_feature": STEERING_FEATURES,
            "leading_mode": max(leading, 1),
            "other_leading_mode": leading,
            "regressor": 1 + leading * (self.options.order + sizes["memory"]),
            "mode": leading + sizes["minor_mode"],
            "minor_lag": 2,
            "pace": 2,
            "anomaly_level": len(normal_levels(np.array(1))),
        }
        if sizes["cycle"] == 2:
            expected["term"] = Harmonics(*shared["harmonics"].tolist()).size
        require_sizes(sizes, **expected)
        whole_number("'warmup'", shared["warmup"].item(), *trial.WARMUP)
        var.require_probabilities(shared["transition"])
        np.linalg.cholesky(shared["innovation_covariance"])

    def drive(self, shared: Arrays, period: Period, noise: Noise, state: Any) -> tuple[Arrays, Any]:
        driver, state = simulation.simulate_shared(shared | self.inputs, period, noise, state)
        driver["storminess"] = simulation.blend(shared["storminess_spread"], driver["storminess"])
        harmonics = Harmonics(*shared["harmonics"].tolist())
        return driver | {"basis": harmonics.basis(period.clock.phase(period.steps))}, state

    def render(
        self,
        sites: Arrays,
        shared: Arrays,
        period: Period,
        noises: Sequence[Noise],
        drivers: Sequence[Arrays],
        state: None,
    ) -> tuple[Sequence[np.ndarray], None]:
        members = zip(noises, drivers, strict=True)
        return [rendering.render(sites, period, *member) for member in members], None

    @property
    def decoded(self) -> Mapping[str, Parameter]:
        return var.DECODED

    def decode(self, tiles: Tiles, shared: Arrays, steps: Deferred) -> tuple[Tiles, Deferred]:
        totals = tiles.sum(decoding.project, shared, self.clock, steps)
        sizes = len(self.quantity.names), self.options.order
        return tiles, tiles.once(decoding.find_regimes, totals, shared, *sizes, self.clock, steps)

    def describe(self, sizes: Mapping[str, int], shared: Arrays) -> list[str]:
        leading = sizes["leading_mode"]
        regimes = ", ".join(
            f"{mean:.3g} {self.quantity.units} ({share:.0%})"
            for mean, share in zip(shared["regime_mean"], shared["regime_share"], strict=True)
        )
        return [
            f"modes: {sizes['mode']}; the leading {leading} hold "
            f"{shared['mode_share'][:leading].sum():.1%} of their variance",
            f"regimes, by area mean and share of the time: {regimes}",
            f"log-likelihood {shared['log_likelihood']:,.0f}, BIC {shared['bic']:,.0f}"
            + ("" if shared["converged"] else " (EM stopped at its iteration limit)"),
        ]
