"""Silva's (2018, chapter 4) split: a one-day moving mean, month-by-hour means, and a remainder."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from xwindgen.blocks import Arrays, Parameter, require_sizes, site_parameter
from xwindgen.kernels.autoregression import second_order
from xwindgen.margins.cycles import Harmonics, evaluate
from xwindgen.margins.seasons import Season, shuffles, standardise
from xwindgen.margins.speed_map import SPEED_MAP, apply_speed_map, fit_speed_map, undo_speed_map
from xwindgen.records.calendars import DAY
from xwindgen.records.clock import Clock, from_runs

_CYCLE = {"hourly_mean": site_parameter(("month_of_year", "hour_of_day"), "mean about the trend")}
_LONGEST_MEMORY = 6  # days, well within a run's warm-up


class _Split(Season):
    min_steps = 60

    def __init__(self, clock: Clock) -> None:
        if clock.mean_step >= DAY:
            raise ValueError(
                f"A one-day trend needs several steps a day, and the record's step is {clock}. "
                "Use season='harmonic' or 'month'."
            )
        super().__init__(clock)
        self._per_day = round(DAY / clock.step)

    def check(self, sizes: Mapping[str, int], shared: Arrays) -> None:
        require_sizes(sizes, month_of_year=12, hour_of_day=24, end=2, knot=max(sizes["knot"], 2))

    def remove(self, values: np.ndarray, steps: np.ndarray) -> tuple[Arrays, np.ndarray]:
        trend = _moving_mean(values[:, 0], steps, self._per_day)
        slots = cycle_slots(self.clock, steps)
        means = np.zeros((len(values), 12 * 24), np.float32)
        for mean, series in zip(means, values[:, 0] - trend, strict=True):
            seen = ~np.isnan(series)
            totals = np.bincount(slots[seen], series[seen], len(mean))
            mean[:] = totals / np.maximum(np.bincount(slots[seen], minlength=len(mean)), 1)
        remainder = values - (trend + means[:, slots])[:, None]
        sites, draw = self._fit_trend(trend, steps)
        raw = [part + (draw() + means[:, slots])[:, None] for part in shuffles(remainder)]
        sites |= {"hourly_mean": means.reshape(-1, 12, 24)}
        return sites | fit_speed_map(np.concatenate(raw, -1), values), remainder

    def _fit_trend(
        self, trend: np.ndarray, steps: np.ndarray
    ) -> tuple[Arrays, Callable[[], np.ndarray]]:
        """The trend's parameters, and a way to draw it at each of the record's steps."""
        raise NotImplementedError

    def _add(
        self, sites: Arrays, values: np.ndarray, trend: np.ndarray, clock: Clock, steps: np.ndarray
    ) -> np.ndarray:
        return apply_speed_map(sites, values + (trend + _cycle(sites, clock, steps))[:, None])


class RecordTrend(_Split):
    """Adds the record's own trend back, so it serves the record's dates alone."""

    def __init__(self, clock: Clock) -> None:
        if clock.runs:
            raise ValueError(
                "season='record_trend' keeps the trend of one record, and several runs have one "
                "each. Use season='trend', or select one run."
            )
        super().__init__(clock)

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        trend = site_parameter(("record_step",), "one-day moving mean of the record")
        return {"trend": trend, **_CYCLE, **SPEED_MAP}

    def check(self, sizes: Mapping[str, int], shared: Arrays) -> None:
        super().check(sizes, shared)
        require_sizes(sizes, record_step=shared["record_runs"][:, 1].sum())

    def require_steps(self, shared: Arrays, clock: Clock, steps: np.ndarray) -> None:
        if clock != self.clock or not np.isin(steps, from_runs(shared["record_runs"])).all():
            raise ValueError(
                "A model with season='record_trend' simulates the record's own dates alone. "
                "Give those, or fit with season='trend' to simulate any dates."
            )

    def _fit_trend(
        self, trend: np.ndarray, steps: np.ndarray
    ) -> tuple[Arrays, Callable[[], np.ndarray]]:
        return {"trend": trend}, lambda: trend

    def restore(
        self,
        sites: Arrays,
        shared: Arrays,
        values: np.ndarray,
        clock: Clock,
        steps: np.ndarray,
        normal: Callable[[], np.ndarray],
        state: Any,
    ) -> tuple[np.ndarray, Any]:
        return self._add(sites, values, _recorded(sites, shared, steps), clock, steps), None

    def undo(
        self, sites: Arrays, shared: Arrays, values: np.ndarray, clock: Clock, steps: np.ndarray
    ) -> tuple[np.ndarray, Any]:
        raw = undo_speed_map(sites, values)[:, 0] - _cycle(sites, clock, steps)
        return (raw - _recorded(sites, shared, steps))[:, None], None


class SimulatedTrend(_Split):
    """Simulates the trend as a smooth Gaussian AR(2) about its seasonal cycle."""

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return {
            "trend_mean_cycle": site_parameter(("term",), "harmonics of the trend's mean"),
            "trend_log_spread_cycle": site_parameter(("term",), "harmonics of its log spread"),
            "trend_memory": site_parameter((), "the slower root of its AR(2)"),
            **_CYCLE,
            **SPEED_MAP,
        }

    def check(self, sizes: Mapping[str, int], shared: Arrays) -> None:
        super().check(sizes, shared)
        require_sizes(sizes, term=sizes["term"] | 1)  # a constant, and pairs of waves

    @property
    def _smoothing(self) -> float:
        """The faster root, which stands in for the averaging over a day."""
        return float(np.exp(-4 / self._per_day))

    def _fit_trend(
        self, trend: np.ndarray, steps: np.ndarray
    ) -> tuple[Arrays, Callable[[], np.ndarray]]:
        basis = Harmonics(Harmonics.supported_by(self.clock, steps).annual, 0)
        terms = basis.basis(self.clock.phase(steps))
        mean, log_spread, anomalies = (a[:, 0] for a in standardise(trend[:, None], terms))
        spread = anomalies.std(1) + np.float32(1e-20)
        log_spread[:, 0] += np.log(spread)
        lag = self._per_day
        pairs = np.flatnonzero(steps[lag:] - steps[:-lag] == lag)
        found = np.vecdot(anomalies[:, pairs], anomalies[:, pairs + lag]) / max(len(pairs), 1)
        slow, fast = np.exp(-1 / (lag * np.geomspace(0.26, _LONGEST_MEMORY, 60))), self._smoothing
        implied = slow ** (lag + 1) * (1 - fast**2) - fast ** (lag + 1) * (1 - slow**2)
        implied /= (slow - fast) * (1 + slow * fast)
        sites = {
            "trend_mean_cycle": mean,
            "trend_log_spread_cycle": log_spread,
            "trend_memory": np.interp(found / spread.astype(float) ** 2, implied, slow),
        }
        rng = np.random.default_rng(0)
        return sites, lambda: _trend(sites, rng.standard_normal(len(steps), np.float32), terms)

    def restore(
        self,
        sites: Arrays,
        shared: Arrays,
        values: np.ndarray,
        clock: Clock,
        steps: np.ndarray,
        normal: Callable[[], np.ndarray],
        state: Any,
    ) -> tuple[np.ndarray, Any]:
        slow, fast = sites["trend_memory"].clip(0, 1), self._smoothing
        scale = np.sqrt((1 - slow**2) * (1 - fast**2) * (1 - slow * fast) / (1 + slow * fast))
        lags = np.column_stack([slow + fast, -slow * fast])
        shocks = normal() * scale.astype(np.float32)[:, None]
        scores, state = second_order(shocks, lags, np.zeros_like(lags) if state is None else state)
        terms = _trend_terms(sites, clock, steps)
        return self._add(sites, values, _trend(sites, scores, terms), clock, steps), state

    def undo(
        self, sites: Arrays, shared: Arrays, values: np.ndarray, clock: Clock, steps: np.ndarray
    ) -> tuple[np.ndarray, Any]:
        raw = undo_speed_map(sites, values)[:, 0] - _cycle(sites, clock, steps)
        level = np.nanmean(raw[:, -round(DAY / clock.step) :], 1, keepdims=True)
        terms = _trend_terms(sites, clock, steps[-1:])
        mean, log_spread = (
            evaluate(sites[f"trend_{n}_cycle"], terms) for n in ("mean", "log_spread")
        )
        return (raw - level)[:, None], ((level - mean) * np.exp(-log_spread)).repeat(2, 1)


def _cycle(sites: Arrays, clock: Clock, steps: np.ndarray) -> np.ndarray:
    return sites["hourly_mean"].reshape(-1, 12 * 24)[:, cycle_slots(clock, steps)]


def _recorded(sites: Arrays, shared: Arrays, steps: np.ndarray) -> np.ndarray:
    # Steps outside the record are warm-up, and are dropped.
    times = np.searchsorted(from_runs(shared["record_runs"]), steps)
    return sites["trend"].take(times, axis=1, mode="clip")


def _trend_terms(sites: Arrays, clock: Clock, steps: np.ndarray) -> np.ndarray:
    return Harmonics(sites["trend_mean_cycle"].shape[1] // 2, 0).basis(clock.phase(steps))


def _trend(sites: Arrays, scores: np.ndarray, terms: np.ndarray) -> np.ndarray:
    spread = np.exp(evaluate(sites["trend_log_spread_cycle"], terms))
    return evaluate(sites["trend_mean_cycle"], terms) + spread * scores


def cycle_slots(clock: Clock, steps: np.ndarray) -> np.ndarray:
    return clock.month(steps) * 24 + clock.seconds(steps) % DAY // 3600


def _moving_mean(series: np.ndarray, steps: np.ndarray, window: int) -> np.ndarray:
    """A centred mean of what was observed. Through longer gaps it runs in a straight line."""
    first = np.searchsorted(steps, steps - window // 2)
    stop = np.searchsorted(steps, steps - window // 2 + window)
    out = np.empty_like(series)
    for mean, values in zip(out, series, strict=True):
        totals = np.append(0, np.nancumsum(values, dtype=float))
        counts = np.append(0, np.cumsum(~np.isnan(values)))
        count = counts[stop] - counts[first]
        seen = count > 0
        mean[:] = np.interp(steps, steps[seen], (totals[stop] - totals[first])[seen] / count[seen])
    return out
