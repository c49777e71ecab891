"""Winds at other heights, as their departures from the leading wind.

Two heights differ by little, so maps fitted to each on its own would blur that difference, most of
all in light winds. A departure is taken along and across the leading wind, and relative to its
speed plus a constant. Winds are (site, component, time), with one component for a speed.
"""

import numpy as np

from xwindgen.margins.years import finite_mean
from xwindgen.models.joint.orders import find_orders
from xwindgen.records.variables import Quantity

LINK = 3  # the two parts of the complex factor on the leading wind, and that constant
# The share of a wind's variance that the leading one may leave. Less is a copy, with no departures.
_LEFT = (1e-8, 0.1)
_LIGHT = 0.25  # of the mean speed; in lighter winds, departures no longer shrink with the speed
_TINY = np.float32(1e-12)


def followers(quantity: Quantity) -> list[int]:
    """The parts that may be tied to the leading one."""
    parts, orders = quantity.parts, find_orders(quantity)
    lead = parts[quantity.lead]
    return [
        index
        for index, part in enumerate(parts)
        if part.is_wind and part.is_vector == lead.is_vector
        if index != quantity.lead and not orders.keys() & {index, quantity.lead}
    ]


def fit_link(wind: np.ndarray, lead: np.ndarray) -> np.ndarray:
    """For each site, its `LINK`, or zeros if the two are not alike or seldom observed together."""
    own, base = _complex(wind), _complex(lead)
    both = np.isfinite(own + base)
    own, base, speed = (np.where(both, x, 0) for x in (own, base, np.abs(base)))
    factor = np.vecdot(base, own) / (np.vecdot(speed, speed) + _TINY)
    left, speed = (np.where(both, x, np.nan) for x in (abs(own - factor[:, None] * base), speed))
    share = finite_mean(left**2, 1) / (_variance(wind).sum(1) + _TINY)
    alike = (_LEFT[0] < share) & (share < _LEFT[1])
    tied = alike & (both.sum(1) > 0.9 * np.isfinite(wind[:, 0]).sum(1))
    link = factor.real, factor.imag, _LIGHT * finite_mean(speed, 1)
    return np.where(tied, link, 0).T.astype(np.float32)


def to_departures(wind: np.ndarray, lead: np.ndarray, link: np.ndarray) -> np.ndarray:
    expected, unit = _frame(lead, link)
    with np.errstate(invalid="ignore"):
        return _where_tied((_complex(wind) - expected) / unit, wind, link)


def from_departures(departures: np.ndarray, lead: np.ndarray, link: np.ndarray) -> np.ndarray:
    expected, unit = _frame(lead, link)
    wind = _where_tied(expected + _complex(departures) * unit, departures, link)
    return wind if wind.shape[1] == 2 else wind.clip(0)


def _frame(lead: np.ndarray, link: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The wind that `lead` implies, and the unit of a departure from it."""
    base = _complex(lead) + _TINY  # a calm has some direction too
    speed = np.abs(base)
    with np.errstate(invalid="ignore"):
        return _complex(link[:, :2, None]) * base, base / speed * (speed + link[:, 2:])


def _complex(wind: np.ndarray) -> np.ndarray:
    return wind[:, 0] + np.complex64(1j) * (wind[:, 1] if wind.shape[1] == 2 else 0)


def _where_tied(found: np.ndarray, otherwise: np.ndarray, link: np.ndarray) -> np.ndarray:
    components = np.stack([found.real, found.imag], 1)[:, : otherwise.shape[1]]
    return np.where(link[:, 2:, None] > 0, components, otherwise)


def _variance(values: np.ndarray) -> np.ndarray:
    return finite_mean(np.square(values - finite_mean(values, -1)[..., None]), -1)
