"""Add departures, simulated on their own, to the mean that covariates give.

Real departures know their mean in three ways that simulated ones do not. They nearly cancel over
a step of the covariates, they turn the wind more than they change its speed, and together with
the mean they have the record's speeds. Arrays are (site, component, time).
"""

import numpy as np

from xwindgen.blocks import Arrays, site_parameter
from xwindgen.margins.speed_map import SPEED_MAP, apply_speed_map, fit_speed_map, undo_speed_map
from xwindgen.margins.vectors import magnitude
from xwindgen.models.parts.refining import coarsen, holding, refine

DEPARTURES = {
    "departure_removal": site_parameter(("component",), "share of its coarse means to take out"),
    "departure_gain": site_parameter((), "factor on departures from the covariates' mean"),
    "departure_size": site_parameter((), "their root mean square"),
    "departure_power": site_parameter((), "power on the speed over the expected speed"),
    **{f"driven_{name}": parameter for name, parameter in SPEED_MAP.items()},
}
_GAIN_LIMITS, _POWER_LIMITS = (0.8, 1.3), (0.5, 1.2)
_ITERATIONS = 3
_ONSET = 0.5  # of a step of the covariates
_TINY = np.float32(1e-20)


def fit_removal(
    departures: np.ndarray, spans: np.ndarray, steps: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """How much smaller the means are over the coarse steps than over any span as long."""
    held, shift = holding(spans, steps), round(np.diff(spans).mean() / 2)
    aligned = np.square(coarsen(departures, held, weights)).sum(-1)
    if weights is None:
        any_span = np.square(coarsen(np.roll(departures, shift, -1), held)).sum(-1)
    else:  # half a day on, the weights may be all on one side of the step's end
        rolled = (
            (np.roll(a, shift * n // 2, -1) for a in (departures, weights)) for n in (1, 2, 3)
        )
        any_span = np.max([np.square(coarsen(d, held, w)).sum(-1) for d, w in rolled], 0)
    return np.maximum(1 - np.sqrt(aligned / (any_span + _TINY)), 0)


def cancel(
    sites: Arrays,
    departures: np.ndarray,
    spans: np.ndarray,
    steps: np.ndarray,
    wanted: np.ndarray,
    weights: np.ndarray | None = None,
    start: int | None = None,
) -> np.ndarray:
    """Shrink the means over `spans`, which `steps` fill, and give the steps `wanted`.

    After an initial record that ends at the step `start`, that sets in gradually.
    """
    means = (
        coarsen(departures, holding(spans, steps), weights) * sites["departure_removal"][..., None]
    )
    removed = refine(means, spans, wanted)
    if start is not None:
        width = np.diff(spans)[holding(spans, wanted), 0]
        removed *= np.minimum((wanted - start) / (_ONSET * width), 1)
    return departures[..., np.searchsorted(steps, wanted)] - removed


def combine(sites: Arrays, mean: np.ndarray, departures: np.ndarray) -> np.ndarray:
    return apply_speed_map(_driven_map(sites), _unmapped(sites, mean, departures))


def separate(sites: Arrays, mean: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The departures that `combine` would turn into `values`."""
    values = _powered(sites, mean, undo_speed_map(_driven_map(sites), values), -1)
    return (values - mean) / sites["departure_gain"][:, None, None]


def _driven_map(sites: Arrays) -> Arrays:
    return {name: sites[f"driven_{name}"] for name in SPEED_MAP}


def without_map(sites: Arrays) -> Arrays:
    """With a map that changes nothing, so that a shift of the mean is one of every value."""
    span, knots = sites["driven_speed_span"], sites["driven_speed_table"].shape[-1]
    straight = np.linspace(span[:, 0], span[:, 1], knots, axis=-1, dtype=np.float32)
    unbounded = np.full_like(sites["driven_floor"], np.finfo(np.float32).min)
    return sites | {"driven_speed_table": straight, "driven_floor": unbounded}


def fit_combination(
    record: np.ndarray, mean: np.ndarray, shifts: list[int], steps: np.ndarray
) -> Arrays:
    """What `combine` needs. The departures of other dates, `shifts` away, stand in for a run."""
    departures = record - mean
    size = np.sqrt(np.nanmean(np.square(departures), (1, 2)))
    sites = {"departure_size": size, "departure_gain": np.ones_like(size)}
    sites["departure_power"] = np.ones_like(size)
    others = [np.roll(departures, shift, -1) for shift in shifts]
    for _ in range(_ITERATIONS if record.shape[1] == 2 else 0):
        maps = _speed_map(sites, record, mean, others[:1])
        drawn = combine(sites | maps, mean, np.nan_to_num(others[0]))
        drawn[np.isnan(others[0])] = np.nan
        vector, speed = _ramps(sites, record, mean, steps) / _ramps(sites, drawn, mean, steps)
        # Ramps along the wind go with gain times power, and those across it with the gain alone.
        gain = np.clip(sites["departure_gain"] * vector**2 / speed, *_GAIN_LIMITS)
        power = sites["departure_power"] * speed * sites["departure_gain"] / gain
        sites |= {"departure_gain": gain, "departure_power": np.clip(power, *_POWER_LIMITS)}
    return sites | _speed_map(sites, record, mean, others)


def _speed_map(
    sites: Arrays, record: np.ndarray, mean: np.ndarray, others: list[np.ndarray]
) -> Arrays:
    raw = np.concatenate([_unmapped(sites, mean, other) for other in others], -1)
    return {f"driven_{name}": array for name, array in fit_speed_map(raw, record).items()}


def _expected_speed(sites: Arrays, mean: np.ndarray) -> np.ndarray:
    return np.hypot(magnitude(mean), sites["departure_size"][:, None]) + _TINY


def _unmapped(sites: Arrays, mean: np.ndarray, departures: np.ndarray) -> np.ndarray:
    return _powered(sites, mean, mean + sites["departure_gain"][:, None, None] * departures, 1)


def _powered(sites: Arrays, mean: np.ndarray, values: np.ndarray, sign: int) -> np.ndarray:
    """Raise a vector's speed, over the expected one, to its power, or with `sign` -1 undo that."""
    if values.shape[1] == 2:
        relative = magnitude(values) / _expected_speed(sites, mean) + _TINY
        values *= (relative ** (sites["departure_power"][:, None] ** sign - 1))[:, None]
    return values


def _ramps(sites: Arrays, values: np.ndarray, mean: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The spread of the changes in the vector and in its speed, beyond the mean's: (2, site)."""
    speed = magnitude(values) - _expected_speed(sites, mean)
    changes = (np.diff(a)[..., np.diff(steps) == 1] for a in (values - mean, speed[:, None]))
    return np.sqrt([np.nansum(np.square(change), (1, 2)) + _TINY for change in changes])
