"""Statistics of how two variables vary together, at each site and over the area."""

from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from xwindgen.diagnostics.statistics.arithmetic import group_means, quantiles
from xwindgen.diagnostics.statistics.scalars import share
from xwindgen.diagnostics.statistics.series import Arrays, Dates, Series
from xwindgen.kernels.summaries import lagged_means
from xwindgen.models.joint.orders import find_orders
from xwindgen.records.calendars import DAY
from xwindgen.records.clock import MONTHLY
from xwindgen.records.variables import Quantity

QUARTERS = ("DJF", "MAM", "JJA", "SON")
OUTER_FIFTHS = ("low, low", "low, high", "high, low", "high, high")

_FIFTHS = np.array([0.2, 0.8])
_ROUNDING = 1e-6  # of a value, by which it may pass another and still be in order


class Link(NamedTuple):
    """Two parts of a joint quantity. `order` is 1 if the first should lie above, -1 if below."""

    first: int
    second: int
    order: int


def links_of(quantity: Quantity) -> list[Link]:
    signs = {}
    for part, order in find_orders(quantity).items():
        for base in order.bases:
            signs[part, base], signs[base, part] = order.sign, -order.sign
    pairs = combinations(range(len(quantity.parts)), 2)
    return [Link(*pair, signs.get(pair, 0)) for pair in pairs]


def describe(first: Series, second: Series, order: int) -> Arrays:
    """All are (site, ...). A wind counts by its speed, except in `component_correlation`."""
    ours, theirs = (series.regular(series.anomalies) for series in (first, second))
    out = {
        "cross_correlation": lagged_means(ours, theirs, first.setting.link_lags),
        "seasonal_correlation": _by_quarter(first.anomalies, second.anomalies, first.dates),
    }
    if first.setting.quantity.is_vector or second.setting.quantity.is_vector:
        pairs = zip(first.component_anomalies, second.component_anomalies, strict=True)
        out["component_correlation"] = np.stack([_by_quarter(*p, first.dates) for p in pairs], 1)
    if order:
        excess = order * (first.values - second.values)
        out["broken_order"] = share(excess < -_ROUNDING * np.abs(first.values), excess)
    return out


def _by_quarter(first: np.ndarray, second: np.ndarray, dates: Dates) -> np.ndarray:
    """The correlation of anomalies, over the times that both have."""
    products = first * second
    gaps = 0 * products
    covariance, ours, theirs = (
        group_means(values, dates.quarters, len(QUARTERS))
        for values in (products, first * first + gaps, second * second + gaps)
    )
    return covariance / np.sqrt(ours * theirs)


def compound_days(first: np.ndarray, second: np.ndarray, dates: Dates) -> Arrays:
    """From the area means of two variables' anomalies. Steps longer than a day count as days."""
    clock = dates.piece.clock
    days = dates.steps if clock.step == MONTHLY else clock.seconds(dates.steps) // DAY
    days = np.unique(days, return_inverse=True)[1]
    both = np.stack([first, second]) + 0 * first * second
    daily = group_means(both, days, days[-1] + 1)
    limits = quantiles(np.sort(daily), _FIFTHS)
    ends = [(row < low, row > high) for row, (low, high) in zip(daily, limits, strict=True)]
    return {"compound_days": np.array([share(a & b, daily[0]) for a, b in product(*ends)])}
