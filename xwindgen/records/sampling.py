"""Find faults in how a site was sampled: a sensor that stuck, or a step coarser than the record's.

Values are (site, variable, time), with NaN for gaps.
"""

from typing import NamedTuple

import numpy as np

from xwindgen.records.calendars import DAY
from xwindgen.records.clock import MONTHLY, Clock
from xwindgen.records.variables import DIRECTION, WIND, Quantity

_STUCK_SECONDS, _STUCK_VALUES = 7 * DAY, 12
_STUCK_CHANCE = 1e-6  # that weather would give such a run anywhere in a site's record
_REGULAR = 4  # equal spacings in a row; random gaps seldom give them
_COARSE_SHARE = 0.25  # of a site's time
_FEW_PAIRS = 0.1  # of a site's values


class Stuck(NamedTuple):
    """A run of one value: its length, its site's row, its variable, and its first and last time."""

    length: int
    site: int
    variable: int
    first: int
    last: int
    value: float


class Coarse(NamedTuple):
    """A site's row, its own step in the record's steps, and whether it has no finer stretch."""

    site: int
    stride: int
    throughout: bool


def find_stuck(
    values: np.ndarray, quantity: Quantity, clock: Clock, steps: np.ndarray
) -> list[Stuck]:
    """The longest run of each series that has one too long to be weather."""
    if clock.step == MONTHLY:
        return []
    found = []
    for variable, attrs in enumerate(quantity.attrs):
        series, meaning = values[:, variable], attrs.get("standard_name")
        if quantity.form == "polar" and meaning in DIRECTION:
            series = np.where(values[:, 0] == 0, np.float32(np.nan), series)
        repeats = (series[:, 1:] == series[:, :-1]) | np.isnan(series[:, 1:] + series[:, :-1])
        for site in np.flatnonzero(repeats.sum(-1) >= _STUCK_VALUES - 1).tolist():
            times = np.flatnonzero(~np.isnan(series[site]))
            if len(times) <= _STUCK_VALUES:
                continue
            seconds = np.median(np.diff(steps[times])) * clock.step
            least = max(_STUCK_SECONDS / seconds, _STUCK_VALUES)
            if run := _stuck_run(series[site, times], least, meaning in WIND):
                first, last = times[list(run)].tolist()
                value = float(series[site, first])
                found.append(Stuck(run[1] - run[0] + 1, site, variable, first, last, value))
    return found


def _stuck_run(row: np.ndarray, least: float, is_wind: bool) -> tuple[int, int] | None:
    starts = np.flatnonzero(np.diff(row, prepend=np.nan) != 0)
    lengths, levels = np.diff(starts, append=len(row)), row[starts]
    long = lengths >= least
    if not long.any() or len(starts) == 1:
        return None
    for run in sorted(np.flatnonzero(long), key=lambda run: -lengths[run]):
        level = levels[run]
        alike = lengths[(levels == level) & ~long]
        at_bound = level in (levels.min(), levels.max())
        if not is_wind and at_bound and (level == 0 or np.count_nonzero(levels == level) > 2):
            continue  # a dry season, polar night or saturation
        # Rounded values repeat often, and calms more often still.
        repeat = max(np.sum(part - 1) / (part.sum() + 1) for part in (lengths[~long], alike))
        if len(row) * repeat ** (lengths[run] - 1) < _STUCK_CHANCE:
            return starts[run], starts[run] + lengths[run] - 1
    return None


def find_coarse(values: np.ndarray, steps: np.ndarray) -> list[Coarse]:
    """The sites that, for much of their time, have values only every so many steps."""
    seen = ~np.isnan(values[:, 0])
    found = []
    for site in np.flatnonzero(~seen.all(-1) & (seen.sum(-1) > 4 * _REGULAR)).tolist():
        spacings = np.diff(steps[seen[site]])
        windows = np.lib.stride_tricks.sliding_window_view(spacings, _REGULAR)
        regular = windows[(windows == windows[:, :1]).all(1), 0]
        coarse = regular[regular > 1]
        if len(coarse) < 2 * _REGULAR:
            continue
        stride = int(np.median(coarse))
        if coarse.sum() > _COARSE_SHARE * spacings.clip(max=stride).sum():
            found.append(Coarse(site, stride, bool((spacings == 1).mean() < _FEW_PAIRS)))
    return found
