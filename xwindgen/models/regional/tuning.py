"""Adjust the simulation until the speed that comes out varies as the record's does.

The likelihood sees normal scores one step ahead. Users see speed, a nonlinear function of them,
over hours to months. So a few dials are set by simulation: the gains of some temporal filters,
the gains of small and of smallest scales, and for vectors a slow and a fast factor on the speed.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import lsq_linear

from xwindgen.kernels.autoregression import equalise
from xwindgen.kernels.lookup import look_up
from xwindgen.kernels.noise import Noise
from xwindgen.margins.cycles import evaluate
from xwindgen.margins.quantiles import speed_map
from xwindgen.margins.vectors import magnitude
from xwindgen.models.parts.modes import Coverage, Modes
from xwindgen.models.regional import trial
from xwindgen.models.regional.probes import Probes, Statistics
from xwindgen.models.regional.rendering import raw_speed, residuals, restore
from xwindgen.models.regional.simulation import blend
from xwindgen.models.regional.sites import fit_maps, regress
from xwindgen.models.regional.trial import Course, Settled

_RUN_VALUES = 4_000_000  # sites times steps
_MAX_MEMBERS = 16
_MAP_DRAWS = 30_000
_DIAL_PRIOR = 0.25  # a dial moves this far to gain one tolerance
_DIAL_LIMIT = 1.0
_STORMINESS_VARIANCE = np.array([0.04, 0.02])  # of log speed, with the slow and fast dials at 1
_ITERATIONS = 5


def tune(
    settled: Settled, probes: Probes, modes: Modes, covered: Coverage, course: Course
) -> Settled:
    """Set the dials."""
    bench = _Bench(settled, probes, modes, covered, course)
    lower = np.append(np.full(len(bench.rates) + 2, -_DIAL_LIMIT), [0, 0])
    filter_gain, scale_gain, storminess = _settings(_solve(bench.misfit, lower))
    tuned = replace(
        settled.dynamics,
        filter_rate=bench.rates,
        filter_gain=filter_gain,
        storminess_spread=storminess,
    )
    residual_gain = float(scale_gain[-1] * bench.filtered_spread(filter_gain, scale_gain))
    return Settled(
        trial.with_warmup(tuned), settled.whitening, scale_gain @ bench.scales, residual_gain
    )


def _settings(dials: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The filters' gains, the gains of the three spatial scales, and the storminess's spreads."""
    filters, scales, storminess = np.split(dials, [-4, -2])
    return np.exp(filters), np.exp(np.append(0, scales)), np.sqrt(_STORMINESS_VARIANCE * storminess)


def _solve(misfit: Callable[[np.ndarray], np.ndarray], lower: np.ndarray) -> np.ndarray:
    """Bounded least squares by Broyden's method, as each evaluation is a whole rendering."""

    def penalised(dials: np.ndarray) -> np.ndarray:
        return np.concatenate([misfit(dials), dials / _DIAL_PRIOR])

    dials = np.zeros(len(lower))
    errors = penalised(dials)
    slopes = np.column_stack(
        [(penalised(step) - errors) / 0.1 for step in 0.1 * np.eye(len(lower))]
    )
    for _ in range(_ITERATIONS):
        step = lsq_linear(slopes, -errors, (lower - dials, _DIAL_LIMIT - dials), "bvls").x
        if np.abs(step).max() < 0.01:
            break
        proposal = np.clip(dials + step, lower, _DIAL_LIMIT)
        outcome = penalised(proposal)
        slopes += np.outer(outcome - errors - slopes @ step, step) / (step @ step)
        if outcome @ outcome < errors @ errors:
            dials, errors = proposal, outcome
    return dials


def _spatial_scales(share: np.ndarray) -> np.ndarray:
    """Weights (scale, mode) of large, small and smallest scales, by the variance still to come."""
    decades = -np.log10(np.cumsum(share[::-1])[::-1])
    return np.stack([np.interp(decades, [0.3, 1.0, 2.0], row) for row in np.eye(3)])


class _Bench:
    """One fixed run at the probe sites, to be rendered again for each setting of the dials."""

    def __init__(
        self, settled: Settled, probes: Probes, modes: Modes, covered: Coverage, course: Course
    ) -> None:
        dynamics, record, basis = settled.dynamics, course.record, course.basis
        self._scored, pairs = probes.distinct()
        self._statistics = Statistics(record, pairs, departures=dynamics.covariate_tilt is not None)
        self.rates = 0.6 / self._statistics.lags[::2]
        self.scales = _spatial_scales(modes.variance / modes.variance.sum())
        actual = self._scored.values[:, :, None]
        self._target, self._tolerance = self._statistics(magnitude(actual), actual)

        self._loadings = regress(self._scored, modes, covered, settled.whitening, record.steps)
        count = int(np.clip(_RUN_VALUES / actual[:, 0].size, 2, _MAX_MEMBERS))
        loadings = (self._loadings.loadings * self.scales[:, None, None]).astype(np.float32)
        runs = (
            (
                evaluate(loadings, member.modes),
                residuals(self._loadings, self._scored.ids, record, Noise(2**63, number)),
                member.storminess,
            )
            for number, member in enumerate(trial.members(dynamics, course, count))
        )
        # Members are laid end to end.
        self._by_scale, self._residual, self._storminess = (
            np.concatenate(part, -1) for part in zip(*runs, strict=True)
        )
        times = np.tile(np.arange(len(record.steps)), count)
        self._basis = basis[:, times]
        self._mask = np.where(self._scored.observed, np.float32(1), np.float32(np.nan))
        self._draws = np.random.default_rng(0).permutation(len(times))[:_MAP_DRAWS]
        self._draws.sort()
        scores = (self._by_scale.sum(0) + self._residual)[..., self._draws]
        self._spread = scores.std(-1, keepdims=True)
        calm = 0 * self._storminess[0][:, self._draws]
        self._cycles, self._finish = fit_maps(
            self._scored, self._loadings, scores, times[self._draws], calm, basis
        )

    def _filtered(
        self, filter_gain: np.ndarray, scale_gain: np.ndarray
    ) -> tuple[np.ndarray, float]:
        scores = np.tensordot(scale_gain.astype(np.float32), self._by_scale, 1)
        filtered = equalise(scores, self.rates, filter_gain, np.zeros_like(self.rates))[0]
        return filtered, float(filtered[..., self._draws].std() / scores[..., self._draws].std())

    def filtered_spread(self, filter_gain: np.ndarray, scale_gain: np.ndarray) -> float:
        """The factor by which the filters change the scores' spread."""
        return self._filtered(filter_gain, scale_gain)[1]

    def misfit(self, dials: np.ndarray) -> np.ndarray:
        """Each statistic's distance from the record's, in tolerances."""
        filter_gain, scale_gain, storminess = _settings(dials)
        scores, growth = self._filtered(filter_gain, scale_gain)
        scores += self._residual * float(scale_gain[-1] * growth)
        scores *= self._spread / (scores[..., self._draws].std(-1, keepdims=True) + 1e-12)
        values = restore(self._cycles, scores, self._basis)
        speed = raw_speed(
            self._finish.log_gain_cycle,
            self._loadings,
            values,
            self._basis,
            blend(storminess, self._storminess),
        )
        drawn = speed[:, self._draws] * self._mask[:, self._draws % self._mask.shape[1]]
        speed = np.maximum(
            look_up(speed, *speed_map(drawn, self._scored.values)), self._finish.floor[:, None]
        )
        if values.shape[1] == 2:
            values *= (speed / (magnitude(values) + np.float32(1e-12)))[:, None]
        else:
            values = speed[:, None]
        by_member = speed.reshape(len(speed), -1, self._mask.shape[1])
        found, _ = self._statistics(by_member * self._mask[:, None], values)
        return np.nan_to_num((found - self._target) / self._tolerance)
