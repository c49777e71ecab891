"""Maps of a report's statistics, and examples of the record beside the members."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xwindgen.diagnostics.report.panels import ENSEMBLE, RECORD, add_title, has_values
from xwindgen.diagnostics.report.wording import axis_label, capital, plain
from xwindgen.diagnostics.statistics.catalogue import STATISTICS
from xwindgen.diagnostics.statistics.geography import Positions, find_positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

_MAPPED = ("mean", "standard_deviation", "clockwise_share")


def positions_of(report: xr.Dataset) -> Positions | None:
    """Where the sites lie, if there is a map to draw."""
    sizes = {str(dim): size for dim, size in report["snapshot"].sizes.items() if dim != "example"}
    positions = find_positions(report.coords.variables, sizes)
    if positions is None or np.isfinite(positions.x + positions.y).sum() < 2:
        return None
    return positions


def mapped(report: xr.Dataset) -> list[str]:
    names = [name for name in _MAPPED if has_values(report, name)]
    return names[:2] if positions_of(report) else []


def is_grid(positions: Positions | None) -> bool:
    if positions is None or positions.x.ndim != 2:
        return False
    return min(positions.x.shape) > 1 and bool(np.isfinite(positions.x + positions.y).all())


def draw_field(axes: "Axes", positions: Positions, values: np.ndarray, **colours: Any) -> Any:
    x, y = positions.x, positions.y
    if is_grid(positions):
        if positions.units is None:  # a grid may straddle the meridian where longitudes wrap
            x = np.unwrap(np.unwrap(x, period=360, axis=0), period=360, axis=1)
        artist: Any = axes.pcolormesh(_corners(x), _corners(y), values, rasterized=True, **colours)
    else:
        area = np.clip(4000 / x.size, 8, 90)
        # Flat, or Matplotlib would read a row of three or four values as one colour.
        artist = axes.scatter(
            x, y, area, values.ravel(), edgecolors=RECORD, linewidths=0.3, **colours
        )
        axes.margins(0.1)
    if positions.units is None:
        aspect = 1 / max(np.cos(np.deg2rad(np.nanmean(y))), 0.2)
        axes.set_aspect(aspect, adjustable="box" if is_grid(positions) else "datalim")
    axes.locator_params(nbins=4)
    axes.tick_params(labelsize=8)
    axes.set_xlabel(plain(positions.labels[0]), fontsize=9)
    return artist


def _corners(centres: np.ndarray) -> np.ndarray:
    """The corners of cells. Matplotlib's own guess warns on curvilinear grids."""
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (padded[:-1, :-1] + padded[1:, :-1] + padded[:-1, 1:] + padded[1:, 1:]) / 4


def _limits(values: np.ndarray) -> dict[str, float]:
    finite = values[np.isfinite(values)]
    return {"vmin": finite.min(), "vmax": finite.max()} if finite.size else {}


def draw_maps(figure: "FigureBase", report: xr.Dataset) -> None:
    """For each mapped statistic, a row of record, ensemble and difference."""
    positions, names = positions_of(report), mapped(report)
    assert positions is not None
    for name, row in zip(names, figure.subplots(len(names), 3, squeeze=False), strict=True):
        record, ensemble = values = report[name].values[:2]
        label = STATISTICS[name].label
        for axes, field, side in zip(row, values, ("record", "ensemble"), strict=False):
            artist = draw_field(axes, positions, field, **_limits(values))
            axes.set_title(f"{capital(label)}: {side}", fontsize=10)
        figure.colorbar(artist, ax=row[:2], label=axis_label(label, report[name]), pad=0.02)
        # No narrower than the tolerance, or a negligible difference would look alarming.
        typical = np.nanmean(np.abs(record)) if STATISTICS[name].is_relative else 1
        if name == "mean" and "weibull_scale" not in report.data_vars:  # zero may be arbitrary
            typical = np.nanmean(report["standard_deviation"].values[0])
        reach = max(np.nanmax(np.abs(ensemble - record)), 2 * STATISTICS[name].tolerance * typical)
        artist = draw_field(
            row[2], positions, ensemble - record, cmap="RdBu_r", vmin=-reach, vmax=reach
        )
        figure.colorbar(artist, ax=row[2], label=axis_label("ensemble - record", report[name]))
        add_title(row[2], report, name, "Difference")
        row[0].set_ylabel(plain(positions.labels[1]), fontsize=9)


def draw_snapshots(figure: "FigureBase", report: xr.Dataset) -> None:
    positions, fields = positions_of(report), report["snapshot"]
    assert positions is not None
    row = figure.subplots(1, len(fields), sharey=True)
    for axes, field, name in zip(row, fields.values, report["example"].values, strict=True):
        artist = draw_field(axes, positions, field, **_limits(fields.values))
        axes.set_title(capital(str(name)), fontsize=10)
    row[0].set_ylabel(plain(positions.labels[1]), fontsize=9)
    figure.colorbar(artist, ax=row, label=axis_label(report.attrs["quantity"], fields), pad=0.02)


def draw_excerpts(figure: "FigureBase", report: xr.Dataset) -> None:
    series, elapsed = report["excerpt"], report["elapsed"]
    if elapsed.attrs["units"] == "h" and elapsed[-1] > 96:
        elapsed = (elapsed / 24).assign_attrs(units="d")
    column = figure.subplots(len(series), 1, sharex=True, sharey=True)
    style = "-" if "mean" in report.data_vars else "."  # a direction jumps at north
    for axes, values, name in zip(column, series.values, report["example"].values, strict=True):
        axes.plot(
            elapsed, values, style, color=RECORD if name == "record" else ENSEMBLE, lw=1, ms=3
        )
        axes.text(1.01, 0.5, name, transform=axes.transAxes, va="center", fontsize=9)
        axes.spines[["top", "right"]].set_visible(False)
        axes.margins(x=0)
    place = f" at {series.attrs['site']}" if series.attrs["site"] else ""
    title = f"The record{place} from {series.attrs['start']}, and the same season in the ensemble"
    column[0].set_title(plain(title), fontsize=10)
    column[-1].set_xlabel(axis_label("time", elapsed))
    figure.supylabel(axis_label(report.attrs["quantity"], series), fontsize=10)
