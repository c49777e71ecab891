"""Statistics of how sites vary together: over pairs of them, and of their mean."""

import numpy as np

from xwindgen.diagnostics.statistics import extremes
from xwindgen.diagnostics.statistics.arithmetic import centred, filled, group_means, mean, variance
from xwindgen.diagnostics.statistics.series import Arrays, Series
from xwindgen.diagnostics.statistics.temporal import spells

_PROBES = (8, 48)
_PROBE_VALUES = 2**27  # held at once, over all pieces


def choose_probes(usable: np.ndarray, values_per_site: int) -> np.ndarray:
    """The sites whose pairs are compared. `usable` is (variable, site), and each gets some."""
    count = int(np.clip(_PROBE_VALUES // values_per_site, *_PROBES))
    probes = _sample(usable.max(0), count)
    for own in usable:
        if own[probes].sum() < 2:
            probes = np.union1d(probes, _sample(own, _PROBES[0]))
    return probes


def _sample(usable: np.ndarray, count: int) -> np.ndarray:
    """All of a few sites, or `count` of many.

    Sites are drawn in neighbouring twos, or a large grid would show no short distance.
    """
    sites = np.flatnonzero(usable)
    if len(sites) <= count:
        return sites
    twos = np.sort(np.random.default_rng(0).choice(len(sites) // 2, count // 2, replace=False))
    return sites[: len(sites) // 2 * 2].reshape(-1, 2)[twos].ravel()


def pairs_of(count: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(count, 1)


def describe_pairs(series: Series) -> Arrays:
    """Statistics as (pair, ...), in the order of `pairs_of`."""
    first, second = pairs_of(len(series.components))
    out = {}
    if series.setting.has_value:
        anomaly, lag = series.regular(_without_seasons(series)), series.setting.travel_lag
        lagged = _correlation(anomaly[:, :-lag], anomaly[:, lag:])
        out["correlation"] = _correlation(anomaly, anomaly)[first, second]
        out["lagged_correlation"] = np.stack([lagged[first, second], lagged[second, first]], -1)
        out["travel"] = _travel(series)[first, second]
        out |= {name: x[first, second] for name, x in extremes.joint_shares(series).items()}
    if series.setting.has_direction:
        out["circular_correlation"] = _circular_correlation(series.heading)[first, second]
    return out


def describe_area(series: Series, sites: int) -> Arrays:
    """`series` holds the area mean. Of one site, only what no other statistic says is given.

    ``mean`` and ``standard_deviation`` set the scale of the others, and are not reported.
    """
    spread = np.sqrt(variance(series.values))[0]
    out = {"mean": mean(series.values)[0], "standard_deviation": spread}
    if sites > 1:
        found = spells(series) | extremes.describe(series)
        names = "lull_duration", "storm_duration", "return_levels"
        out |= {f"area_{name}": found[name][0] for name in names if name in found}
        out["area_spread"] = spread
    return out | extremes.describe_area(series)


def _travel(series: Series) -> np.ndarray:
    """How much better one site foretells another than that foretells it: (site, site, lag)."""
    anomaly, present = filled(series.regular(series.anomalies))
    lagged = [
        (anomaly[:, :-lag] @ anomaly[:, lag:].T) / (present[:, :-lag] @ present[:, lag:].T)
        for lag in series.setting.travel_lags
    ]
    return np.stack([ahead - ahead.T for ahead in lagged], -1)


def _without_seasons(series: Series) -> np.ndarray:
    """Remove monthly means, or a shared season would pass for shared weather."""
    if series.setting.is_companion:  # as would the daily cycle of sunshine or warmth
        return series.anomalies
    months = series.dates.month_of_year
    if np.bincount(months).max() < 3:
        return centred(series.values)
    return series.values - group_means(series.values, months, 12)[:, months]


def _correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Between every two rows of anomalies, over the times that both have."""
    (x, has_x), (y, has_y) = filled(first), filled(second)
    return x @ y.T / np.sqrt(((x * x) @ has_y.T) * (has_x @ (y * y).T))


def _circular_correlation(heading: np.ndarray) -> np.ndarray:
    """The coefficient of Fisher and Lee (1983), over the times that both sites have."""
    (sine, cosine), (present, _) = filled(heading.astype(float))
    mixed = sine @ cosine.T
    shared = (sine @ sine.T) * (cosine @ cosine.T) - mixed * mixed.T
    sines, cosines, products = (x @ present.T for x in (sine**2, cosine**2, sine * cosine))
    own = sines * cosines - products**2
    return shared / np.sqrt(own * own.T)
