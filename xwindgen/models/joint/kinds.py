"""Which margin a variable gets: by the user's choice, its standard name, its name or its values."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from operator import itemgetter
from typing import NamedTuple, Self

import numpy as np

from xwindgen._checks import listing
from xwindgen.margins import clear_sky
from xwindgen.margins.night import find_dark
from xwindgen.margins.trends import cycle_slots
from xwindgen.models.parts.declaring import Dim, Stored, stored
from xwindgen.records.clock import Clock
from xwindgen.records.screening import MANY_ZEROS
from xwindgen.records.variables import Quantity


class Kind(IntEnum):
    """Stored models hold these numbers."""

    PLAIN = 0
    RAIN = 1
    SUNSHINE = 2
    BOUNDED = 3


class Reason(IntEnum):
    """What decided the kind. Stored models hold these numbers."""

    MAPPING = 0
    STANDARD_NAME = 1
    NAME = 2
    VALUES = 3


ORDERED = (Kind.PLAIN, Kind.BOUNDED)  # the kinds that may be measured from another variable
_PART = Dim("part", itemgetter("parts"))
_STANDARD_NAMES = {
    Kind.RAIN: r"(?!.*atmosphere).*(precipitation|rainfall|snowfall)_(flux|amount|rate)",
    Kind.SUNSHINE: r"(?!.*(longwave|tendency)).*(downward|downwelling|incoming)_shortwave_flux.*",
    Kind.BOUNDED: r"relative_humidity|.*_area_fraction.*|.*albedo",
    Kind.PLAIN: r".*(temperature|pressure|wind|geopotential|specific_humidity).*",
}
# From ERA5, MERRA-2, CMIP and atlite, in lower case and without separators.
_NAMES = {
    Kind.RAIN: "tp|cp|lsp|sf|mtpr|avgtprate|crr|lsrr|prectot(corr)?|preccon|precsno|pr|prc|prsn|"
    "precip(itation)?|totalprecipitation|prcp|rain(fall)?|rr|s?ro|runoff",
    Kind.SUNSHINE: "ssrd?c?|fdir|tisr|msdwswrf|avgsdswrf|swgdn(clr)?|swgnt|swtdn|"
    "rsds(diff|cs)?|rsdt|influx(direct|diffuse|toa)?|outflux|ghi|dni|dhi|sis|sid",
    Kind.BOUNDED: "r|r2|[thml]cc|fal|siconc|rh(2m)?|cld(tot|low|mid|hgh)|"
    "hurs?(min|max)?|clt|albedo",
    Kind.PLAIN: "t2m|d2m|skt|sp|msl|t2mdew|slp|tas(min|max)?|tdps|psl?|huss|(soil)?temperature",
}
_WHOLE = {"%": 100.0, "percent": 100.0, "okta": 8.0, "oktas": 8.0}
_FRACTION = ("", "1", "0-1", "(0 - 1)", "fraction")


class Choice(NamedTuple):
    """A kind, why it was chosen, and the value of a whole if the variable is bounded by one."""

    kind: Kind
    reason: Reason
    whole: float = 0

    def __str__(self) -> str:
        bounds = f" from 0 to {self.whole:g}" * (self.kind == Kind.BOUNDED)
        reason = self.reason.name.lower().replace("_", " ")
        owner = "the" if self.reason == Reason.MAPPING else "its"
        return f"{self.kind.name.lower()}{bounds}, by {owner} {reason}"


@dataclass(frozen=True, kw_only=True)
class Choices(Stored):
    """The `Choice` for each part."""

    margin_kind: np.ndarray = stored(
        "0 plain, 1 rain, 2 sunshine, 3 bounded", _PART, check=lambda a: [*map(Kind, a)]
    )
    margin_reason: np.ndarray = stored(
        "chosen by 0 the mapping, 1 standard name, 2 name, 3 values",
        _PART,
        check=lambda a: [*map(Reason, a)],
    )
    margin_whole: np.ndarray = stored("upper bound of a bounded variable, or 0", _PART)
    site_count: np.ndarray = stored("sites with any fitted variable")

    @classmethod
    def of(
        cls,
        quantity: Quantity,
        chosen: Mapping[str, str],
        counts: np.ndarray,
        sites: int,
        clock: Clock,
    ) -> Self:
        """Given the sum of `evidence` for each part."""
        found = []
        for part, own in zip(quantity.parts, counts, strict=True):
            if not own[0]:
                raise ValueError(
                    f"{listing(part.names)} is empty, constant or too short at every site, or has "
                    "a coarser step than the record. Leave it out, or bring it to that step."
                )
            found.append(choose(part, chosen.get(part.names[0]), own, clock))
        kind, reason, whole = np.transpose(found)
        return cls(
            margin_kind=kind.astype(np.int8),
            margin_reason=reason.astype(np.int8),
            margin_whole=whole.astype(float),
            site_count=np.array(sites),
        )

    def listed(self) -> list[Choice]:
        rows = zip(self.margin_kind, self.margin_reason, self.margin_whole.tolist(), strict=True)
        return [Choice(Kind(kind), Reason(reason), whole) for kind, reason, whole in rows]


def bare(name: object) -> str:
    return re.sub(r"[\s_-]", "", str(name).lower())


def evidence(values: np.ndarray, clock: Clock, steps: np.ndarray) -> np.ndarray:
    """Counts of the sites of a scalar (site, time), which add up over tiles, for `choose`."""
    low, high = np.fmin.reduce(values, 1), np.fmax.reduce(values, 1)
    dark = find_dark(values, cycle_slots(clock, steps)).any((1, 2))
    zeros = (values == 0).sum(1) > MANY_ZEROS * np.isfinite(values).sum(1)
    found = np.isfinite(low), low < 0, dark, zeros, high > 0.9, high > 1, high > 1.5, high > 100
    return np.sum(found, 1)


def choose(part: Quantity, chosen: str | None, counts: np.ndarray, clock: Clock) -> Choice:
    """For the user's `chosen` margin, if any, and the sum of `evidence`."""
    sites, signed, dark, dry, near_one, over_one, over_share, over_hundred = counts
    whole = _WHOLE.get(part.units.strip().lower())
    named = by_name(part, chosen)
    if named:
        kind, reason = named
    else:
        is_share = (
            not over_hundred if whole else near_one and not over_one and part.units in _FRACTION
        )
        tests = {
            Kind.SUNSHINE: dark > sites / 2,
            Kind.BOUNDED: is_share,
            Kind.RAIN: dry > sites / 4,
        }
        kind = next((kind for kind in tests if tests[kind] and not signed), Kind.PLAIN)
        reason = Reason.VALUES
    if kind == Kind.SUNSHINE and clock.mean_step > clear_sky.LONGEST_STEP:
        kind = Kind.PLAIN
    if kind != Kind.BOUNDED:
        return Choice(kind, reason)
    return Choice(kind, reason, (whole or 100.0) if over_share else 1.0)


def by_name(part: Quantity, chosen: str | None = None) -> tuple[Kind, Reason] | None:
    """None if only the values can tell."""
    if chosen:
        return Kind[chosen.upper()], Reason.MAPPING
    if part.is_wind:
        return Kind.PLAIN, Reason.STANDARD_NAME
    for name, table, reason in [
        (part.attrs[0].get("standard_name", ""), _STANDARD_NAMES, Reason.STANDARD_NAME),
        (bare(part.names[0]), _NAMES, Reason.NAME),
    ]:
        for kind, pattern in table.items():
            if re.fullmatch(pattern, name):
                return kind, reason
    return None
