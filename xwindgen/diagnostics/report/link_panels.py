"""Panels that show the links between variables."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xwindgen.diagnostics.report import panels
from xwindgen.diagnostics.report.wording import axis_label, plain, verdicts
from xwindgen.diagnostics.statistics.arithmetic import mean
from xwindgen.diagnostics.statistics.catalogue import STATISTICS
from xwindgen.diagnostics.statistics.verdicts import Verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Links = dict[tuple[str, str], xr.Dataset]

_TITLES = {
    "cross_correlation": "Correlation",
    "seasonal_correlation": "By season",
    "component_correlation": "With wind components",
    "compound_days": "Share of compound days",
}
_LEAST_RANGE = 0.3  # of correlation on an axis, or noise would look like a fault


def over_sites(link: xr.Dataset, name: str) -> np.ndarray:
    """A statistic's mean over the sites, as (estimate, value)."""
    size = int(np.prod([link.sizes[dim] for dim in STATISTICS[name].dims]))
    return mean(link[name].values.reshape(link.sizes["estimate"], -1, size), 1)


def drawn(links: Links) -> list[str]:
    """The statistics that `pooled` has something to show of."""
    return [name for name in _TITLES if any(panels.has_values(x, name) for x in links.values())]


def pooled(axes: "Axes", links: Links, name: str) -> None:
    """The ensemble against the record, for all pairs of variables."""
    found = [link for link in links.values() if name in link.data_vars]
    differs = [verdicts(link)[name] == Verdict.DIFFERS for link in found]
    for link, alarm in zip(found, differs, strict=True):
        colour = panels.ALARM if alarm else panels.ENSEMBLE
        axes.plot(*over_sites(link, name)[:2], "o", color=colour, ms=3.5, alpha=0.7, mew=0)
    panels.add_diagonal(axes)
    axes.set(xlabel="record", ylabel="ensemble")
    title = f"{_TITLES[name]}\n{sum(differs)} of {len(found)} pairs differ"
    axes.set_title(title, fontsize=9, color=panels.ALARM if any(differs) else panels.RECORD)


def lagged(axes: "Axes", link: xr.Dataset, pair: tuple[str, str]) -> None:
    lags = link["link_lag"]
    panels.lines(axes, lags.values, over_sites(link, "cross_correlation"))
    low, high = axes.get_ylim()
    margin = max(_LEAST_RANGE - (high - low), 0) / 2
    axes.set_ylim(low - margin, high + margin)
    axes.set_xticks([lags.values[0], 0, lags.values[-1]])
    axes.set_xlabel(axis_label("lag", lags), fontsize=8)
    verdict = verdicts(link)["cross_correlation"]
    colour = panels.ALARM if verdict == Verdict.DIFFERS else panels.RECORD
    axes.set_title(f"{plain(' and '.join(pair))}\n{verdict.name.lower()}", fontsize=9, color=colour)
