"""Choose the pieces of a record that a model keeps, within a fixed size for each site."""

from dataclasses import dataclass

import numpy as np

from xwindgen.blocks import Weighed
from xwindgen.margins.vectors import magnitude
from xwindgen.margins.years import finite_mean
from xwindgen.models.parts.modes import Coverage, Modes
from xwindgen.models.regional.probes import Probes
from xwindgen.models.regional.ramps import ramps_of, standardised
from xwindgen.records.calendars import DAY
from xwindgen.records.clock import YEAR, Clock, from_runs

BYTES_PER_SITE = 48_000
_OTHER_BYTES = 3000  # of a site's other parameters, beside its loadings and projection
_FAST_SPAN, _FAST_STEPS = DAY / 3, (1.3, 16)
_SHORTEST_PIECE, _FEWEST_STEPS = 10, 120  # both in fast spans
_PIECES = 24
_SWEEPS = 4


@dataclass(frozen=True)
class Pieces(Weighed):
    """Which steps a model keeps, and the time scales of their use, all in steps.

    Attributes
    ----------
    runs : (piece, 2)
        First step and length. Short holes in the record may lie within a piece.
    season : (piece,)
        The share of the year that has passed at each first step.
    fast
        Variations faster than this are taken along with the shocks.
    stride
        Slower ones are kept at every so many steps.
    day
        Steps after which the time of day repeats.
    textured
        Whether the leading modes leave anything of the record.
    """

    runs: np.ndarray
    season: np.ndarray
    fast: float
    stride: int
    day: int
    textured: bool

    @property
    def steps(self) -> np.ndarray:
        return from_runs(self.runs)

    @property
    def typical_length(self) -> int:
        """The length of the piece that the median step lies in."""
        return int(np.median(self.runs[:, 1].repeat(self.runs[:, 1])))


def choose(
    modes: Modes,
    covered: Coverage,
    probes: Probes,
    steps: np.ndarray,
    clock: Clock,
    leading: int,
    shared_bytes: int,
) -> Pieces | None:
    """Gives None if the record is too short or too broken to take blocks from.

    `shared_bytes` is the size of the model's other shared parameters.
    """
    fast = float(np.clip(_FAST_SPAN / clock.mean_step, *_FAST_STEPS))
    stride, day = round(fast / 2), max(round(DAY / clock.mean_step), 1)
    used, textured = steps[covered.times], len(modes.series) > leading
    runs = _runs(used, max(round(fast / 2), 1))
    shortest = round(_SHORTEST_PIECE * fast) + 2 * day
    runs = runs[runs[:, 1] >= shortest]
    sites = covered.sites
    step_bytes = leading + 1 + 1 / day + textured * covered.series * (1 + 1 / stride)
    room = int(
        (sites * (BYTES_PER_SITE - _OTHER_BYTES) - 8 * leading * covered.series - shared_bytes)
        / step_bytes
    )
    if min(runs[:, 1].sum(), room) < max(
        _FEWEST_STEPS * fast, 2 * shortest, min(len(used) / 3, 5e3)
    ):
        return None
    if runs[:, 1].sum() + len(runs) * 24 * sites / step_bytes > room:
        traits = _traits(modes, covered, probes, used)
        runs = _representative(runs, room, shortest, traits, used, clock)
    runs[:, 1] -= runs[:, 1] % stride
    return Pieces(runs, clock.phase(runs[:, 0]).year, fast, stride, day, textured)


def _runs(steps: np.ndarray, hole: int) -> np.ndarray:
    """The first step and the length of each run that has no hole longer than `hole`."""
    ends = np.flatnonzero(np.diff(steps) > hole + 1)
    first, last = steps[np.append(0, ends + 1)], steps[np.append(ends, -1)]
    return np.column_stack([first, last + 1 - first])


def _traits(modes: Modes, covered: Coverage, probes: Probes, used: np.ndarray) -> np.ndarray:
    """What the pieces should have as much of as the record: (trait, used time)."""
    speed = magnitude(probes.sites.values)[:, covered.times]
    ramps = standardised(ramps_of(speed, used))
    powers = [finite_mean(x, 0) for x in (ramps**2, ramps**3, np.abs(ramps) > 4.5)]
    if probes.sites.values.shape[1] == 2:  # what only turned the record's wind can raise another
        u, v = probes.sites.values[..., covered.times].swapaxes(0, 1)
        east, north = ramps_of(u, used), ramps_of(v, used)
        jumps, turns = standardised(np.hypot(east, north)), np.sign(u * north - v * east)
        powers += [finite_mean(x, 0) for x in (jumps**2, jumps.clip(4, 10), turns)]
    first, strength = modes.series[0], covered.strength - covered.strength.mean()
    spreads = first**2, np.square(modes.series[1:12]).sum(0), strength**2, strength**3
    return np.nan_to_num([*powers, *spreads, np.isfinite(speed).mean(0)])


def _representative(
    runs: np.ndarray, room: int, shortest: int, traits: np.ndarray, used: np.ndarray, clock: Clock
) -> np.ndarray:
    """One piece from each part of the year, so that together they have the record's `traits`."""
    length = max(min(room // _PIECES, round(YEAR / clock.mean_step)), shortest)
    counts = np.ceil(runs[:, 1] / length).astype(int)
    sizes = (runs[:, 1] // counts).repeat(counts)
    within = np.concatenate([np.arange(count) for count in counts])
    offered = np.column_stack([runs[:, 0].repeat(counts) + within * sizes, sizes])
    first, stop = np.searchsorted(used, [offered[:, 0], offered.sum(1)])
    totals = np.pad((traits - traits.mean(1, keepdims=True)).cumsum(1), [(0, 0), (1, 0)])
    excess = (totals[:, stop] - totals[:, first]).T
    excess /= excess.std(0) + 1e-12
    by_season = np.argsort(clock.phase(offered[:, 0] + sizes // 2).year, kind="stable")
    count = min(int(0.97 * room / sizes.mean()), len(offered))
    while True:
        chosen = _balanced(np.array_split(by_season, count), excess)
        if sizes[chosen].sum() + 24 * count <= room:  # each piece is described in 24 bytes
            return offered[np.sort(chosen)]
        count -= 1 + count // 50


def _balanced(groups: list[np.ndarray], excess: np.ndarray) -> np.ndarray:
    """One of each group, whose `excess` (piece, trait) adds up to as little as is easily found."""
    rng = np.random.default_rng(0)
    chosen = np.array([rng.choice(group) for group in groups])
    for _ in range(_SWEEPS):
        for place, group in enumerate(groups):
            others = excess[chosen].sum(0) - excess[chosen[place]]
            chosen[place] = group[np.square(others + excess[group]).sum(1).argmin()]
    return chosen


def along(series: np.ndarray, used: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """`series` (..., used step) at `steps`, in a straight line through any holes."""
    place = np.interp(steps, used, np.arange(len(used)))
    low = place.astype(np.intp)
    values, holes = series[..., low], np.flatnonzero(place > low)
    rise = series[..., low[holes] + 1] - values[..., holes]
    values[..., holes] += rise * (place - low)[holes].astype(series.dtype)
    return values
