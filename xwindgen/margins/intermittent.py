"""Take the cycles out of a variable that is often exactly zero, such as rain or sunshine.

Evening out its mean and spread would scatter its zeros, and no later map could find them again.
Here the chance of a zero and the size of the other values each follow a cycle of their own, and a
value is replaced by the one that is as likely in the record as a whole. Zeros become negative, by a
draw that keeps the memory. Where a zero is certain, as at night, it counts as a gap.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.special import expit, ndtr, ndtri

from xwindgen.blocks import Arrays, Parameter, require_sizes, select_sites, site_parameter
from xwindgen.margins.censoring import draw_censored
from xwindgen.margins.cycles import CycleFitter, evaluate
from xwindgen.margins.night import find_dark
from xwindgen.margins.seasons import Harmonic, cycle_basis
from xwindgen.margins.speed_map import apply_speed_map, fit_speed_map, undo_speed_map
from xwindgen.margins.trends import cycle_slots
from xwindgen.records.calendars import DAY
from xwindgen.records.clock import Clock
from xwindgen.records.periods import thin

LEVELS = np.linspace(-4, 4, 161)  # the normal scores of the stored quantiles
_FREQUENT = 0.05  # a site with a lower share of zeros is treated as by `Harmonic`
_FEWEST_POSITIVE = 10
_CERTAIN = 0.999
_PRIOR_PRECISION = 0.01  # of each wave in the log odds; weak, so that night can be certain
_LOGISTIC_VALUES, _LOGISTIC_STEPS = 2**15, 30
_DRY_DEPTH = 1 / 3  # of the largest value, so that zero is an edge of 4, 8 or 16 equal classes
_DRAWS = 2**15
_SHRINKAGE = 0.25  # the overall size counts as this many values in each hour


class Intermittent(Harmonic):
    """At sites with many zeros, `log_spread_cycle` and `hourly_size` scale the positive values."""

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return {
            **super().parameters,
            "intermittent": site_parameter((), "1 if zeros follow a cycle of their own"),
            "zero_cycle": site_parameter(("term",), "harmonics of the log odds of a zero"),
            "hourly_size": site_parameter(
                ("hour_of_day",), "factor on positive values, or 0 if dark"
            ),
            "even_quantiles": site_parameter(("score_level",), "quantiles of the evened values"),
            "positive_quantiles": site_parameter(
                ("score_level",), "quantiles of the positive values, relative to their cycle"
            ),
        }

    def check(self, sizes: Mapping[str, int], shared: Arrays) -> None:
        super().check(sizes, shared)
        require_sizes(sizes, score_level=len(LEVELS), hour_of_day=24)

    def remove(self, values: np.ndarray, steps: np.ndarray) -> tuple[Arrays, np.ndarray]:
        sites, even = super().remove(values, steps)
        series = values[:, 0]
        zeros, positive = (series == 0).sum(-1), (series > 0).sum(-1)
        chosen = (zeros > _FREQUENT * (zeros + positive)) & (positive >= _FEWEST_POSITIVE)
        chosen &= ~(series < 0).any(-1)
        sites["intermittent"] = chosen.astype(np.int8)
        sites["zero_cycle"] = np.zeros_like(sites["mean_cycle"][:, 0])
        sites["hourly_size"] = np.ones((len(series), 24), np.float32)
        for name in ("even_quantiles", "positive_quantiles"):
            sites[name] = np.zeros((len(series), len(LEVELS)), np.float32)
        basis = cycle_basis(sites, self.clock, steps)
        for site in np.flatnonzero(chosen):
            own, even[site, 0] = _fit_site(series[site], basis, self.clock, steps)
            for name, array in own.items():
                sites[name][site] = array
        return sites, even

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
        rows = np.flatnonzero(sites["intermittent"])
        even = values[rows, 0]
        out, _ = super().restore(sites, shared, values, clock, steps, normal, state)
        if rows.size:
            own = select_sites(sites, rows)
            dry, size = _cycles(own, cycle_basis(own, clock, steps), _hours(clock, steps))
            above = ndtr(-_by_row(even, own["even_quantiles"], LEVELS))
            wet = above < 1 - dry
            scores = -ndtri(np.where(wet, above, 0.5) / np.where(wet, 1 - dry, 1))
            raw = size * _by_row(scores, LEVELS, own["positive_quantiles"])
            amount = apply_speed_map(own, raw[:, None].astype(np.float32))[:, 0]
            # The map's first interval may reach zero, which would add to the dry steps.
            out[rows, 0] = np.where(wet, np.where(amount > 0, amount, raw), 0)
        return out, None

    def undo(
        self, sites: Arrays, shared: Arrays, values: np.ndarray, clock: Clock, steps: np.ndarray
    ) -> tuple[np.ndarray, Any]:
        even, _ = super().undo(sites, shared, values, clock, steps)
        for row in np.flatnonzero(sites["intermittent"]):
            own, series = select_sites(sites, slice(row, row + 1)), values[row, 0]
            (dry,), (size,) = _cycles(own, cycle_basis(own, clock, steps), _hours(clock, steps))
            ratio = undo_speed_map(own, series[None, None])[0, 0] / size
            below = ndtr(np.interp(ratio, own["positive_quantiles"][0], LEVELS))
            scores = ndtri(_chances(series, below, dry, steps))
            even[row, 0] = np.interp(scores, LEVELS, own["even_quantiles"][0])
        return even, None


def _fit_site(
    series: np.ndarray, basis: np.ndarray, clock: Clock, steps: np.ndarray
) -> tuple[Arrays, np.ndarray]:
    """One site's parameters, and its evened values."""
    wet = series > 0
    hours = _hours(clock, steps)
    hourly = _hourly_size(series[wet], hours[wet])
    amounts = np.where(wet, series / hourly[hours], np.float32(np.nan))[None, None]
    if find_dark(series[None], cycle_slots(clock, steps)).any():
        # The waves of the log odds can leave a small chance in an hour that is dark all year.
        hourly[np.bincount(hours[wet], minlength=24) == 0] = 0
    own = {
        "hourly_size": hourly[None],
        "zero_cycle": _log_odds(series, basis)[None],
        "log_spread_cycle": CycleFitter(basis, wet[None]).log_mean(amounts),
    }
    (dry,), (size,) = _cycles(own, basis, hours)
    ratios = series[wet] / size[wet]
    below = np.zeros(len(series))
    below[wet] = _uniform_ranks(ratios)
    chances = _chances(np.where((dry == 1) & ~wet, np.nan, series), below, dry, steps)

    share = 1 - wet.sum() / np.count_nonzero(~np.isnan(chances))
    ordered = np.sort(series[wet])
    even = np.interp(chances, np.linspace(share, 1, len(ordered)), ordered)
    if (low := chances < share).any():
        depth = share - chances[low]
        even[low] = -_DRY_DEPTH * np.nanmax(even) * depth / depth.max()

    rng = np.random.default_rng(0)
    count = len(ordered) * max(_DRAWS // len(ordered), 1)
    raw = np.resize(size[wet], count) * rng.choice(ratios, count)
    own |= fit_speed_map(raw[None, None].astype(np.float32), series[wet][None, None])
    return {name: array[0] for name, array in own.items()} | {
        "even_quantiles": np.nanquantile(even, ndtr(LEVELS)),
        "positive_quantiles": np.quantile(ratios, ndtr(LEVELS)),
    }, even


def _hours(clock: Clock, steps: np.ndarray) -> np.ndarray:
    """The hour of each step, or 0 if a day has only one, whose stamp means nothing."""
    return clock.seconds(steps) % DAY // 3600 * (clock.mean_step < DAY)


def _hourly_size(amounts: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """The relative size at each hour. Dawn is too sudden for a few waves in its logarithm."""
    count = np.bincount(hours, minlength=24)
    means = np.bincount(hours, amounts, 24)[count > 0] / count[count > 0]
    sizes = (means / amounts.mean()) ** (count / (count + _SHRINKAGE))[count > 0]
    return np.interp(np.arange(24), np.flatnonzero(count), sizes, period=24).astype(np.float32)


def _log_odds(series: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Regress whether the series is zero on `basis` (term, time), by Newton's method."""
    times = thin(np.flatnonzero(~np.isnan(series)), _LOGISTIC_VALUES)
    terms, zero = basis[:, times].astype(float), series[times] == 0
    prior = np.diag(np.full(len(terms), _PRIOR_PRECISION))
    weights = np.zeros(len(terms))
    for _ in range(_LOGISTIC_STEPS):
        chance = expit(weights @ terms)
        curvature = (terms * (chance * (1 - chance))) @ terms.T + prior
        step = np.linalg.solve(curvature, terms @ (zero - chance) - prior @ weights)
        weights += step
        if np.abs(step).max() < 1e-3:
            break
    return weights.astype(np.float32)


def _cycles(sites: Arrays, basis: np.ndarray, hours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The chance of a zero, and the size of the other values: (site, time)."""
    # In float64, so that rounding, which depends on the chunks, cannot wet a dry step.
    dry = expit(evaluate(sites["zero_cycle"].astype(float), basis.astype(float)))
    dry = np.where(np.abs(dry - 0.5) > _CERTAIN - 0.5, dry.round(), dry)
    hourly = sites["hourly_size"][:, hours]
    size = np.exp(evaluate(sites["log_spread_cycle"][:, 0], basis)) * (hourly + (hourly == 0))
    return np.where(hourly == 0, 1, dry), size


def _chances(
    series: np.ndarray, below: np.ndarray, dry: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """The chance of a lower value at each step. `below` is that among the positive values."""
    dry = dry.clip(1 - _CERTAIN, _CERTAIN)
    chances = np.where(series > 0, dry + (1 - dry) * below, np.nan)
    return ndtr(draw_censored(ndtri(chances), series == 0, ndtri(dry), steps))


def _uniform_ranks(values: np.ndarray) -> np.ndarray:
    return (values.argsort(kind="stable").argsort() + 0.5) / max(len(values), 1)


def _by_row(values: np.ndarray, knots: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Interpolate each row of `values`. One of `knots` and `table` is shared by all rows."""
    rows = zip(values, *np.broadcast_arrays(knots, table), strict=True)
    return np.stack([np.interp(*row) for row in rows])
