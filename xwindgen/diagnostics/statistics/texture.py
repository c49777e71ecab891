"""The texture and the motion of a grid's maps, from pairs of cells along its two axes.

A fixed sample of pairs is followed at a fixed sample of times. So what is gathered grows with
neither the grid nor the record, and a pair may span two tiles.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xwindgen.blocks import Weighed
from xwindgen.diagnostics.statistics.arithmetic import mean
from xwindgen.diagnostics.statistics.series import Arrays, Series, some_of
from xwindgen.records.record import Record

_CELLS_APART = (1, 2, 4, 8, 16, 32)
_PAIRS = 24  # for each axis and separation
_TIMES = 2048


@dataclass(frozen=True)
class Stencil(Weighed):
    """The cells that are compared. Sites that form no grid have none.

    Attributes
    ----------
    pairs
        Flat positions as (axis, separation, pair, 2), or -1 where there are too few pairs. The
        second cell lies at the higher coordinate.
    triples
        Three neighbours in a line, along either axis: (triple, 3).
    """

    cells_apart: np.ndarray
    pairs: np.ndarray
    triples: np.ndarray

    @classmethod
    def choose(cls, record: Record, usable: np.ndarray) -> Self:
        if len(record.space) != 2:
            return cls(np.arange(0), np.empty((2, 0, 0, 2), int), np.empty((0, 3), int))
        grid = usable.reshape(record.weights.shape)
        apart = [cells for cells in _CELLS_APART if cells < max(grid.shape)]
        pairs = np.full((2, len(apart), _PAIRS, 2), -1)
        # One order for all separations, so that their pairs share a cell and fewer are gathered.
        cells = np.random.default_rng(0).permutation(np.flatnonzero(usable))
        for axis, index in np.ndindex(pairs.shape[:2]):
            found = _lines_from(cells, grid, axis, [0, apart[index]])
            pairs[axis, index, : len(found)] = found[:, :: _direction(record, axis)]
        triples = [_lines_from(cells, grid, axis, [0, 1, 2]) for axis in (0, 1)]
        return cls(np.array(apart), pairs, np.concatenate(triples))

    @property
    def sites(self) -> np.ndarray:
        return np.union1d(self.pairs[self.pairs >= 0], self.triples)


def _lines_from(cells: np.ndarray, usable: np.ndarray, axis: int, offsets: list[int]) -> np.ndarray:
    """The cells at `offsets` along `axis`, from the first few `cells` for which all are usable."""
    inside = np.unravel_index(cells, usable.shape)[axis] + offsets[-1] < usable.shape[axis]
    lines = cells[inside, None] + np.multiply(offsets, (usable.shape[1], 1)[axis])
    return lines[usable.ravel()[lines].all(-1)][:_PAIRS]


def _direction(record: Record, axis: int) -> int:
    """-1 if the coordinate falls along `axis`, as latitude often does."""
    coord = record.coords.get(record.space[axis])
    falls = coord is not None and coord.dtype.kind in "fi" and np.diff(coord.values) < 0
    return -1 if 2 * np.sum(falls) >= record.weights.shape[axis] else 1


def sample(series: Series) -> np.ndarray:
    """Anomalies at some times, and one `travel_lag` later: (site, 2, time)."""
    steps = series.dates.steps
    wanted = steps + series.setting.travel_lag
    later = np.searchsorted(steps, wanted).clip(max=len(steps) - 1)
    times = some_of(np.flatnonzero(steps[later] == wanted), _TIMES, 0)
    return series.anomalies[:, np.stack([times, later[times]])]


def describe(samples: dict[int, np.ndarray], stencil: Stencil) -> Arrays:
    """From each site's `sample`. Texture and motion are (axis, separation)."""
    texture, motion = np.full((2, *stencil.pairs.shape[:2]), np.nan)
    for index in np.ndindex(texture.shape):
        if pairs := [(samples[a], samples[b]) for a, b in stencil.pairs[index] if a >= 0]:
            first, second = np.stack(pairs, 2)
            texture[index] = mean(np.square(first - second).ravel()) / 2
            motion[index] = mean((first[0] * second[1] - second[0] * first[1]).ravel())
    out = {"texture": texture, "motion": motion}
    if len(stencil.triples):
        # A field that is too smooth, with noise on top, can have the right texture at one cell.
        roughness = [samples[b] - (samples[a] + samples[c]) / 2 for a, b, c in stencil.triples]
        out["speckle"] = np.sqrt(mean(np.square(roughness).ravel()))
    return out
