"""The units that weather comes in, the spellings that mean one unit, and conversions."""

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
_KELVINS = {"K": (1.0, 0.0), "degC": (1.0, 273.15), "degF": (5 / 9, 459.67 * 5 / 9)}
_WATER, _PER_DAY = r"(mm|kg(m-2|/m2))", r"((/|per)d(ay)?|d(ay)?-1)"
# Each holds the sizes of the units of one kind of quantity.
_SIZES = (
    _METRES_PER_SECOND,
    {"pa|pascals?": 1.0, "hpa|hectopascals?|mbar|mb|millibars?": 100.0, "kpa": 1000.0},
    {_WATER + _PER_SECOND: 86_400.0, _WATER + _PER_HOUR: 24.0, _WATER + _PER_DAY: 1.0},
    {"w(m-2|/m2)": 1.0, "kw(m-2|/m2)": 1000.0},
    {"%|percent": 0.01, r"1|\(0-1\)|fraction": 1.0},
    {"m": 1000.0, _WATER: 1.0},
)


def _bare(units: str) -> str:
    return re.sub(r"[\s*^._]", "", units.lower())


def metres_per_second(units: str) -> float | None:
    """The size of a unit of speed, or None if it is not recognised."""
    return _size(units, _METRES_PER_SECOND)


def _size(units: str, sizes: dict[str, float]) -> float | None:
    bare = _bare(units)
    return next((size for pattern, size in sizes.items() if re.fullmatch(pattern, bare)), None)


def full_turn(units: str) -> float:
    """A whole circle in a unit of angle."""
    return math.tau if units.lower().startswith("rad") else 360.0


def same_units(first: str, second: str) -> bool:
    """Whether two units are one, however each is spelled."""
    return _meaning(first) == _meaning(second)


def _meaning(units: str) -> object:
    known = (name for name, pattern in _SPELLINGS.items() if re.fullmatch(pattern, _bare(units)))
    return metres_per_second(units) or next(known, units)


def is_temperature(units: str) -> bool:
    return _meaning(units) in _KELVINS


def conversion(have: str, want: str) -> tuple[float, float] | None:
    """The factor, and then the offset, that turn one unit into another, if they are known."""
    if same_units(have, want):
        return 1.0, 0.0
    if is_temperature(have) and is_temperature(want):
        (size, zero), (new_size, new_zero) = (_KELVINS[str(_meaning(u))] for u in (have, want))
        return size / new_size, (zero - new_zero) / new_size
    pairs = ((_size(have, sizes), _size(want, sizes)) for sizes in _SIZES)
    return next(((old / new, 0.0) for old, new in pairs if old and new), None)
