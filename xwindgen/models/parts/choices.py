"""Where the regimes of a many-site model come from: hidden, clustered first, or given."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from xwindgen._checks import one_of, whole_number
from xwindgen.records.calendars import DAY, month_of
from xwindgen.records.clock import MONTHLY, Clock
from xwindgen.records.record import Record

MAX_REGIMES = 8
CLUSTERINGS = ("eof", "increments")
KNOWN = "known"  # what a model's settings say in place of the labels
_LEAST_COVERED = 0.5

Chosen = TypeVar("Chosen", bound="RegimeOptions")


@dataclass(frozen=True)
class Labels:
    """The regime at each of the record's `steps`, or -1, and the user's number for each regime."""

    steps: np.ndarray
    regimes: np.ndarray
    names: np.ndarray

    def at(self, steps: np.ndarray) -> np.ndarray:
        return self.regimes[np.searchsorted(self.steps, steps)]


@dataclass(frozen=True, kw_only=True)
class RegimeOptions:
    """The options that the regional and the msvar model share."""

    regimes: Any = 3
    clusters: int = 3

    def __post_init__(self) -> None:
        clusters = whole_number("clusters", self.clusters, 2, MAX_REGIMES)
        object.__setattr__(self, "clusters", clusters)
        if isinstance(self.regimes, str):
            if self.regimes != KNOWN:
                one_of("regimes given by name", self.regimes, CLUSTERINGS)
        elif not hasattr(self.regimes, "indexes"):
            regimes = whole_number("regimes", self.regimes, 1, MAX_REGIMES)
            object.__setattr__(self, "regimes", regimes)


def regime_count(options: RegimeOptions) -> int:
    return options.regimes if isinstance(options.regimes, int) else options.clusters


def take_labels(options: Chosen, record: Record) -> tuple[Chosen, Labels | None]:
    """Options that JSON can hold, and any labels that they gave, on the record's steps."""
    if isinstance(options.regimes, str) and options.regimes == KNOWN:
        raise ValueError(f"regimes={KNOWN!r} stands for labels. Give the DataArray itself.")
    if isinstance(options.regimes, int | str):
        return options, None
    labels = _align(options.regimes, record)
    return replace(options, regimes=KNOWN, clusters=len(labels.names)), labels


def _align(given: Any, record: Record) -> Labels:
    runs, own = record.clock.runs, record.clock.first_run(record.steps)
    parts = runs.split(given, "regime labels") if runs else [given]
    found = np.concatenate([_at_steps(part, record.clock, own) for part in parts])
    names = np.unique(found[found >= 0])
    if (found >= 0).mean() < _LEAST_COVERED:
        raise ValueError(
            f"The regime labels cover {(found >= 0).mean():.0%} of the record's steps, and at "
            "least half is needed. Cut the record to their dates."
        )
    if not 2 <= len(names) <= MAX_REGIMES:
        raise ValueError(
            f"The regime labels take {len(names)} value(s) during the record. Give 2 to "
            f"{MAX_REGIMES}, or a number of hidden regimes."
        )
    return Labels(record.steps, np.where(found >= 0, np.searchsorted(names, found), -1), names)


def _at_steps(given: Any, fine: Clock, fine_steps: np.ndarray) -> np.ndarray:
    index, values = _read(given)
    clock = Clock.infer(index)
    if clock.calendar != fine.calendar:
        raise ValueError(
            "The regime labels are on another calendar than the record. Use convert_calendar."
        )
    clock, steps = clock.locate(index)
    wanted = _step_holding(clock, fine.seconds(fine_steps))
    position = np.searchsorted(steps, wanted).clip(max=len(steps) - 1)
    return np.where(steps[position] == wanted, values[position], -1)


def _read(given: Any) -> tuple[Any, np.ndarray]:
    """The dates and the labels of a DataArray, with -1 for a missing label."""
    dims = given.dims
    dated = len(dims) == 1 and hasattr(given.indexes.get(dims[0]), "month")
    if not dated or getattr(given, "dtype", np.dtype(object)).kind not in "biuf":
        raise TypeError(
            "Known regimes must be a DataArray of whole numbers with one dimension, of dates, "
            "such as xwindgen.weather_types gives."
        )
    given = given.sortby(dims[0])
    values = np.nan_to_num(np.asarray(given, float), nan=-1)
    if (values != values.round()).any() or values.max(initial=0) >= 2**31:
        raise ValueError("Regime labels must be whole numbers, or NaN. Classify the values first.")
    return given.indexes[dims[0]], values.astype(np.int32)


def _step_holding(clock: Clock, seconds: np.ndarray) -> np.ndarray:
    """A label holds until the next is due. A daily or monthly one holds for its day or month."""
    if clock.step == MONTHLY:
        return month_of(seconds, clock.calendar)
    start = clock.offset - clock.offset % DAY if clock.step % DAY == 0 else clock.offset
    return (seconds - start) // clock.step
