"""Cut a record and an ensemble into pieces that can be compared like for like.

A statistic's spread, and often its expected value, depend on the length of the series, on the
seasons that it covers and on its gaps. So both sides are cut to the same whole number of years,
and each piece loses the dates that its partner on the other side lacks.
"""

import math
from dataclasses import dataclass
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from xwindgen.blocks import Weighed
from xwindgen.records.calendars import month_of, month_start
from xwindgen.records.clock import MONTHLY, YEAR, Clock, from_runs, to_runs
from xwindgen.records.record import Record

MOST_PIECES = 100  # of the ensemble; more would hardly move the band
_ENOUGH_PIECES = 8  # of both sides, to tell a difference from chance
_ENOUGH_FOR_SEVERAL = 16  # variables, whose many statistics must each pass a stricter test
_FULL_ENOUGH = 0.8
_RECORD_USED = 0.9
_WEEK = 0.02  # years; an excess this small does not begin another year


@dataclass(frozen=True)
class Piece(Weighed):
    """Whole years of a record or of one member.

    Attributes
    ----------
    window
        Its positions along the time dimension.
    runs
        Its step numbers, as `to_runs` gives them.
    month, second
        It begins this many seconds into this month since 1970.
    """

    clock: Clock
    window: slice
    runs: np.ndarray
    month: int
    second: int
    years: int

    @property
    def steps(self) -> np.ndarray:
        return from_runs(self.runs)

    def counterparts(self, other: "Piece") -> np.ndarray:
        """For each step, the position in `other` of the same day and hour, or -1 if it has none.

        Years count from the start of each piece, and wrap around its end.
        """
        months, seconds = _dates(self.clock, self.steps)
        head_start = (self.month - other.month + 6) % 12 - 6
        early = seconds < other.second
        elapsed = (months - self.month + head_start - early) % (12 * self.years) + early
        wanted = _steps(other.clock, other.month + elapsed, seconds)
        steps = other.steps
        found = np.searchsorted(steps, wanted).clip(max=len(steps) - 1)
        return np.where(steps[found] == wanted, found, -1)


class Plan(NamedTuple):
    """The record's pieces, and the ensemble's with the position of each one's member."""

    record: list[Piece]
    ensemble: list[Piece]
    members: list[int]
    available: int  # pieces in the whole ensemble

    @property
    def pieces(self) -> list[Piece]:
        return self.record + self.ensemble

    @property
    def partners(self) -> list[int]:
        """For each of `pieces`, the one on the other side whose gaps it takes."""
        ours, theirs = len(self.record), len(self.ensemble)
        return [ours + i % theirs for i in range(ours)] + [i % ours for i in range(theirs)]


def plan_pieces(record: Record, member: Record, members: int, runs: int = 1) -> Plan:
    """`member` is any one of the ensemble's `members`, and `record` of the record's `runs`."""
    ours, theirs = _longest_pieces(record, member, members, runs)
    available = len(theirs) * members
    chosen = np.linspace(0, available - 1, min(available, MOST_PIECES)).round().astype(int)
    periods, positions = np.divmod(chosen, members)
    return Plan(ours * runs, [theirs[period] for period in periods], positions.tolist(), available)


def _longest_pieces(
    record: Record, member: Record, members: int, runs: int
) -> tuple[list[Piece], list[Piece]]:
    """The longest that use nearly as much of the record as single years do, and allow a test."""
    our_years, their_years = _cut(record, 1), _cut(member, 1)
    single, most = _overlapping(our_years, their_years)
    if most < 2:
        raise ValueError(
            "The record and the ensemble cover different times of the year, so they cannot be "
            "compared. Simulate the record's seasons, as in simulate(time=record.time)."
        )
    enough = _ENOUGH_FOR_SEVERAL if record.quantity.form == "joint" else _ENOUGH_PIECES
    for years in range(math.ceil(min(_span(record), _span(member)) - _WEEK), 1, -1):
        all_ours, all_theirs = _cut(record, years), _cut(member, years)
        ours, used = _overlapping(all_ours, all_theirs)
        if used >= _RECORD_USED * most:
            theirs, _ = _overlapping(all_theirs, all_ours)
            if len(ours) * runs + len(theirs) * members >= enough:
                return ours, theirs
    return single, _overlapping(their_years, our_years)[0]


def _span(record: Record) -> float:
    return float(record.steps[-1] - record.steps[0] + 1) * record.clock.mean_step / YEAR


def _cut(record: Record, years: int) -> list[Piece]:
    clock, steps = record.clock, record.steps
    (first, last), (second, _) = _dates(clock, steps[[0, -1]])
    months = np.arange(first, last + 12 * years + 1, 12 * years)
    edges = np.searchsorted(steps, _steps(clock, months, second)).tolist()
    edges[-1] = len(steps)
    return [
        Piece(clock, slice(start, stop), to_runs(steps[start:stop]), int(month), int(second), years)
        for month, (start, stop) in zip(months, pairwise(edges), strict=False)
        if stop > start
    ]


def _overlapping(pieces: list[Piece], others: list[Piece]) -> tuple[list[Piece], int]:
    """Leave out remnants, which share few dates with the other side. Also counts what is shared."""
    fullest = max(others, key=lambda piece: piece.runs[:, 1].sum())
    shared = np.array([(piece.counterparts(fullest) >= 0).sum() for piece in pieces])
    full = shared >= _FULL_ENOUGH * shared.max()
    return list(compress(pieces, full)), shared[full].sum()


def _dates(clock: Clock, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Months since 1970 and seconds into the month, wherever in its step a stamp is put."""
    if clock.step == MONTHLY:
        return steps, np.zeros_like(steps)
    months = month_of(steps * clock.step, clock.calendar)
    return months, steps * clock.step - month_start(months, clock.calendar)


def _steps(clock: Clock, months: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Undo `_dates`. A day that the month lacks, such as 29 February, falls in the next."""
    if clock.step == MONTHLY:
        return months
    return (month_start(months, clock.calendar) + seconds) // clock.step
