"""Adjust the simulation until the speed that comes out varies as the record's does.

The likelihood sees normal scores one step ahead. Users see speed, a nonlinear function of them,
over hours to months. So a few numbers, the `dials`, are set by simulation.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import lsq_linear

from xwindgen.blocks import Weighed
from xwindgen.kernels.autoregression import equalise
from xwindgen.kernels.lookup import look_up
from xwindgen.margins.cycles import evaluate
from xwindgen.margins.quantiles import speed_map
from xwindgen.margins.vectors import magnitude
from xwindgen.models.regional import simulation, surges, swings, trial
from xwindgen.models.regional.concerns import worst_misses
from xwindgen.models.regional.dials import LIMIT, Dials, Settings
from xwindgen.models.regional.probes import Probes, Statistics
from xwindgen.models.regional.rendering import Driver, Scoring, raw_speed, remainder, restore
from xwindgen.models.regional.scores import Scored
from xwindgen.models.regional.simulation import blend
from xwindgen.models.regional.sites import Decomposed, fit_maps, regress, unmapped
from xwindgen.models.regional.stability import Settled
from xwindgen.models.regional.windiness import fit_forms

_RUN_VALUES = 4_000_000  # sites times steps
_MAX_MEMBERS = 16
_MAP_DRAWS = 30_000
_DIAL_PRIOR = 0.25  # a dial moves this far to gain one tolerance
_ITERATIONS = 5
_SURGE_RATE, _FASTEST_FILTER = 2, 1.5  # rates of running means, in one fast span


@dataclass(frozen=True)
class Tuned(Weighed):
    """With its dials set, and what they could not mend: see `worst_misses`."""

    settled: Settled
    miss: np.ndarray


def tune(settled: Settled, years: swings.Years, probes: Probes, record: Decomposed) -> Tuned:
    kinds = settled.dials(probes.sites.values.shape[1])
    if kinds.surges:
        settled = _with_forms(settled, probes.distinct()[0], record, kinds.windiness)
    bench = _Bench(settled, years, probes, record, kinds)
    # A library's fastest changes have the record's spectrum already.
    fastest = _FASTEST_FILTER / settled.pieces.fast if settled.pieces else np.inf
    reach, lower = kinds.reach(bench.rates < fastest)
    free = reach > 0
    spread_out = np.diag(reach)[:, free]
    dials, errors = _solve(lambda some: bench.misfit(spread_out @ some), lower[free])
    found = Settings.of(spread_out @ dials)
    dynamics = replace(
        settled.process.dynamics,
        filter_rate=bench.rates,
        filter_gain=found.filter_gain,
        surge_gain=found.surge_gain,
        storminess_spread=found.storminess,
    )
    tuned = replace(
        settled,
        process=trial.with_warmup(replace(settled.process, dynamics=dynamics)),
        mode_gain=found.scale_gain @ bench.scales,
        residual_gain=float(found.scale_gain[-1] * bench.filtered_spread(found)),
        fast_gain=found.fast_gain,
        windiness_gain=found.windiness,
    )
    if dynamics.covariate_tilt is not None:  # departures are reshaped before anyone sees them
        errors = np.zeros_like(errors)
    return Tuned(tuned, worst_misses(errors * bench.tolerance, bench.tolerance, bench.aims))


def _with_forms(settled: Settled, probes: Scored, record: Decomposed, windy: bool) -> Settled:
    assert settled.pieces
    process = settled.process
    modes = record.modes.series[: process.dynamics.leading]
    forms = fit_forms(probes.values, record.course.basis, record.covered.times, modes)
    dynamics = replace(
        process.dynamics,
        windiness_form=forms[: len(forms) * windy],
        surge_form=forms[:1].sum(0),
        surge_rate=np.array(min(_SURGE_RATE / settled.pieces.fast, 0.5)),
    )
    return replace(settled, process=replace(process, dynamics=dynamics))


def _solve(
    misfit: Callable[[np.ndarray], np.ndarray], lower: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The dials and their misfit, by Broyden's method, as each evaluation is a whole rendering."""

    def penalised(dials: np.ndarray) -> np.ndarray:
        return np.concatenate([misfit(dials), dials / _DIAL_PRIOR])

    dials = np.zeros(len(lower))
    errors = penalised(dials)
    if not dials.size:
        return dials, errors
    slopes = np.column_stack(
        [(penalised(step) - errors) / 0.1 for step in 0.1 * np.eye(len(lower))]
    )
    for _ in range(_ITERATIONS):
        step = lsq_linear(slopes, -errors, (lower - dials, LIMIT - dials), "bvls").x
        if np.abs(step).max() < 0.01:
            break
        proposal = np.clip(dials + step, lower, LIMIT)
        outcome = penalised(proposal)
        slopes += np.outer(outcome - errors - slopes @ step, step) / (step @ step)
        if outcome @ outcome < errors @ errors:
            dials, errors = proposal, outcome
    return dials, errors[: -len(dials)]


def _spatial_scales(share: np.ndarray) -> np.ndarray:
    """Weights (scale, mode) of large, small and smallest scales, by the variance still to come."""
    decades = -np.log10(np.cumsum(share[::-1])[::-1])
    return np.stack([np.interp(decades, [0.3, 1.0, 2.0], row) for row in np.eye(3)])


class _Bench:
    """One fixed run at the probe sites, to be rendered again for each setting of the dials."""

    def __init__(
        self,
        settled: Settled,
        years: swings.Years,
        probes: Probes,
        record: Decomposed,
        kinds: Dials,
    ) -> None:
        process, course = settled.process, record.course
        self._scored, pairs = probes.distinct()
        departures = process.dynamics.covariate_tilt is not None
        self._statistics = Statistics(course.record, pairs, departures, kinds)
        self.rates = 0.6 / self._statistics.lags[::2]
        variance = record.modes.variance[: len(settled.mode_gain)]
        self.scales = _spatial_scales(variance / variance.sum())
        speed = swings.steady_speed(self._scored, self._statistics.months, years.sites)
        actual = self._scored.values if self._scored.values.shape[1] == 2 else speed[:, None]
        found = self._statistics(speed[:, None], actual[:, :, None])
        self._target, self.tolerance, self.aims = found

        scoring = regress(self._scored, record, settled)
        values = trial.effort(_RUN_VALUES, record.covered.sites)
        count = int(np.clip(values / speed.size, 2, _MAX_MEMBERS))
        runs = list(trial.members(process, course, count, every_pace=True))
        # Members are laid end to end.
        self._weather = simulation.joined([weather for _, weather in runs])

        def left(by: Scoring) -> np.ndarray:
            parts = [remainder(by, process.library, course.record, n, w.sources) for n, w in runs]
            return np.concatenate(parts, -1)

        self._residual, self._fast = left(scoring), None
        if kinds.fast and scoring.texture:
            fast = replace(scoring.texture, slow_scale=0 * scoring.texture.slow_scale)
            self._fast = left(replace(scoring, texture=fast))
        loadings = (scoring.loadings.loadings * self.scales[:, None, None]).astype(np.float32)
        self._by_scale = evaluate(loadings, self._weather.modes)
        self._surges = None
        if kinds.surges:
            modes = self._weather.modes
            factors, own, _ = surges.terms(process.dynamics, modes, np.zeros((len(modes), 2)))
            self._surges = factors, evaluate(loadings.sum(0), own)
        times = np.tile(np.arange(len(course.record.steps)), count)
        self._driver = Driver.of(self._weather, process.dynamics, course.basis[:, times])
        self._mask = np.where(self._scored.observed, np.float32(1), np.float32(np.nan))
        self._draws = np.random.default_rng(0).permutation(len(times))[:_MAP_DRAWS]
        self._draws.sort()
        scores = (self._by_scale.sum(0) + self._residual)[..., self._draws]
        self._spread = scores.std(-1, keepdims=True)
        pattern = swings.fit_swings(self._scored, years, course).swing_pattern
        sites, times = unmapped(self._scored, scoring, pattern), times[self._draws]
        drawn = Driver.of(self._weather.at(self._draws), process.dynamics, course.basis[:, times])
        drawn = drawn._replace(windiness=0 * drawn.windiness)  # as with every dial at 0
        self._sites = fit_maps(self._scored, sites, scores, times, drawn, course)

    def _filtered(self, found: Settings) -> tuple[np.ndarray, float]:
        scores = np.tensordot(found.scale_gain.astype(np.float32), self._by_scale, 1)
        if self._surges:
            factors, own = self._surges
            scores += own * (found.surge_gain.astype(np.float32) @ factors)
        filtered = equalise(scores, self.rates, found.filter_gain, np.zeros_like(self.rates))[0]
        return filtered, float(filtered[..., self._draws].std() / scores[..., self._draws].std())

    def filtered_spread(self, found: Settings) -> float:
        """The factor by which the filters change the scores' spread."""
        return self._filtered(found)[1]

    def misfit(self, turns: np.ndarray) -> np.ndarray:
        """Each statistic's distance from the record's, in tolerances."""
        settings = Settings.of(turns)
        scores, growth = self._filtered(settings)
        scores += self._residual * float(settings.scale_gain[-1] * growth)
        if self._fast is not None:
            scores += self._fast * ((settings.fast_gain - 1) * growth)
        scores *= self._spread / (scores[..., self._draws].std(-1, keepdims=True) + 1e-12)
        values = restore(self._sites.cycles, scores, self._driver.basis)
        driver = self._driver._replace(
            storminess=blend(settings.storminess, self._weather.storminess),
            windiness=settings.windiness * self._driver.windiness,
        )
        speed = raw_speed(self._sites, values, driver)
        drawn = speed[:, self._draws] * self._mask[:, self._draws % self._mask.shape[1]]
        speed = np.maximum(
            look_up(speed, *speed_map(drawn, self._scored.values)),
            self._sites.finish.floor[:, None],
        )
        by_member = speed.reshape(len(speed), -1, self._mask.shape[1]) * self._mask[:, None]
        if values.shape[1] == 2:
            values *= (speed / (magnitude(values) + np.float32(1e-12)))[:, None]
        else:
            values = by_member[:, None]
        found = self._statistics(by_member, values)[0]
        return np.nan_to_num((found - self._target) / self.tolerance)
