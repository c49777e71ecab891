"""Which variables should lie above or below which others, if the record bears it out."""

import re
from typing import NamedTuple

import numpy as np

from xwindgen.models.joint.kinds import bare
from xwindgen.records.units import same_units
from xwindgen.records.variables import Quantity

_TEMPERATURE, _WIND = "air_temperature", "wind_speed"
_MEAN, _MINIMUM, _MAXIMUM, _DEW = "mean", "minimum", "maximum", "dew"
_STANDARD_NAMES = {
    "dew_point_temperature": (_TEMPERATURE, _DEW),
    "wind_speed_of_gust": (_WIND, _MAXIMUM),
}
# In lower case and without separators.
_NAMES = {
    (_TEMPERATURE, _MEAN): "t2m?(mean)?|2t|tas|tg|t(mean|avg|mp|emp)|temperature",
    (_TEMPERATURE, _MINIMUM): r"(t|tas|t2m)min|mn2t\d*|tn",
    (_TEMPERATURE, _MAXIMUM): r"(t|tas|t2m)max|mx2t\d*|tx",
    (_TEMPERATURE, _DEW): "d2m|2d|tdps|t2mdew|td|dewpoint(temperature)?",
    (_WIND, _MAXIMUM): r"(wind)?gusts?\d*m?|i?10fg|fg10|wsgsmax",
}
_BASES = {_MEAN: (), _MINIMUM: (_MEAN,), _DEW: (_MEAN,), _MAXIMUM: (_MEAN, _MINIMUM)}
_BROKEN = 0.1  # a record may break an order this often, as where gaps were filled with a mean


class Order(NamedTuple):
    """A part lies above (`sign` 1) or below (-1) one of the parts `bases`, likeliest first."""

    sign: int
    bases: list[int]


def find_orders(quantity: Quantity) -> dict[int, Order]:
    """By part. A base comes before those that are measured from it."""
    parts = quantity.parts
    roles = [_role(part) for part in parts]
    orders = {}
    for rank, wanted in _BASES.items():
        for index in (index for index, role in enumerate(roles) if role[1] == rank):
            subject, part = roles[index][0], parts[index]
            bases = [
                other
                for base in wanted
                for other, role in enumerate(roles)
                if role[1] == base and role[0] & subject and _comparable(part, parts[other])
            ]
            if bases:
                orders[index] = Order(1 if rank == _MAXIMUM else -1, bases)
    return orders


def _comparable(part: Quantity, other: Quantity) -> bool:
    return not (part.units and other.units) or same_units(part.units, other.units)


def _role(part: Quantity) -> tuple[set[str], str]:
    """Words for what a part measures, and whether it is a mean or an extreme of that."""
    if part.is_vector:
        return {_WIND}, _MEAN
    attrs, name = part.attrs[0], bare(part.names[0])
    meaning = attrs.get("standard_name", "")
    named = (role for role, pattern in _NAMES.items() if re.fullmatch(pattern, name))
    subject, rank = _STANDARD_NAMES.get(meaning) or next(named, (meaning, _MEAN))
    stem = re.fullmatch(r"(.+?)(?:(min|max)(?:imum)?|mean)?", name)
    method = re.search(r"time: (min|max)imum", attrs.get("cell_methods", ""))
    if rank == _MEAN and (extreme := (stem and stem[2]) or (method and method[1])):
        rank = f"{extreme}imum"
    return {subject, stem[1] if stem else name} - {""}, rank


def is_kept(excess: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Whether each site has an `excess` (site, time) over a base, for most of its `own` values."""
    shared = np.isfinite(excess).sum(1)
    varies = np.fmax.reduce(excess, 1) > np.fmin.reduce(excess, 1).clip(0)
    return (
        varies & ((excess < 0).sum(1) <= _BROKEN * shared) & (2 * shared > np.isfinite(own).sum(1))
    )
