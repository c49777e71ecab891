"""How the calendar enters a switching model: as features, or as one fit for each month."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from xwindgen.blocks import Arrays, Parameter, require_sizes
from xwindgen.margins.cycles import waves
from xwindgen.records.calendars import DAY
from xwindgen.records.clock import Clock

CALENDAR_FEATURES = 6
SEASON_CHOICES = ("harmonic", "month", None)
_LONGEST_STEP = 7 * DAY


def calendar_features(clock: Clock, steps: np.ndarray) -> np.ndarray:
    """The season and the time of day: (step, feature)."""
    phase = clock.phase(steps)
    daily = waves(phase.day, 1) * (clock.mean_step < DAY)
    return np.ascontiguousarray(np.vstack([waves(phase.year, 2), daily]).T)


@dataclass(frozen=True)
class Months:
    """The parts of the year that have their own parameters: twelve, or just one.

    Only with twelve do the parameters have a month axis, which comes first after any sites.
    """

    separate: bool

    def label(self, parameters: Mapping[str, Parameter]) -> dict[str, Parameter]:
        extra = ("month_of_year",) * self.separate
        return {name: p._replace(dims=extra + p.dims) for name, p in parameters.items()}

    def check(self, sizes: Mapping[str, int]) -> None:
        require_sizes(sizes, month_of_year=12)

    def require_step(self, clock: Clock) -> None:
        if self.separate and clock.mean_step > _LONGEST_STEP:
            raise ValueError(
                f"season='month' fits the dynamics within each month, which a step of {clock} "
                "does not resolve. Use season='harmonic'."
            )

    def masks(self, clock: Clock, steps: np.ndarray) -> np.ndarray:
        """Which steps lie in each part: (part, step)."""
        if not self.separate:
            return np.ones((1, len(steps)), bool)
        return clock.month(steps) == np.arange(12)[:, None]

    def spells(self, clock: Clock, steps: np.ndarray) -> Iterator[tuple[int, slice]]:
        """Cut `steps` wherever they enter another part."""
        parts = self.masks(clock, steps).argmax(0)
        for start, stop in pairwise([*np.flatnonzero(np.diff(parts, prepend=-1)), len(steps)]):
            yield int(parts[start]), slice(start, stop)

    def stack(self, parts: list[Arrays], axis: int) -> Arrays:
        if not self.separate:
            return parts[0]
        return {name: np.stack([part[name] for part in parts], axis) for name in parts[0]}

    def pick(self, array: np.ndarray, part: int, axis: int) -> np.ndarray:
        """One part's values, contiguous as kernels want them."""
        return np.array(array.take(part, axis) if self.separate else array, order="C")
