"""The statistics of a report: what each is, and how much of a difference matters."""

from typing import Literal, NamedTuple

Scale = Literal["ratio", "level", "tail", "pattern", "absolute", "excess"]

ESTIMATES = ("record", "ensemble", "lower", "upper")


class Statistic(NamedTuple):
    """One row of the catalogue.

    Attributes
    ----------
    units
        ``{value}`` stands for the variable's units, ``{total}`` for those of its sum over time,
        and ``{time}`` for those of lags.
    scale
        Differences are taken as a ratio, as they are, or as a share of the site's level: its
        mean for a wind speed, and otherwise its standard deviation, since zero may be arbitrary.
        In a tail the level grows to the speed itself, or to the distance from the mean.
        A pattern is taken as a share of its own size in the record, and signed so that a
        negative bias means a weaker one. An excess is taken as it is, but counts only where the
        ensemble has more of it than the record.
    tolerance
        The root-mean-square difference, on that scale, that is too small to matter.
    dims
        Dimensions beside the sites'. Those in `OF_ALL_SITES` have these alone.
    """

    label: str
    units: str
    scale: Scale
    tolerance: float
    dims: tuple[str, ...] = ()

    @property
    def is_relative(self) -> bool:
        return self.scale not in ("absolute", "excess")


_DISTRIBUTION = {
    "mean": Statistic("mean", "{value}", "level", 0.02),
    "standard_deviation": Statistic("standard deviation", "{value}", "ratio", 0.04),
    "skewness": Statistic("skewness", "1", "absolute", 0.15),
    "kurtosis": Statistic("kurtosis", "1", "ratio", 0.10),
    "quantiles": Statistic("quantiles", "{value}", "tail", 0.03, ("probability",)),
    "weibull_shape": Statistic("Weibull shape", "1", "ratio", 0.04),
    "weibull_scale": Statistic("Weibull scale", "{value}", "ratio", 0.02),
    "power_density": Statistic("power density", "W m-2", "ratio", 0.05),
    "annual_maximum": Statistic("mean annual maximum", "{value}", "tail", 0.05),
    "seasonal_cycle": Statistic("seasonal cycle", "{value}", "level", 0.04, ("month",)),
    "daily_cycle": Statistic("daily cycle", "{value}", "level", 0.02, ("hour",)),
    "wind_rose": Statistic("wind rose", "1", "absolute", 0.01, ("sector",)),
    "energy_rose": Statistic("energy rose", "1", "absolute", 0.015, ("sector",)),
}
_TIME = {
    "autocorrelation": Statistic("autocorrelation", "1", "absolute", 0.04, ("lag",)),
    "circular_autocorrelation": Statistic(
        "autocorrelation of direction", "1", "absolute", 0.04, ("lag",)
    ),
    "spectrum": Statistic("spectrum", "{value}^2", "ratio", 0.20, ("period",)),
    "ramps": Statistic("ramps", "{value}", "ratio", 0.10, ("ramp_probability",)),
    "lull_duration": Statistic("mean length of lulls", "{time}", "ratio", 0.10),
    "storm_duration": Statistic("mean length of storms", "{time}", "ratio", 0.10),
    "lull_survival": Statistic("long lulls", "1", "absolute", 0.05, ("lag",)),
    "storm_survival": Statistic("long storms", "1", "absolute", 0.05, ("lag",)),
    "clockwise_share": Statistic("share of clockwise turns", "1", "absolute", 0.02),
    "moving_mean": Statistic("moving mean", "{value}", "level", 0.04, ("mean_class",)),
    "moving_variance": Statistic("moving variance", "{value}^2", "ratio", 0.20, ("mean_class",)),
    "annual_spread": Statistic("spread of annual means", "{value}", "ratio", 0.20),
    "monthly_spread": Statistic("spread of monthly means", "{value}", "ratio", 0.15),
    "kendall_tau": Statistic("Kendall tau by month", "1", "absolute", 0.05, ("month",)),
}
_SPACE = {
    "correlation": Statistic("correlation between sites", "1", "absolute", 0.04, ("pair",)),
    "lagged_correlation": Statistic(
        "lagged correlation between sites", "1", "absolute", 0.04, ("pair", "leader")
    ),
    "circular_correlation": Statistic(
        "correlation of direction between sites", "1", "absolute", 0.05, ("pair",)
    ),
    "texture": Statistic("texture", "1", "ratio", 0.20, ("grid_axis", "cells_apart")),
    "speckle": Statistic("speckle", "1", "ratio", 0.15),
    "motion": Statistic(
        "motion across the grid", "1", "pattern", 0.20, ("grid_axis", "cells_apart")
    ),
    "travel": Statistic("travel between sites", "1", "pattern", 0.25, ("pair", "travel_time")),
    "area_spread": Statistic("spread of the area mean", "{value}", "ratio", 0.04),
    "area_lull_duration": Statistic("length of area-wide lulls", "{time}", "ratio", 0.10),
    "area_storm_duration": Statistic("length of area-wide storms", "{time}", "ratio", 0.10),
}
_SITE_EXTREMES = {
    "return_levels": Statistic("return levels", "{value}", "tail", 0.05, ("return_period",)),
    "rare_ramps": Statistic("rare ramps", "{value}", "ratio", 0.10),
    "ramp_skewness": Statistic("skewness of ramps", "1", "absolute", 0.10),
}
_SHARED_EXTREMES = {
    "area_return_levels": Statistic(
        "return levels of the area mean", "{value}", "tail", 0.05, ("return_period",)
    ),
    "lowest_week": Statistic("lowest 7-day mean", "{value}", "tail", 0.03),
    "lowest_month": Statistic("lowest 30-day mean", "{value}", "tail", 0.03),
    "joint_storms": Statistic("joint storms", "1", "absolute", 0.04, ("pair",)),
    "joint_calms": Statistic("joint calms", "1", "absolute", 0.04, ("pair",)),
}

_LIMITS = {
    "total": Statistic("annual total", "{total}", "ratio", 0.05),
    "dry_share": Statistic("share of dry steps", "1", "absolute", 0.02),
    "wet_quantiles": Statistic("wet quantiles", "{value}", "ratio", 0.10, ("wet_probability",)),
    "dry_spell_duration": Statistic("mean length of dry spells", "{time}", "ratio", 0.10),
    "wet_spell_duration": Statistic("mean length of wet spells", "{time}", "ratio", 0.10),
    "dry_spell_survival": Statistic("long dry spells", "1", "absolute", 0.05, ("lag",)),
    "wet_spell_survival": Statistic("long wet spells", "1", "absolute", 0.05, ("lag",)),
    "lit_nights": Statistic("sunshine at night", "1", "excess", 0.001),
    "brightest": Statistic("brightest of each month", "{value}", "tail", 0.05, ("month",)),
    "at_bounds": Statistic("share at a bound", "1", "absolute", 0.01),
    "out_of_bounds": Statistic("share out of bounds", "1", "excess", 0.001),
}
LINKS = {
    "cross_correlation": Statistic("correlation", "1", "absolute", 0.04, ("link_lag",)),
    "seasonal_correlation": Statistic("correlation by season", "1", "absolute", 0.06, ("quarter",)),
    "component_correlation": Statistic(
        "correlation with wind components", "1", "absolute", 0.06, ("wind_component", "quarter")
    ),
    "compound_days": Statistic("compound days", "1", "absolute", 0.015, ("outer_fifths",)),
    "broken_order": Statistic("share out of order", "1", "excess", 0.001),
}
OF_WIND = _DISTRIBUTION | _TIME | _SPACE | _SITE_EXTREMES | _SHARED_EXTREMES

# Beside other variables, a scalar's statistics do not speak of wind: their names and labels.
RENAMED = {
    "lull_duration": ("low_spell_duration", "mean length of low spells"),
    "storm_duration": ("high_spell_duration", "mean length of high spells"),
    "lull_survival": ("low_spell_survival", "long low spells"),
    "storm_survival": ("high_spell_survival", "long high spells"),
    "area_lull_duration": ("area_low_spell_duration", "length of area-wide low spells"),
    "area_storm_duration": ("area_high_spell_duration", "length of area-wide high spells"),
    "joint_storms": ("joint_highs", "joint highs"),
    "joint_calms": ("joint_lows", "joint lows"),
}
_ANOMALIES = {
    "anomaly_autocorrelation": Statistic(
        "autocorrelation of anomalies", "1", "absolute", 0.04, ("lag",)
    )
}
_HIGHEST = {"highest_week": Statistic("highest 7-day mean", "{value}", "tail", 0.03)}


def _and_renamed(group: dict[str, Statistic]) -> dict[str, Statistic]:
    renamed = ((old, *RENAMED[old]) for old in group if old in RENAMED)
    return group | {new: group[old]._replace(label=label) for old, new, label in renamed}


GROUPS = {
    "distribution": _DISTRIBUTION,
    "limits": _LIMITS,
    "time": _ANOMALIES | _and_renamed(_TIME),
    "space": _and_renamed(_SPACE),
    "extremes": _SITE_EXTREMES | _and_renamed(_SHARED_EXTREMES) | _HIGHEST,
    "links": LINKS,
}
STATISTICS = {name: statistic for group in GROUPS.values() for name, statistic in group.items()}
OF_ALL_SITES = frozenset([*_and_renamed(_SPACE | _SHARED_EXTREMES), *_HIGHEST, "compound_days"])
