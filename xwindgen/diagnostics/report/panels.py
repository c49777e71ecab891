"""Single panels that set a statistic of the ensemble beside the record's."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xwindgen.diagnostics.report.wording import axis_label, capital, plain, verdicts
from xwindgen.diagnostics.statistics.arithmetic import mean
from xwindgen.diagnostics.statistics.catalogue import RENAMED, STATISTICS
from xwindgen.diagnostics.statistics.verdicts import Verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RECORD, ENSEMBLE, ALARM = "#1a1a1a", "#1f77b4", "#b3261e"
_MOST_POINTS = 300
_CLASSES = 10  # of pairs, by separation


def add_title(axes: "Axes", report: xr.Dataset, name: str, text: str = "") -> None:
    verdict = verdicts(report)[name]
    text = f"{text or capital(STATISTICS[name].label)}: {verdict.name.lower()}"
    axes.set_title(text, fontsize=10, color=ALARM if verdict == Verdict.DIFFERS else RECORD)


def _by_site(report: xr.Dataset, name: str) -> np.ndarray:
    """A statistic as (estimate, site, value)."""
    values = report[name].values
    return values.reshape(len(values), -1, values.shape[-1] if STATISTICS[name].dims else 1)


def lines(axes: "Axes", x: np.ndarray, estimates: np.ndarray) -> None:
    record, ensemble, lower, upper = estimates
    axes.fill_between(x, lower, upper, color=ENSEMBLE, alpha=0.2, lw=0)
    axes.plot(x, ensemble, color=ENSEMBLE, lw=1.6)
    axes.plot(x, record, "o", color=RECORD, ms=3)


def _plain_numbers(axis: Any) -> None:
    """Label a logarithmic axis 1, 10, 100."""
    from matplotlib.ticker import MaxNLocator

    low, high = axis.get_view_interval()
    if high / low < 2.5:
        axis.set_major_locator(MaxNLocator(4))
    elif high / low < 60:
        axis.get_major_locator().set_params(subs=(1, 2, 5))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def curve(
    axes: Any, report: xr.Dataset, name: str, ylabel: str = "", log: str = "", title: str = ""
) -> None:
    """The mean over sites against the statistic's own dimension. `log` holds x, y or both."""
    x, estimates = report[STATISTICS[name].dims[0]], mean(_by_site(report, name), 1)
    lines(axes, x.values, estimates)
    axes.set_xlabel(axis_label(x.attrs["long_name"], x))
    axes.set_ylabel(axis_label(ylabel or report.attrs["quantity"], report[name]))
    for letter in log:
        if letter == "x" or (estimates > 0).any():
            axes.set(**{f"{letter}scale": "log"})
            _plain_numbers(getattr(axes, f"{letter}axis"))
    if x.name == "month":
        axes.set_xticks(x.values, list("JFMAMJJASOND"))
    if x.name == "hour":
        axes.set(xticks=range(0, 25, 6), xlabel="hour of the day")
    add_title(axes, report, name, title)


def survival(axes: "Axes", report: xr.Dataset, name: str) -> None:
    kind = name.split("_")[-2]
    curve(axes, report, name, f"share of time in longer {kind}s", log="x")
    axes.set_xlabel(axis_label("length", report["lag"]))


def add_diagonal(axes: "Axes") -> None:
    low, high = axes.get_xlim(), axes.get_ylim()
    limits = min(low[0], high[0]), max(low[1], high[1])
    axes.plot(limits, limits, color=RECORD, lw=0.8)
    axes.set(xlim=limits, ylim=limits)


def against_record(axes: "Axes", report: xr.Dataset, name: str, title: str = "") -> None:
    """The ensemble's values against the record's, with a bar for the band."""
    values = _by_site(report, name)
    values = values[:, np.isfinite(values[:2]).any((0, 2))]
    stride = -(-values[0].size // _MOST_POINTS)
    record, ensemble, lower, upper = values[:, ::stride].reshape(4, -1)
    axes.vlines(record, lower, upper, color=ENSEMBLE, alpha=0.25, lw=1.2)
    axes.plot(record, ensemble, "o", color=ENSEMBLE, ms=3)
    add_diagonal(axes)
    axes.set_xlabel(axis_label("record", report[name]))
    axes.set_ylabel(axis_label("ensemble", report[name]))
    add_title(axes, report, name, title)


def rose(axes: Any, report: xr.Dataset, name: str) -> None:
    closed = np.r_[: report.sizes["sector"], 0]
    angles = np.unwrap(np.deg2rad(report["sector"].values[closed]))
    lines(axes, angles, mean(_by_site(report, name), 1)[:, closed])
    axes.set(theta_zero_location="N", theta_direction=-1, rlabel_position=135, rmin=0)
    axes.set_xticks(np.arange(4) * np.pi / 2, list("NESW"))
    axes.yaxis.get_major_locator().base.set_params(nbins=3)
    axes.yaxis.set_major_formatter("{x:.0%}")
    axes.set_xlabel(f"share of {'time' if name == 'wind_rose' else 'energy'}, by source direction")
    add_title(axes, report, name)


def moving_variance(axes: "Axes", report: xr.Dataset, name: str) -> None:
    level, estimates = (mean(_by_site(report, key), 1) for key in ("moving_mean", name))
    axes.fill_between(level[1], *estimates[2:], color=ENSEMBLE, alpha=0.2, lw=0)
    axes.plot(level[1], estimates[1], color=ENSEMBLE, lw=1.6)
    axes.plot(level[0], estimates[0], "o", color=RECORD, ms=3)
    axes.set_xlabel(axis_label("moving mean", report["moving_mean"]))
    axes.set_ylabel(axis_label("moving variance", report[name]))
    add_title(axes, report, name)


def along_axes(axes: Any, report: xr.Dataset, name: str) -> None:
    """Texture or motion against the separation of two cells, for each axis of the grid."""
    apart, styles = report["cells_apart"].values, (("-", "o"), ("--", "^"))
    for dim, (line, marker) in zip(report["grid_axis"].values, styles, strict=True):
        record, ensemble, lower, upper = report[name].sel(grid_axis=dim).values
        if np.isfinite(record).any():
            axes.fill_between(apart, lower, upper, color=ENSEMBLE, alpha=0.2, lw=0)
            axes.plot(apart, ensemble, color=ENSEMBLE, lw=1.6, ls=line, marker=marker, ms=3)
            axes.plot(apart, record, marker, color=RECORD, ms=4, label=plain(f"along {dim}"))
    axes.set(xscale="log", xlabel="cells apart")
    axes.set_xticks(apart, [str(cells) for cells in apart])
    axes.set_xticks([], minor=True)
    if name == "motion":
        axes.axhline(0, color=RECORD, lw=0.6)
        low, high = axes.get_ylim()
        axes.set_ylim(top=high + (high - low) / 4)  # room for the legend
        axes.set_ylabel(f"correlation {report.attrs['correlation_lag']} later,\nahead less behind")
    else:
        axes.set_ylabel("semivariance of anomalies")
        if (report[name].values[:2] > 0).any():
            axes.set_yscale("log")
            _plain_numbers(axes.yaxis)
    axes.legend(fontsize=8, frameon=False)
    add_title(axes, report, name, capital(name))


def within_band(axes: "Axes", report: xr.Dataset, name: str, xlabel: str, ylabel: str = "") -> None:
    """A statistic of one value: the record's against the ensemble's band."""
    record, ensemble, lower, upper = report[name].values
    axes.fill_between([-0.4, 0.4], lower, upper, color=ENSEMBLE, alpha=0.2, lw=0)
    axes.plot([-0.4, 0.4], [ensemble] * 2, color=ENSEMBLE, lw=1.6)
    axes.plot(0, record, "o", color=RECORD, ms=5)
    axes.set(xlim=(-1, 1), xticks=[], xlabel=xlabel)
    axes.margins(y=0.4)
    axes.set_ylabel(axis_label(ylabel or report.attrs["quantity"], report[name]))
    add_title(axes, report, name)


def over_pairs(
    axes: "Axes", report: xr.Dataset, name: str, along: str, title: str, ylabel: str = "correlation"
) -> None:
    """A statistic of each pair of sites against how far apart they lie."""
    x, values = report[along].values, report[name].values
    if "leader" in report[name].dims:
        x, values = np.stack([x, -x], -1), values.reshape(4, -1)
        ylabel += f", {report.attrs['correlation_lag']} later"
    x, values = x.ravel()[np.isfinite(x.ravel())], values[:, np.isfinite(x.ravel())]
    many = x.size >= 4 * _CLASSES
    for side, colour in zip(values, (RECORD, ENSEMBLE), strict=False):
        alpha = np.clip(60 / x.size, 0.12, 0.3) if many else 0.9
        axes.plot(x, side, "o", color=colour, alpha=alpha, ms=2 if many else 4, mew=0)
    if many:
        classes = np.array_split(np.argsort(x, kind="stable"), _CLASSES)
        means = np.stack([mean(values[:, pairs]) for pairs in classes], -1)
        lines(axes, np.array([x[pairs].mean() for pairs in classes]), means)
    axes.set(xlabel=axis_label(report[along].attrs["long_name"], report[along]), ylabel=ylabel)
    add_title(axes, report, name, title)


Panel = tuple[str, Callable[..., None]]

_DISTRIBUTION: list[Panel] = [
    ("quantiles", partial(against_record, title="Q-Q plot, 1% to 99.9%")),
    ("seasonal_cycle", curve),
    ("daily_cycle", partial(curve, ylabel="departure from the mean")),
    ("annual_maximum", against_record),
    ("wind_rose", rose),
    ("energy_rose", rose),
]
_LIMITS: list[Panel] = [
    ("total", against_record),
    ("dry_share", against_record),
    ("wet_quantiles", partial(against_record, title="Wet steps, 25% to 99%")),
    ("dry_spell_survival", survival),
    ("wet_spell_survival", survival),
    ("brightest", curve),
    ("at_bounds", against_record),
]
_TIME: list[Panel] = [
    (
        "anomaly_autocorrelation",
        partial(curve, ylabel="correlation", log="x", title="Memory of anomalies"),
    ),
    ("autocorrelation", partial(curve, ylabel="correlation", log="x")),
    ("circular_autocorrelation", partial(curve, ylabel="circular correlation", log="x")),
    ("spectrum", partial(curve, ylabel="variance", log="xy")),
    ("ramps", partial(against_record, title="Ramps, 50%, 90% and 99%")),
    ("lull_survival", survival),
    ("storm_survival", survival),
    ("moving_variance", moving_variance),
    ("kendall_tau", partial(curve, ylabel="tau with the step before")),
    ("monthly_spread", against_record),
]
_SPACE: list[Panel] = [
    ("correlation", partial(over_pairs, along="distance", title="Correlation")),
    ("lagged_correlation", partial(over_pairs, along="eastward_offset", title="Lagged, east")),
    ("lagged_correlation", partial(over_pairs, along="northward_offset", title="Lagged, north")),
    ("circular_correlation", partial(over_pairs, along="distance", title="Direction")),
]
_SPACE_WITHOUT_POSITIONS: list[Panel] = [
    ("correlation", partial(against_record, title="Correlation")),
    ("lagged_correlation", partial(against_record, title="Lagged correlation")),
    ("circular_correlation", partial(against_record, title="Direction")),
]
_MOTION: list[Panel] = [
    ("texture", along_axes),
    ("speckle", partial(within_band, xlabel="a cell less its neighbours", ylabel="spread")),
    ("motion", along_axes),
    ("travel", partial(against_record, title="Travel")),
]
_of_area = partial(within_band, xlabel="of the area mean, in an average year")
_EXTREMES: list[Panel] = [
    ("return_levels", partial(curve, log="x")),
    ("area_return_levels", partial(curve, log="x", title="Area-mean return levels")),
    ("rare_ramps", partial(against_record, title="Ramps, 99.9%")),
    ("ramp_skewness", against_record),
    ("lowest_week", _of_area),
    ("lowest_month", _of_area),
    ("highest_week", _of_area),
]
_JOINT: list[Panel] = [
    (name, partial(over_pairs, along="distance", title="", ylabel="chance at one, given the other"))
    for name in ("joint_storms", "joint_calms")
]
_JOINT_WITHOUT_POSITIONS: list[Panel] = [(name, against_record) for name, _ in _JOINT]


def panels_of(report: xr.Dataset) -> dict[str, list[Panel]]:
    """By group, the panels for which this report has values."""
    placed = "distance" in report.coords and np.isfinite(report["distance"]).any()
    groups = {
        "distribution": _DISTRIBUTION,
        "limits": _LIMITS,
        "time": _TIME,
        "space": _SPACE if placed else _SPACE_WITHOUT_POSITIONS,
        "motion": _MOTION,
        "extremes": _EXTREMES + (_JOINT if placed else _JOINT_WITHOUT_POSITIONS),
    }
    return {
        group: [(n, draw) for name, draw in panels for n in _names(name) if has_values(report, n)]
        for group, panels in groups.items()
    }


def _names(name: str) -> tuple[str, ...]:
    return name, *RENAMED.get(name, ())[:1]


def has_values(report: xr.Dataset, name: str) -> bool:
    return name in report.data_vars and bool(np.isfinite(report[name].values[:2]).all(0).any())
