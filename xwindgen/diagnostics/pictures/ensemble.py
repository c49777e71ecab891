"""Draw a few members of an ensemble."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import xarray as xr

from xwindgen.diagnostics.pictures.drawing import (
    MAP_HEIGHT,
    draw_maps,
    draw_series,
    page,
    time_unit,
)
from xwindgen.diagnostics.pictures.fields import Field
from xwindgen.records.calendars import to_seconds
from xwindgen.records.variables import Quantity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SERIES_HEIGHT = 1.3


def draw_ensemble(
    lines: Sequence[str],
    parts: Sequence[Quantity],
    maps: xr.Dataset,
    series: xr.Dataset,
    where: str,
) -> "Figure":
    """`maps` (member, *space) and `series` (member, time) have all parts. The first is mapped."""
    sites = maps[parts[0].names[0]][0]
    heights = [MAP_HEIGHT] * (sites.size > 1) + [_SERIES_HEIGHT * len(parts) + 1]
    figure, rows = page(lines, heights)
    names = [f"member {number}" for number in series["realization"].values]
    index = series.indexes[series[parts[0].names[0]].dims[1]]
    if sites.size > 1:
        row, field = rows[0].subplots(1, len(names), squeeze=False)[0], Field.of(maps, parts[0])
        draw_maps(rows[0], row, sites, [field[member] for member in range(len(names))])
        for axes, name in zip(row, names, strict=True):
            axes.set_title(f"{name.capitalize()} on {index[0]}", fontsize=10)
    seconds = to_seconds(index) - to_seconds(index[:1])
    unit, length = time_unit(seconds[-1])
    column = rows[-1].subplots(len(parts), 1, sharex=True, squeeze=False)[:, 0]
    for axes, part in zip(column, parts, strict=True):
        for member, name in enumerate(names):
            draw_series(axes, seconds / length, Field.of(series, part)[member], label=name)
    column[0].set_title(f"The first steps{where}", fontsize=10, loc="left")
    column[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, fontsize=9)
    column[-1].set_xlabel(f"{unit} from {index[0]}", fontsize=9)
    return figure
