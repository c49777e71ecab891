"""A sample's variables in the form in which they are drawn: a wind as a speed with arrows."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from xwindgen.diagnostics.report.wording import axis_label
from xwindgen.margins.years import finite_mean
from xwindgen.records.units import full_turn
from xwindgen.records.variables import Quantity


@dataclass(frozen=True)
class Field:
    """One scalar, speed or direction.

    Attributes
    ----------
    arrows
        Where the wind blows to, as eastward plus i times northward, or None.
    north
        For a direction alone, whose `values` are degrees: the arrow of 0 degrees.
    """

    label: str
    values: np.ndarray
    arrows: np.ndarray | None = None
    north: complex | None = None

    @classmethod
    def of(cls, sample: xr.Dataset, part: Quantity) -> Self:
        first, last = sample[part.names[0]], sample[part.names[-1]]
        if part.form == "components":
            arrows = first.values + 1j * last.values
            return cls(
                axis_label(f"speed of {first.name}, {last.name}", first), abs(arrows), arrows
            )
        label = axis_label(str(first.name), first)
        if part.form not in ("polar", "direction"):
            return cls(label, first.values)
        north = 1j if part.attrs[-1]["standard_name"] == "wind_to_direction" else -1j
        turns = last.values / full_turn(part.attrs[-1]["units"])
        arrows = north * np.exp(-2j * np.pi * turns)
        if part.form == "polar":
            return cls(label, first.values, first.values * arrows)
        return cls(f"{first.name} (°)", 360 * turns, arrows, north)

    def __getitem__(self, index: int | tuple[int, ...]) -> Self:
        arrows = None if self.arrows is None else self.arrows[index]
        return replace(self, values=self.values[index], arrows=arrows)

    def where(self, kept: np.ndarray) -> Self:
        arrows = None if self.arrows is None else np.where(kept, self.arrows, np.nan)
        return replace(self, values=np.where(kept, self.values, np.nan), arrows=arrows)

    def mean(self) -> Self:
        """Over the first axis."""
        if self.arrows is None:
            return replace(self, values=finite_mean(self.values, 0))
        arrows = finite_mean(self.arrows.real, 0) + 1j * finite_mean(self.arrows.imag, 0)
        if self.north is None:
            return replace(self, values=finite_mean(self.values, 0), arrows=arrows)
        return replace(self, values=-np.angle(arrows / self.north, deg=True) % 360, arrows=arrows)
