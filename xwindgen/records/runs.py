"""Independent runs of one climate, numbered as one record with long gaps.

Each run's steps are moved on by a multiple of 400 years, after which every calendar repeats. So a
step keeps its month, day and hour, and no lag can reach from one run to the next.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from xwindgen._checks import listing
from xwindgen.records.calendars import CYCLE_MONTHS, cycle_seconds


@dataclass(frozen=True)
class Runs:
    """How the runs of a record are numbered.

    Attributes
    ----------
    dim, labels
        The dimension that they lay along, and each one's label there.
    first, length
        The first one's first step, and the number of times in each.
    cycles
        How often the calendar repeats from the start of one to that of the next.
    lap
        The same in steps.
    """

    dim: str
    labels: tuple[Any, ...]
    first: int
    length: int
    cycles: int
    lap: int

    @classmethod
    def of(cls, dim: str, labels: list[Any], steps: np.ndarray, step: int, calendar: str) -> Self:
        """`steps` are those of any one run, of `step` seconds each, or 0 for months."""
        cycle, unit = _cycle_and_step(step, calendar)
        cycles = 2 + int(steps[-1] - steps[0]) * unit // cycle
        cycles *= unit // math.gcd(unit, cycle)  # a whole number of steps
        return cls(dim, tuple(labels), int(steps[0]), len(steps), cycles, cycles * cycle // unit)

    def __len__(self) -> int:
        return len(self.labels)

    def repeat(self, steps: np.ndarray, step: int, calendar: str) -> np.ndarray:
        """The numbers in each run in turn of `steps`, which may be another clock's."""
        cycle, unit = _cycle_and_step(step, calendar)
        lap, rest = divmod(self.cycles * cycle, unit)
        if rest:
            raise ValueError(
                "With runs, the covariates' step must be a month, a week, a day or a part of one."
                " Resample them first."
            )
        return (steps + lap * np.arange(len(self))[:, None]).ravel()

    def dated(self, steps: np.ndarray) -> np.ndarray:
        """The steps of the first run that have the same dates."""
        return self.first + (steps - self.first) % self.lap

    def split(self, given: Any, noun: str) -> list[Any]:
        """Each run's part of a Dataset or DataArray. One without the runs serves them all."""
        if self.dim not in getattr(given, "dims", ()):
            return [given] * len(self)
        theirs = given[self.dim].values.tolist()
        if self.dim not in given.indexes and len(theirs) == len(self):
            theirs = list(self.labels)
        if absent := [label for label in self.labels if label not in theirs]:
            raise ValueError(
                f"The {noun} lack the record's run(s) {listing(absent)} along {self.dim!r}. Give "
                "them for every run, or once for all, without that dimension."
            )
        rows = range(len(self)) if theirs == list(self.labels) else map(theirs.index, self.labels)
        return [given.isel({self.dim: row}, drop=True) for row in rows]


def _cycle_and_step(step: int, calendar: str) -> tuple[int, int]:
    """Their lengths, in seconds or else in months."""
    return (cycle_seconds(calendar), step) if step else (CYCLE_MONTHS, 1)
