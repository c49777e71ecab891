"""The bench on which `tuning` tries its dials: a quick stand-in for a whole fit and run."""

from dataclasses import replace

import numpy as np

from xwindgen.kernels.autoregression import equalise
from xwindgen.kernels.lookup import look_up
from xwindgen.margins.cycles import evaluate
from xwindgen.margins.quantiles import speed_knots, tabulate
from xwindgen.margins.vectors import magnitude
from xwindgen.models.regional import simulation, surges, swings, trial
from xwindgen.models.regional.dials import Dials, Settings
from xwindgen.models.regional.probes import Probes, Statistics
from xwindgen.models.regional.rendering import Driver, Scoring, raw_speed, remainder, restore
from xwindgen.models.regional.simulation import blend
from xwindgen.models.regional.sites import Decomposed, fit_maps, regress, unmapped
from xwindgen.models.regional.stability import Settled
from xwindgen.records.periods import thin

# The most values (sites times steps) and members. The dials follow whatever chance is left in them.
_RUN, _PRECISE_RUN = (4_000_000, 16), (12_000_000, 64)
_MAP_DRAWS, _MAP_VALUES = 30_000, 1_000_000  # the fewest for a site, and for all the probes


def _spatial_scales(share: np.ndarray) -> np.ndarray:
    """Weights (scale, mode) of large, small and smallest scales, by the variance still to come."""
    decades = -np.log10(np.cumsum(share[::-1])[::-1])
    return np.stack([np.interp(decades, [0.3, 1.0, 2.0], row) for row in np.eye(3)])


class Bench:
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
        self._statistics = Statistics(course.record, pairs, process.dynamics.departures, kinds)
        self.rates = 0.6 / self._statistics.lags[::2]
        variance = record.modes.variance[: len(settled.mode_gain)]
        self.scales = _spatial_scales(variance / variance.sum())
        speed = swings.steady_speed(self._scored, self._statistics.months, years.sites)
        actual = self._scored.values if self._scored.values.shape[1] == 2 else speed[:, None]
        found = self._statistics(speed[:, None], actual[:, :, None])
        self._target, self.tolerance, self.aims = found

        scoring = regress(self._scored, record, settled)
        values, members = _PRECISE_RUN if record.precise else _RUN
        count = int(np.clip(trial.effort(values, record.covered.sites) / speed.size, 2, members))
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
        # Chance in a map's slope shows in every ramp, and only other sites can average it out.
        draws = max(_MAP_DRAWS, trial.effort(_MAP_VALUES, record.covered.sites) // len(speed))
        self._draws = thin(np.arange(len(times)), draws)
        scores = (self._by_scale.sum(0) + self._residual)[..., self._draws]
        self._spread = scores.std(-1, keepdims=True)
        pattern = swings.fit_swings(self._scored, years, course).swing_pattern
        sites, times = unmapped(self._scored, scoring, pattern), times[self._draws]
        drawn = Driver.of(self._weather.at(self._draws), process.dynamics, course.basis[:, times])
        drawn = drawn._replace(windiness=0 * drawn.windiness)  # as with every dial at 0
        self._sites = fit_maps(self._scored, sites, scores, times, drawn, record)
        self._window = record.window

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

    def misfit(self, settings: Settings) -> np.ndarray:
        """Each statistic's distance from the record's, in tolerances."""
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
            look_up(speed, *tabulate(*speed_knots(drawn, self._scored.values, self._window))),
            self._sites.finish.floor[:, None],
        )
        if values.shape[1] == 2:
            values *= (speed / (magnitude(values) + np.float32(1e-12)))[:, None]
        by_member = speed.reshape(len(speed), -1, self._mask.shape[1]) * self._mask[:, None]
        found = self._statistics(by_member, values if values.shape[1] == 2 else by_member)[0]
        return np.nan_to_num((found - self._target) / self.tolerance)
