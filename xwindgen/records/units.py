"""The units that wind comes in."""

import math
import re

_METRES_PER_SECOND = {
    r"m(eters?|etres?)?(/s(ec(ond)?)?|s(ec(ond)?)?-1|persecond)|mps": 1.0,
    r"km(/h(r|our)?|h(r|our)?-1)|kph": 1 / 3.6,
    r"knots?|kts?|kn": 1852 / 3600,
    r"mph|mi(les?)?(/h(r|our)?|h(r|our)?-1)": 0.44704,
}


def metres_per_second(units: str) -> float | None:
    """The size of a unit of speed, or None if it is not recognised."""
    bare = re.sub(r"[\s*^.]", "", units.lower())
    sizes = (size for pattern, size in _METRES_PER_SECOND.items() if re.fullmatch(pattern, bare))
    return next(sizes, None)


def full_turn(units: str) -> float:
    """A whole circle in a unit of angle."""
    return math.tau if units.lower().startswith("rad") else 360.0


def same_units(first: str, second: str) -> bool:
    """Whether two units are one, however each is spelled."""
    return _meaning(first) == _meaning(second)


def _meaning(units: str) -> object:
    if units.lower().startswith(("deg", "rad")) and "_" not in units:
        return full_turn(units)
    return metres_per_second(units) or units
