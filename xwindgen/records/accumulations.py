"""Refuse a running total that starts again each day, which no model could take for weather."""

import numpy as np

from xwindgen.records.calendars import DAY
from xwindgen.records.clock import Clock

_FEWEST_SLOTS, _MANY_SLOTS = 4, 12  # steps in a day
_FEWEST_RESETS = 10
_NOISE = 2e-4  # of a site's largest value, which packing can take from a total
_SURE = 0.99


def require_not_accumulated(series: np.ndarray, name: str, clock: Clock, steps: np.ndarray) -> None:
    """Raise ValueError if `series` (site, time) rises all day, and falls at one or two hours."""
    slots = int(DAY // clock.mean_step)
    if slots < _FEWEST_SLOTS or np.fmin.reduce(series, None) < -_NOISE * np.fmax.reduce(
        series, None
    ):
        return
    joined = np.flatnonzero(np.diff(steps) == 1)
    change = series[:, joined + 1] - series[:, joined]
    noise = _NOISE * np.fmax.reduce(series, 1, keepdims=True)
    seconds = clock.seconds(steps[joined + 1]) % DAY
    falls = np.bincount(seconds * slots // DAY, (change < -noise).sum(0), slots)
    worst = int(falls.argmax())
    resets = falls[worst] + falls[(worst + slots // 2) % slots] * (slots >= _MANY_SLOTS)
    # Sunshine in a few long steps also falls just once a day, but a total stands still at times.
    holds = ((np.abs(change) <= noise) & (series[:, joined] > noise)).sum() > resets / 4
    if resets >= max(_FEWEST_RESETS, _SURE * falls.sum()) and (holds or slots >= _MANY_SLOTS):
        hour = worst * 24 // slots
        hours = [hour, (hour + 12) % 24] if falls[worst] < _SURE * resets else [hour]
        raise ValueError(
            f"{name!r} is accumulated: it only rises, until it starts again at {hour:02d}:00, as "
            "ERA5-Land's rain and radiation do. Fit each step's own amount, as in "
            f"x = record[{name!r}]; x.where(x['time'].dt.hour.isin({hours}), "
            "x - x.shift(time=1)).clip(0), with the record's name for time."
        )
