"""The units that wind comes in, and the spellings that mean one unit."""

import math
import re

_PER_SECOND = r"((/|per)s(ec(ond)?)?|s(ec(ond)?)?-1)"
_PER_HOUR = r"((/|per)h(r|our)?|h(r|our)?-1)"
_METRES_PER_SECOND = {
    rf"m(eters?|etres?)?{_PER_SECOND}|mps": 1.0,
    rf"(cm|centimet(er|re)s?){_PER_SECOND}": 0.01,
    rf"(ft|foot|feet){_PER_SECOND}": 0.3048,
    rf"(km|kilomet(er|re)s?){_PER_HOUR}|kph": 1 / 3.6,
    r"knots?|kts?|kn": 1852 / 3600,
    rf"mph|mi(les?)?{_PER_HOUR}": 0.44704,
}
_DEGREES = r"(deg(ree)?s?|°)"
_SPELLINGS = {
    "K": rf"{_DEGREES}?(k|kelvins?)",
    "degC": rf"{_DEGREES}?(c|celsius|centigrade)",
    "degF": rf"{_DEGREES}?(f|fahrenheit)",
    "degree": rf"{_DEGREES}(t|true|(clockwise)?from(true)?north)?",
    "radian": r"rad(ian)?s?",
}


def _bare(units: str) -> str:
    return re.sub(r"[\s*^._]", "", units.lower())


def metres_per_second(units: str) -> float | None:
    """The size of a unit of speed, or None if it is not recognised."""
    bare = _bare(units)
    sizes = (size for pattern, size in _METRES_PER_SECOND.items() if re.fullmatch(pattern, bare))
    return next(sizes, None)


def full_turn(units: str) -> float:
    """A whole circle in a unit of angle."""
    return math.tau if units.lower().startswith("rad") else 360.0


def same_units(first: str, second: str) -> bool:
    """Whether two units are one, however each is spelled."""
    return _meaning(first) == _meaning(second)


def _meaning(units: str) -> object:
    known = (name for name, pattern in _SPELLINGS.items() if re.fullmatch(pattern, _bare(units)))
    return metres_per_second(units) or next(known, units)
