"""Draw a model by its own weather: each regime's mean map, its share and how long it lasts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xwindgen.diagnostics.pictures.drawing import (
    MAP_HEIGHT,
    draw_maps,
    draw_series,
    page,
    tidy_axes,
    time_unit,
)
from xwindgen.diagnostics.pictures.fields import Field
from xwindgen.diagnostics.report.panels import ENSEMBLE, RECORD
from xwindgen.margins.years import finite_mean
from xwindgen.records.variables import Quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BINS = 36


@dataclass(frozen=True)
class Regimes:
    """Each regime's share of the time, and the lengths of its spells in steps."""

    share: np.ndarray
    spells: list[np.ndarray]

    @classmethod
    def of(cls, sequences: np.ndarray, steps: np.ndarray, count: int) -> "Regimes":
        """`sequences` is (series, time). A spell that meets a gap or an end is left out."""
        labels = sequences.ravel()
        edge = np.tile(np.diff(steps, prepend=steps[0] - 2) > 1, len(sequences))
        starts = np.flatnonzero(edge | (np.diff(labels, prepend=-2) != 0))
        whole = ~edge[starts[:-1]] & ~edge[starts[1:]]
        lengths, regimes = np.diff(starts)[whole], labels[starts[:-1]][whole]
        counts = np.bincount(labels[labels >= 0], minlength=count)
        return cls(counts / max(counts.sum(), 1), [lengths[regimes == k] for k in range(count)])


@dataclass(frozen=True)
class Sample:
    """Some of a model's weather.

    Attributes
    ----------
    draws
        The variables, and any `regime`, at scattered times: (draw, *space).
    excerpt
        The same over consecutive steps, at the site `where`.
    step
        In seconds.
    """

    parts: Sequence[Quantity]
    draws: xr.Dataset
    excerpt: xr.Dataset
    where: str
    step: float
    regimes: Regimes | None


def draw_model(lines: Sequence[str], sample: Sample) -> "Figure":
    figure, rows = page(lines, [MAP_HEIGHT] * len(sample.parts) + [2.4])
    sites = sample.draws[sample.parts[0].names[0]][0]
    for row, part in zip(rows, sample.parts, strict=False):
        field = Field.of(sample.draws, part)
        if sample.regimes:
            _draw_regimes(row, sites, field, sample, first=row is rows[0])
        elif sites.size > 1:
            _draw_climate(row, sites, field)
        else:
            _draw_distributions([row.subplots()], [field], [ENSEMBLE])
    if sample.regimes:
        spells, excerpt = rows[-1].subplots(1, 2, width_ratios=[1, 2.5])
        _draw_spells(spells, sample.regimes, sample.step)
    else:
        excerpt = rows[-1].subplots()
    _draw_excerpt(excerpt, sample)
    return figure


def _draw_regimes(
    figure: Any, sites: xr.DataArray, field: Field, sample: Sample, first: bool
) -> None:
    """Beside the first variable, geography would hide what a regime does to the others."""
    assert sample.regimes
    numbers, labels = range(len(sample.regimes.share)), sample.draws["regime"].values
    row = figure.subplots(1, len(numbers), squeeze=False)[0]
    within = (field.where(labels == regime) for regime in numbers)
    if sites.size == 1:
        _draw_distributions(row, list(within), [f"C{regime}" for regime in numbers])
    elif first or field.arrows is not None:
        draw_maps(figure, row, sites, [part.mean() for part in within])
    else:
        label, usual = f"{field.label} less its mean", field.mean().values
        departures = [Field(label, part.mean().values - usual) for part in within]
        draw_maps(figure, row, sites, departures, centred=True)
    typical = np.concatenate([*sample.regimes.spells, [1]]).mean()
    unit, length = time_unit(max(typical, 3) * sample.step)
    for regime, axes in enumerate(row if first else []):
        share, spells = sample.regimes.share[regime], sample.regimes.spells[regime]
        title = f"Regime {regime}: {share:.0%}" + " of the time" * (len(row) < 6)
        if spells.size:
            duration = spells.mean() * sample.step / length
            title += f"\nlasts {duration:.{int(duration < 10)}f} {unit}"
            title += " on average" * (len(row) < 6)
        axes.set_title(title, fontsize=10, color=f"C{regime}")


def _draw_climate(figure: Any, sites: xr.DataArray, field: Field) -> None:
    mean = field.mean()
    if mean.north is None:
        spread = Field(field.label, np.sqrt(finite_mean((field.values - mean.values) ** 2, 0)))
        maps = {"Mean": mean, "Standard deviation": spread}
    else:
        steadiness = Field("length of the mean unit vector", np.abs(np.asarray(mean.arrows)))
        maps = {"Mean": mean, "Steadiness": steadiness}
    for half, (title, shown) in zip(figure.subfigures(1, 2), maps.items(), strict=True):
        draw_maps(half, [axes := half.subplots()], sites, [shown])
        axes.set_title(title, fontsize=10)


def _draw_distributions(row: Sequence["Axes"], fields: list[Field], colours: list[str]) -> None:
    """In place of maps, at a single site."""
    samples = [field.values[np.isfinite(field.values)] for field in fields]
    edges = np.histogram_bin_edges(np.concatenate(samples), _BINS)
    for axes, field, values, colour in zip(row, fields, samples, colours, strict=True):
        axes.stairs(
            np.histogram(values, edges)[0] / max(len(values), 1), edges, fill=True, fc=colour
        )
        mean = field.mean().values.item()
        axes.axvline(mean, color=RECORD, lw=1, label=f"mean {mean:.4g}")
        axes.legend(frameon=False, fontsize=8)
        axes.set_xlabel(field.label, fontsize=9)
        tidy_axes(axes)
    row[0].set_ylabel("share of the steps", fontsize=9)


def _draw_spells(axes: "Axes", regimes: Regimes, step: float) -> None:
    longest = np.quantile(np.concatenate([*regimes.spells, [1]]), 0.99)
    unit, length = time_unit(max(longest, 3) * step)
    durations = np.arange(longest + 1)
    for regime, spells in enumerate(regimes.spells):
        ended = np.searchsorted(np.sort(spells), durations, side="right")
        if spells.size:
            axes.plot(durations * step / length, 1 - ended / spells.size, color=f"C{regime}")
    axes.set_title("How long a regime lasts", fontsize=10)
    axes.set_xlabel(unit, fontsize=9)
    axes.set_ylabel("share that last longer", fontsize=9)
    tidy_axes(axes)


def _draw_excerpt(axes: "Axes", sample: Sample) -> None:
    field = Field.of(sample.excerpt, sample.parts[0])
    unit, length = time_unit(len(field.values) * sample.step)
    elapsed = np.arange(len(field.values)) * sample.step / length
    draw_series(axes, elapsed, field, color=RECORD)
    for regime in range(len(sample.regimes.share) if sample.regimes else 0):
        inside = (sample.excerpt["regime"].values == regime).repeat(2)
        edges = (elapsed[:, None] + np.array([-0.5, 0.5]) * sample.step / length).ravel()
        shade: dict[str, Any] = {"color": f"C{regime}", "alpha": 0.25, "lw": 0}
        axes.fill_between(edges, 0, 1, inside, transform=axes.get_xaxis_transform(), **shade)
    axes.set_title(f"Simulated weather{sample.where}", fontsize=10)
    axes.set_xlabel(unit, fontsize=9)
