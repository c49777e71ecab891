"""Statistics that suit rain, sunshine or a bounded variable, and those of wind that do not."""

import re
from typing import NamedTuple

import numpy as np

from xwindgen.diagnostics.statistics.arithmetic import by_group, unsorted_quantiles
from xwindgen.diagnostics.statistics.catalogue import RENAMED
from xwindgen.diagnostics.statistics.series import HOUR, Arrays, Series, Setting
from xwindgen.diagnostics.statistics.temporal import autocorrelation, lengths
from xwindgen.models.joint.kinds import Kind
from xwindgen.records.calendars import DAY
from xwindgen.records.clock import YEAR

WET_PROBABILITIES = np.array([0.25, 0.5, 0.75, 0.9, 0.99])

_DRY = 0.1  # of the record's mean, which sets drizzle aside in any units and at any step
_LIT = 0.005  # of the record's mean: about 1 W m-2
_SECONDS = {"s|sec|second": 1, "h|hr|hour": HOUR, "d|day": DAY, "month": YEAR / 12}
_LOWS = {"lull_duration", "lull_survival", "area_lull_duration", "joint_calms"}
_MOVING = {"moving_mean", "moving_variance"}
_NOT_OF_RAIN = _LOWS | _MOVING | {"skewness", "kurtosis", "quantiles", "lowest_week"}
_NOT_OF_RAIN |= {"ramps", "rare_ramps", "ramp_skewness", "storm_duration", "storm_survival"}


class Climate(NamedTuple):
    """What the whole record sets for both sides.

    `mean` is (site,). `dark` is (site, slot): the hours of each month with next to no light.
    """

    mean: np.ndarray
    dark: np.ndarray

    def at(self, sites: np.ndarray | slice) -> "Climate":
        return Climate(self.mean[sites], self.dark[sites])


def describe(series: Series, climate: Climate) -> Arrays:
    setting, values, out = series.setting, series.values, {}
    if setting.is_companion:
        anomalies = series.regular(series.anomalies)
        out["anomaly_autocorrelation"] = autocorrelation(anomalies, setting.lags)
    if setting.kind == Kind.RAIN:
        out |= _rain(series, _DRY * climate.mean[:, None])
    if setting.kind == Kind.SUNSHINE:
        out["brightest"] = by_group(np.fmax, values, series.dates.month_of_year, 12)
        if setting.hours.size > 1:
            nights = np.where(climate.dark.take(series.dates.slots, -1), values, np.nan)
            out["lit_nights"] = share(nights > _LIT * climate.mean[:, None], nights)
    if setting.kind == Kind.BOUNDED:
        out["at_bounds"] = share((values == 0) | (values == setting.whole), values)
    if setting.kind != Kind.PLAIN or (setting.quantity.form == "speed" and not setting.alone):
        out["out_of_bounds"] = share((values < 0) | (values > setting.whole), values)
    return out


def share(event: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Of the times at which there are `values`."""
    return event.sum(-1) / np.isfinite(values).sum(-1)


def _rain(series: Series, limit: np.ndarray) -> Arrays:
    values, setting = series.regular(series.values), series.setting
    dry, wet = values <= limit, values > limit
    seconds = split_rate(setting.quantity.units)[1] or setting.clock.mean_step
    return {
        "total": series.mean * YEAR / seconds,
        "dry_share": share(dry, values),
        "wet_quantiles": unsorted_quantiles(np.where(wet, values, np.nan), WET_PROBABILITIES),
        **lengths("dry_spell", dry, series),
        **lengths("wet_spell", wet, series),
    }


def split_rate(units: str) -> tuple[str, float | None]:
    """The amount in a rate such as ``mm h-1``, and the seconds it falls in: None for no rate."""
    for name, seconds in _SECONDS.items():
        per = rf"(\s*/\s*|\s+per\s+)({name})|[\s.]+({name})(\*\*|\^)?-1"
        if found := re.fullmatch(rf"(.+?)({per})", units.strip()):
            return found[1], seconds
    return units, None


def suited(found: Arrays, setting: Setting) -> Arrays:
    """The statistics to report, under their names. A variable on its own keeps them all."""
    if not setting.is_companion:
        return found
    unsuited = _NOT_OF_RAIN if setting.kind == Kind.RAIN else set()
    if setting.kind == Kind.SUNSHINE and setting.hours.size > 1:  # they would measure the night
        unsuited = _LOWS | _MOVING
    return {RENAMED.get(name, [name])[0]: found[name] for name in found if name not in unsuited}
