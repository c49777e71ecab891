"""Arrange a report's panels into figures. Matplotlib is imported when one is drawn."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import xarray as xr

from xwindgen.diagnostics.report import maps
from xwindgen.diagnostics.report.panels import ENSEMBLE, RECORD, Panel, panels_of, rose
from xwindgen.diagnostics.report.wording import headline, require_report
from xwindgen.diagnostics.statistics.frames import SMALLEST_FIELD

if TYPE_CHECKING:
    from matplotlib.figure import Figure, FigureBase
    from matplotlib.layout_engine import LayoutEngine

WIDTH = 11.0  # inches
_ROW = 2.9
_COLUMNS = 3
_OVERVIEW = (
    "quantiles",
    "seasonal_cycle",
    "wind_rose",
    "autocorrelation",
    "lull_survival",
    "correlation",
    "return_levels",
    "texture",
    "motion",
    "travel",
    "spectrum",
    "circular_autocorrelation",
    "circular_correlation",
    "storm_survival",
)


class Section(NamedTuple):
    """Something to draw on a figure of `WIDTH` by `height` inches."""

    height: float
    draw: Callable[["FigureBase"], None]


def sections_of(report: xr.Dataset) -> dict[str, Section]:
    """Everything that there is to draw for this report, in reading order."""
    sections = {}
    if names := maps.mapped(report):
        sections["maps"] = Section(_ROW * len(names), partial(maps.draw_maps, report=report))
    for group, panels in panels_of(report).items():
        if panels:
            sections[group] = _grid(report, panels)
    height = 0.7 + report.sizes["example"]
    sections["excerpts"] = Section(height, partial(maps.draw_excerpts, report=report))
    if maps.is_grid(maps.positions_of(report)) and report.attrs["sites"] >= SMALLEST_FIELD:
        sections["snapshots"] = Section(_ROW, partial(maps.draw_snapshots, report=report))
    return sections


def layout() -> "LayoutEngine":
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    return ConstrainedLayoutEngine(h_pad=0.08, w_pad=0.08)


def plot(report: xr.Dataset) -> "Figure":
    """Draw an overview of a report: its main statistics, and the record beside some members.

    Parameters
    ----------
    report : xarray.Dataset

    Returns
    -------
    matplotlib.figure.Figure
        Made through pyplot, so ``plt.show()`` and notebooks display it.
    """
    from matplotlib import pyplot

    report = require_report(report)
    available = dict(panel for group in panels_of(report).values() for panel in group)
    panels = [(name, available[name]) for name in _OVERVIEW if name in available][: 3 * _COLUMNS]
    sections = [_grid(report, panels)] if panels else []
    sections.append(sections_of(report)["excerpts"])
    heights = [section.height for section in sections]
    figure = pyplot.figure(figsize=(WIDTH, sum(heights) + 0.4), layout=layout())
    figure.suptitle(headline(report))
    parts = figure.subfigures(len(sections), 1, squeeze=False, height_ratios=heights)
    for section, part in zip(sections, parts[:, 0], strict=True):
        section.draw(part)
    return figure


def _grid(report: xr.Dataset, panels: list[Panel]) -> Section:
    columns = 4 if len(panels) == 4 else _COLUMNS
    rows = math.ceil(len(panels) / columns)

    def draw(figure: "FigureBase") -> None:
        cells = figure.add_gridspec(rows, columns)
        for index, (name, panel) in enumerate(panels):
            axes = figure.add_subplot(cells[index], polar=panel is rose)
            axes.tick_params(labelsize=8)
            axes.grid(color="#e8e8e8", lw=0.6)
            axes.set_axisbelow(True)
            panel(axes, report, name)
        figure.legend(handles=_key(), loc="outside upper center", ncols=3, frameon=False)

    return Section(_ROW * rows + 0.3, draw)


def _key() -> list[Any]:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    return [
        Line2D([], [], color=RECORD, marker="o", ms=4, ls="", label="record"),
        Line2D([], [], color=ENSEMBLE, label="ensemble"),
        Patch(color=ENSEMBLE, alpha=0.2, lw=0, label="ensemble's 5-95% band"),
    ]
