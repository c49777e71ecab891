"""Work out which variables to model, and what each one means."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher, get_close_matches
from hashlib import sha256
from itertools import accumulate, pairwise, product
from typing import Literal

import xarray as xr

from xwindgen._checks import listing
from xwindgen.records.axes import pointer
from xwindgen.records.units import metres_per_second

Selection = str | Sequence[str] | Mapping[str, str] | None
Form = Literal["components", "polar", "speed", "direction", "scalar", "joint"]

EASTWARD = ("eastward_wind", "x_wind", "grid_eastward_wind")
NORTHWARD = ("northward_wind", "y_wind", "grid_northward_wind")
SPEED = ("wind_speed",)
DIRECTION = ("wind_from_direction", "wind_to_direction")
WIND = EASTWARD + NORTHWARD + SPEED + DIRECTION

# Whole names, in lower case and without separators, from reanalyses, CMIP, GRIB and common use.
_NAMES = {
    "eastward_wind": "u|ua|uas|uwnd|uwind|ugrd|ucomponentofwind|eastwardwind",
    "northward_wind": "v|va|vas|vwnd|vwind|vgrd|vcomponentofwind|northwardwind",
    "wind_speed": "ws|si|wspd|wspeed|speed|sfcwind|windspd|windspeed|wnd",
    "wind_from_direction": "wd|wdir|direction|winddir|winddirection|windfromdirection",
    "wind_to_direction": "windtodirection|wndazimuth",
}
_COMPONENT_WORDS = r"east|north|zonal|meridional|component|\b[uvxy]\b"
# What a mapping may give in place of a standard name, to choose a scalar's margin.
MARGINS = ("plain", "rain", "sunshine", "bounded")
_KEPT_ATTRIBUTES = ("long_name", "units", "cell_methods")


@dataclass(frozen=True)
class Quantity:
    """What is modelled: one scalar variable, two that make up a wind vector, or several of those.

    `names` lists eastward before northward and speed before direction. `attrs` has the CF
    attributes of each.
    """

    form: Form
    names: Sequence[str]
    attrs: Sequence[Mapping[str, str]]

    @property
    def is_vector(self) -> bool:
        return self.form in ("components", "polar")

    @property
    def is_wind(self) -> bool:
        return self.is_vector or self.form == "speed"

    @property
    def units(self) -> str:
        return self.attrs[0].get("units", "")

    @property
    def parts(self) -> list["Quantity"]:
        """The vectors and scalars of a joint quantity. Any other is its own only part."""
        if self.form != "joint":
            return [self]
        meanings = [attrs.get("standard_name", "") for attrs in self.attrs]
        parts, first = [], 0
        while first < len(meanings):
            form = _form(meanings[first : first + 2]) or _form(meanings[first : first + 1])
            assert form
            stop = first + 1 + (form in ("components", "polar"))
            parts.append(Quantity(form, self.names[first:stop], self.attrs[first:stop]))
            first = stop
        return parts

    @property
    def spans(self) -> list[slice]:
        """Where each of the `parts` lies among the `names`."""
        ends = accumulate((len(part.names) for part in self.parts), initial=0)
        return [slice(*pair) for pair in pairwise(ends)]

    @property
    def prefixes(self) -> list[str]:
        """What the names of each part's parameters start with. A lone part's need nothing."""
        if self.form != "joint":
            return [""]
        words = ["_".join(re.findall(r"[^\W_]+", str(part.names[0]))) for part in self.parts]
        return [
            f"{word}__" if word and words.count(word) == 1 else f"part{index}__"
            for index, word in enumerate(words)
        ]

    @property
    def noise_key(self) -> int:
        """What is mixed into the seed, so that models of other variables draw other noise.

        The surface wind is one variable under all its usual names and forms, and has the key 0.
        """
        named = map(_by_name, self.names)
        if self.is_wind and all(meaning and level in ("", "10") for meaning, level in named):
            return 0
        return int.from_bytes(sha256(repr(sorted(map(str, self.names))).encode()).digest()[:7])

    @property
    def lead(self) -> int:
        """The part that stands for all: the highest wind, if there is one."""
        if self.form != "joint":
            return 0
        named = ((part.is_wind, *_by_name(part.names[0])) for part in self.parts)
        ranks = [(wind, int(level or 0), bool(meaning)) for wind, meaning, level in named]
        return ranks.index(max(ranks))

    def require_single(self, method: str) -> None:
        if self.form == "joint":
            raise ValueError(
                f"{method} takes one variable or one wind, not {listing(self.names)}. Choose one, "
                f"as in variables={list(self.parts[0].names)}."
            )


def find_quantity(dataset: xr.Dataset, selection: Selection) -> Quantity:
    """Resolve meanings by argument, then by CF standard name, then by the table of names."""
    if selection is None:
        selection = _only_wind(dataset)
    names = [selection] if isinstance(selection, str) else list(selection)
    for name in names:
        if name not in dataset.data_vars:
            raise ValueError(
                f"The record has no variable {name!r}. It has {listing(dataset.data_vars)}."
            )
        if dataset[name].dtype.kind not in "fiu":
            raise TypeError(f"{name!r} holds {dataset[name].dtype}. Convert it to numbers first.")
    if not names or len(set(names)) < len(names):
        raise ValueError(f"variables must name each variable once, not {names}.")
    given = dict(selection) if isinstance(selection, Mapping) else {}
    for name, word in given.items():
        near = get_close_matches(str(word).lower(), MARGINS, 1, 0.75)
        if near and word not in (*MARGINS, dataset[name].attrs.get("standard_name")):
            raise ValueError(
                f"{word!r}, given for {name!r}, is no margin. Did you mean {near[0]!r}?"
            )
    meanings = {name: given.get(name) or _meaning(dataset[name], dataset) for name in names}
    for name in chosen_margins(selection):  # which make it a scalar, and leave its name alone
        own = _meaning(dataset[name], dataset)
        meanings[name] = "" if own in WIND else own
    parts = _arrange(meanings)
    names = [name for part in parts for name in part]
    attrs = [_attributes(dataset[name], meanings[name]) for name in names]
    form = _form([meanings[name] for name in names]) if len(parts) == 1 else None
    return Quantity(form or "joint", names, attrs)


def chosen_margins(selection: Selection) -> dict[str, str]:
    given = selection.items() if isinstance(selection, Mapping) else ()
    return {name: margin for name, margin in given if margin in MARGINS}


def _form(meanings: Sequence[str]) -> Form | None:
    """That of one variable, or of two if they make up a vector."""
    first, last = meanings[0], meanings[-1]
    if len(meanings) == 1:
        return "speed" if first in SPEED else "direction" if first in DIRECTION else "scalar"
    if first in EASTWARD and last in NORTHWARD:
        return "components"
    return "polar" if first in SPEED and last in DIRECTION else None


def _arrange(meanings: dict[str, str]) -> list[list[str]]:
    """Pair the halves of vectors: by the heights in their names, by likeness, then in order."""

    def unlike(pair: tuple[str, str]) -> tuple[bool, float]:
        first, second = map(str, pair)
        likeness = SequenceMatcher(None, first, second).ratio()
        return _by_name(first)[1] != _by_name(second)[1], -likeness * (likeness > 0.5)

    parts = {name: [name] for name in meanings}
    halves = (pair for pair in product(meanings, meanings) if _form([meanings[n] for n in pair]))
    for first, second in sorted(halves, key=unlike):
        if parts.get(first) == [first] and second in parts:
            parts[first] += parts.pop(second)
    lone = [name for name in parts if meanings[name] in DIRECTION]
    if lone and len(parts) > 1:
        raise ValueError(
            f"Cannot model the direction {listing(lone)} beside other variables without its speed. "
            "Add the speed, or say which is which with a mapping, as in "
            "variables={'a': 'wind_speed', 'b': 'wind_from_direction'}."
        )
    return list(parts.values())


def _by_name(name: object) -> tuple[str, str]:
    """The standard name and the height that a variable's name implies, or empty strings."""
    bare = re.sub(r"[\s_-]", "", str(name).lower())
    for meaning, names in _NAMES.items():
        if match := re.fullmatch(rf"(?:(\d+)m?)?(?:{names})(?:at)?(\d*)m?", bare):
            return meaning, match[1] or match[2]
    return "", ""


def _meaning(variable: xr.DataArray, others: Iterable[object] = ()) -> str:
    """`others` are the names beside it."""
    declared = str(variable.attrs.get("standard_name", ""))
    implied = _by_name(variable.name)[0]
    if implied in EASTWARD and _is_lone_speed(variable, others):
        implied = SPEED[0]
    # ERA5 writes "unknown", and MERRA-2 "10-meter_eastward_wind" or "eastward_wind_at_50_meters".
    made_up = declared == "unknown" or not re.fullmatch(r"[a-z]\w*", declared)
    made_up |= bool(implied) and declared.startswith(f"{implied}_at_")
    return implied if made_up or _inherited(variable, _by_name(variable.name)[0]) else declared


def _is_lone_speed(variable: xr.DataArray, others: Iterable[object]) -> bool:
    """U also stands for a speed, as in CESM's U10. Then it is described as one, and has no V."""
    words = " ".join(str(variable.attrs.get(key, "")) for key in ("long_name", "description"))
    words = words.lower().replace("_", " ")
    paired = (NORTHWARD[0], _by_name(variable.name)[1]) in map(_by_name, others)
    return "speed" in words and not re.search(_COMPONENT_WORDS, words) and not paired


def _inherited(variable: xr.DataArray, meaning: str) -> bool:
    """Whether a speed or direction still has the attributes of the component it was made from."""
    was_component = variable.attrs.get("standard_name") in EASTWARD + NORTHWARD
    return was_component and meaning in SPEED + DIRECTION


def _only_wind(dataset: xr.Dataset) -> list[str]:
    meanings = {str(name): _meaning(dataset[name], dataset) for name in dataset.data_vars}
    eastward, northward, speeds, directions = (
        [name for name in meanings if meanings[name] in kind]
        for kind in (EASTWARD, NORTHWARD, SPEED, DIRECTION)
    )
    winds = _pairs(eastward, northward) + _pairs(speeds, directions)
    paired = {name for wind in winds for name in wind}
    winds += [[name] for name in speeds + directions if name not in paired]
    if not winds:
        raise ValueError(
            f"Found no wind among {listing(dataset.data_vars)}. Name what to model, as in "
            "variables='x' or variables={'x': 'wind_speed'}."
        )
    if len(winds) > 1:
        raise ValueError(
            f"The record holds several winds: {listing(winds)}. "
            f"Choose one, as in variables={winds[-1]}, or list several to fit them together."
        )
    return winds[0]


def _pairs(firsts: list[str], seconds: list[str]) -> list[list[str]]:
    """Match the halves of vectors, unless their names give different heights."""
    return [[a, b] for a in firsts for b in seconds if _by_name(a)[1] == _by_name(b)[1]]


def _attributes(variable: xr.DataArray, meaning: str) -> dict[str, str]:
    attrs = {key: str(variable.attrs[key]) for key in _KEPT_ATTRIBUTES if key in variable.attrs}
    if _inherited(variable, meaning):
        attrs.pop("long_name", None)
    if meaning in DIRECTION and metres_per_second(attrs.get("units", "")):
        del attrs["units"]
    attrs.setdefault("long_name", meaning.replace("_", " ") or str(variable.name))
    if meaning:
        attrs["standard_name"] = meaning
    if meaning in WIND:
        attrs.setdefault("units", "degree" if meaning in DIRECTION else "m s-1")
    if mapping := pointer(variable, "grid_mapping"):
        attrs["grid_mapping"] = mapping
    return attrs
