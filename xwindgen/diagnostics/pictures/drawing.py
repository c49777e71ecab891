"""What the pictures of models and of ensembles share: the page, rows of maps, and time axes."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xwindgen.diagnostics.pictures.fields import Field
from xwindgen.diagnostics.report.maps import draw_field, is_grid
from xwindgen.diagnostics.report.panels import ENSEMBLE, RECORD
from xwindgen.diagnostics.report.plot import WIDTH, layout
from xwindgen.diagnostics.report.wording import plain
from xwindgen.diagnostics.statistics.geography import Positions, find_positions
from xwindgen.records.calendars import DAY
from xwindgen.records.clock import YEAR

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAP_HEIGHT = 2.8  # inches
_LINE_HEIGHT = 0.18
_ARROWS_ACROSS = 8
_MOST_NAMED = 12


def page(lines: Sequence[str], heights: Sequence[float]) -> tuple["Figure", list[Any]]:
    """A figure under a title of some `lines`, and its rows."""
    from matplotlib import pyplot

    lines = [plain(part) for line in lines for part in textwrap.wrap(line, 140)]
    size = WIDTH, sum(heights) + _LINE_HEIGHT * (len(lines) + 1)
    figure = pyplot.figure(figsize=size, layout=layout())
    figure.suptitle("\n".join(lines), fontsize=10)
    rows = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)
    return figure, list(rows[:, 0])


def draw_maps(
    figure: Any,
    row: Sequence["Axes"],
    sites: xr.DataArray,
    fields: Sequence[Field],
    centred: bool = False,
) -> None:
    """Each field over the `sites`, on one scale. Sites without positions lie along an axis."""
    positions = find_positions(sites.coords.variables, {str(d): n for d, n in sites.sizes.items()})
    colours = _colours(fields, centred)
    if positions is None or np.isfinite(positions.x + positions.y).sum() < 2:
        for axes, field in zip(row, fields, strict=True):
            _draw_along(axes, sites, field)
            if axes is not row[0]:
                axes.sharey(row[0])
        row[0].set_ylabel(fields[0].label, fontsize=9)
        row[0].autoscale()
        return
    lengths = [abs(field.arrows) for field in fields if field.arrows is not None]
    longest = np.nan_to_num(lengths).max(initial=1e-9)
    for axes, field in zip(row, fields, strict=True):
        artist = draw_field(axes, positions, field.values, **colours)
        if field.arrows is not None:
            _draw_arrows(axes, positions, field.arrows / longest)
    if len(row) == 1 and is_grid(positions):  # or a bar at the page's edge would pull the map there
        bar = figure.colorbar(artist, cax=row[0].inset_axes((1.04, 0, 0.05, 1)))
    else:
        bar = figure.colorbar(artist, ax=row, pad=0.02)
    bar.set_label(fields[0].label, fontsize=9)
    bar.ax.tick_params(labelsize=8)
    row[0].set_ylabel(plain(positions.labels[1]), fontsize=9)


def _colours(fields: Sequence[Field], centred: bool) -> Mapping[str, Any]:
    if fields[0].north is not None:
        return {"cmap": "twilight", "vmin": 0, "vmax": 360}
    values = np.array([field.values for field in fields])
    finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    if centred:
        return {"cmap": "RdBu_r", "vmin": -abs(finite).max(), "vmax": abs(finite).max()}
    return {"vmin": finite.min(), "vmax": finite.max()}


def _draw_along(axes: "Axes", sites: xr.DataArray, field: Field) -> None:
    axes.plot(field.values.ravel(), "o", color=ENSEMBLE, ms=4 if sites.size < 100 else 1.5)
    axes.set_xlabel(plain(", ".join(map(str, sites.dims))), fontsize=9)
    axes.locator_params("x", integer=True)
    if sites.ndim == 1 and sites.size <= _MOST_NAMED:
        names = [plain(_text(label)) for label in sites[sites.dims[0]].values]
        axes.set_xticks(range(sites.size), names, rotation=90 * (len("".join(names)) > 24))
    tidy_axes(axes)


def _draw_arrows(axes: "Axes", positions: Positions, arrows: np.ndarray) -> None:
    x, y = positions.x, positions.y
    if is_grid(positions):
        if positions.units is None:
            x = np.unwrap(np.unwrap(x, period=360, axis=0), period=360, axis=1)
        stride = -(-max(x.shape) // _ARROWS_ACROSS)
        kept = tuple(slice((size - 1) % stride // 2, None, stride) for size in x.shape)
        x, y, arrows = x[kept], y[kept], arrows[kept]
    style: dict[str, Any] = {
        "color": "white",
        "edgecolor": RECORD,
        "linewidth": 0.4,
        "width": 0.022,
    }
    pivot = "middle" if is_grid(positions) else "tail"
    axes.quiver(x, y, arrows.real, arrows.imag, pivot=pivot, units="inches", scale=4.5, **style)


def draw_series(axes: "Axes", elapsed: np.ndarray, field: Field, **style: Any) -> None:
    """A direction jumps at north, so it is drawn as dots."""
    lone = field.north is not None or len(elapsed) == 1
    axes.plot(elapsed, field.values, "." if lone else "-", lw=1, ms=3, **style)
    axes.set_ylabel(field.label.replace(" (", "\n("), fontsize=9)
    axes.margins(x=0)
    tidy_axes(axes)


def tidy_axes(axes: "Axes") -> None:
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)


def time_unit(seconds: float) -> tuple[str, float]:
    """The name and the length of the unit that suits a duration."""
    units = {"years": YEAR, "months": YEAR / 12, "days": DAY, "hours": 3600}
    return next((unit for unit in units.items() if seconds >= 3 * unit[1]), ("minutes", 60))


def place(selection: xr.Dataset, dims: Sequence[str]) -> str:
    """Such as `` at lat 55.5, lon 7.75``, from those of `dims` that were selected to one label."""
    fixed = [selection[dim] for dim in dims if dim in selection.coords and not selection[dim].ndim]
    labels = [f"{coord.name} {_text(coord.values[()])}" for coord in fixed]
    return plain(f" at {', '.join(labels)}") if labels else ""


def _text(label: Any) -> str:
    return f"{label:g}" if isinstance(label, float | np.floating) else str(label)
