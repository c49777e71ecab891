"""Arrange a report's panels into figures. Matplotlib is imported when one is drawn."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import xarray as xr

from xwindgen.diagnostics.report import link_panels, maps, subjects
from xwindgen.diagnostics.report.panels import ENSEMBLE, RECORD, Panel, panels_of, rose
from xwindgen.diagnostics.report.wording import having, headline, plain, require_report
from xwindgen.diagnostics.statistics.frames import SMALLEST_FIELD
from xwindgen.diagnostics.statistics.verdicts import Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure, FigureBase
    from matplotlib.layout_engine import LayoutEngine

WIDTH = 11.0  # inches
_ROW = 2.9
_COLUMNS = 3
_OVERVIEW = (
    "wet_quantiles",
    "quantiles",
    "seasonal_cycle",
    "wind_rose",
    "dry_share",
    "total",
    "brightest",
    "anomaly_autocorrelation",
    "autocorrelation",
    "dry_spell_survival",
    "lull_survival",
    "low_spell_survival",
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
# Of each of several variables, the figure shows the first that it has in each row.
_BRIEFLY = (("wet_quantiles", "quantiles"), ("anomaly_autocorrelation", "autocorrelation"))
_MOST_LINKS = 30  # with a panel of their own

Cell = Callable[["FigureBase", Any], None]  # draws in one place of a grid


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


def main_sections_of(report: xr.Dataset) -> dict[str, Section]:
    """For one of several variables: the main panels, and any other whose statistic differs."""
    panels = _main_panels(report, *having(report, Verdict.DIFFERS))
    sections = sections_of(report) | ({"main": _grid(report, panels)} if panels else {})
    return {name: sections[name] for name in ("main", "maps", "excerpts") if name in sections}


def link_sections_of(report: xr.Dataset) -> dict[str, Section]:
    links = subjects.links(report)
    worst = sorted(links, key=lambda pair: not having(links[pair], Verdict.DIFFERS))[:_MOST_LINKS]
    curves = [_cell(link_panels.lagged, links[pair], pair) for pair in links if pair in worst]
    pooled = [_cell(link_panels.pooled, links, name) for name in link_panels.drawn(links)]
    sections = {"links": _cells(pooled, 4, key=False)} if pooled else {}
    return sections | {"lagged_links": _cells(curves, 5 if len(curves) > 6 else 3, 1.9)}


def _main_panels(report: xr.Dataset, *others: str) -> list[Panel]:
    available = dict(panel for group in panels_of(report).values() for panel in group)
    spare = "autocorrelation" * ("anomaly_autocorrelation" in available)
    names = [name for name in _OVERVIEW if name in available and name != spare][: 3 * _COLUMNS]
    names += [name for name in others if name in available and name not in names]
    return [(name, available[name]) for name in names]


def _overview_of_one(report: xr.Dataset) -> list[Section]:
    panels = _main_panels(report)
    return [*([_grid(report, panels)] if panels else []), sections_of(report)["excerpts"]]


def _overview_of_several(report: xr.Dataset) -> list[Section]:
    cells = []
    for variable, part in subjects.variables(report).items():
        available = dict(panel for group in panels_of(part).values() for panel in group)
        for names in _BRIEFLY:
            if name := next((name for name in names if name in available), None):
                cells.append(_cell(_named, available[name], part, name, variable))
    return [_cells(cells, 4, 2.5), next(iter(link_sections_of(report).values()))]


def _named(axes: Any, panel: Callable[..., None], report: xr.Dataset, name: str, text: str) -> None:
    panel(axes, report, name)
    axes.title.set(text=f"{plain(text)}\n{axes.get_title()}", fontsize=9)


def layout() -> "LayoutEngine":
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    return ConstrainedLayoutEngine(h_pad=0.08, w_pad=0.08)


def plot(report: xr.Dataset) -> "Figure":
    """Draw an overview of a report: its main statistics, and the record beside some members.

    Of several variables it shows each one's distribution and persistence, and their links.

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
    sections = (_overview_of_several if subjects.is_joint(report) else _overview_of_one)(report)
    heights = [section.height for section in sections]
    figure = pyplot.figure(figsize=(WIDTH, sum(heights) + 0.4), layout=layout())
    figure.suptitle(headline(report))
    parts = figure.subfigures(len(sections), 1, squeeze=False, height_ratios=heights)
    for section, part in zip(sections, parts[:, 0], strict=True):
        section.draw(part)
    return figure


def _grid(report: xr.Dataset, panels: list[Panel]) -> Section:
    cells = [_cell(panel, report, name) for name, panel in panels]
    return _cells(cells, 4 if len(panels) == 4 else _COLUMNS)


def _cell(panel: Callable[..., None], *arguments: Any) -> Cell:
    def draw(figure: "FigureBase", place: Any) -> None:
        axes = figure.add_subplot(place, polar=panel is rose)
        axes.tick_params(labelsize=8)
        axes.grid(color="#e8e8e8", lw=0.6)
        axes.set_axisbelow(True)
        panel(axes, *arguments)

    return draw


def _cells(cells: list[Cell], columns: int, height: float = _ROW, key: bool = True) -> Section:
    rows = max(math.ceil(len(cells) / columns), 1)

    def draw(figure: "FigureBase") -> None:
        places = figure.add_gridspec(rows, columns)
        for index, cell in enumerate(cells):
            cell(figure, places[index])
        if key:
            figure.legend(handles=_key(), loc="outside upper center", ncols=3, frameon=False)

    return Section(height * rows + 0.3, draw)


def _key() -> list[Any]:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    return [
        Line2D([], [], color=RECORD, marker="o", ms=4, ls="", label="record"),
        Line2D([], [], color=ENSEMBLE, label="ensemble"),
        Patch(color=ENSEMBLE, alpha=0.2, lw=0, label="ensemble's 5-95% band"),
    ]
