"""Which part of the record's kept pieces, the library, a member uses at each step.

Positions count through the pieces, laid end to end.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xwindgen.kernels.library import match_blocks
from xwindgen.kernels.noise import Noise, Stream
from xwindgen.models.regional.parameters import WEIGHT_UNIT, Library
from xwindgen.records.clock import YEAR, Clock

_CANDIDATES = 32
_SEASON_SHARE = 0.2  # of the library's starts, nearest in the year, are open to a date
_FEWEST_OPEN = 40
_LANES = 2


class Block(NamedTuple):
    """A block's number, the position of its start, and that of the block before."""

    number: int
    start: int
    previous: int


class Sources(NamedTuple):
    """The `positions` (2, time) in the present block and in the last, and their `weights`."""

    positions: np.ndarray
    weights: np.ndarray

    @property
    def main(self) -> np.ndarray:
        return np.where(self.weights[0] >= self.weights[1], *self.positions)


def blocks(
    library: Library, clock: Clock, steps: np.ndarray, noise: Noise, last: Block | None
) -> tuple[Sources, Block]:
    """The blocks for consecutive `steps`, on from the one that held the step before.

    Each starts at the same time of day as it did in the record, at a like time of year, and if
    possible in the state that the last one ended in.
    """
    length, fade, day = int(library.block_steps), int(library.fade_steps), int(library.day_steps)
    offset = _offset(noise, length)
    (earliest, skipped), latest = divmod(steps[0] + offset, length), (steps[-1] + offset) // length
    first = earliest - 1 if last is None else last.number
    opening = np.arange(first, latest + 1) * length - offset
    uniform = noise.uniform(Stream.BLOCK, 1 + np.arange(_CANDIDATES), first, len(opening))
    starts, season = _starts(library, clock, day + length + fade, day)
    odds = np.exp(
        WEIGHT_UNIT
        * library.block_weight[
            np.minimum((starts + day // 2) // day, len(library.block_weight) - 1)
        ]
    )
    below = np.append(0, np.tile(odds, 2).cumsum())  # twice, as the year is a circle
    low, high = below[_in_season(season, clock.phase(opening).year)]
    drawn = low + uniform * (high - low)
    # Each start lies a step before a new day, to leave room for the state before the join.
    shifts = 1 + opening % day
    if last is None:
        start = starts[(np.searchsorted(below, drawn[0, 0], "right") - 1) % len(starts)] + shifts[0]
        last = Block(first, start, start)
    joining = library.library_state, length, fade // 2 - 1, last.start
    later = match_blocks(drawn[:, 1:].copy(), below, starts, shifts[1:], *joining)
    chosen = np.append([last.previous, last.start], later).astype(np.int32)
    # As (2, block, place), from the block that holds the first step.
    places, used = np.arange(length, dtype=np.int32), chosen[earliest - first :, None]
    positions = np.stack([used[1:] + places, used[:-1] + (length + places.clip(max=fade - 1))])
    angle = np.pi / 2 * np.minimum((places + 0.5) / max(fade, 0.5), 1)
    weights = np.array([np.sin(angle), np.cos(angle) * (places < fade)], np.float32)
    both = positions.reshape(2, -1), np.tile(weights, positions.shape[1])
    sources = Sources(*(part[:, skipped : skipped + len(steps)].copy() for part in both))
    return sources, Block(int(latest), int(chosen[-1]), int(chosen[-2]))


def block_end(library: Library, step: int, noise: Noise) -> int:
    """The last step of the block that holds `step`."""
    length = int(library.block_steps)
    return step + length - 1 - (step + _offset(noise, length)) % length


def _offset(noise: Noise, length: int) -> int:
    """Members change blocks on different dates."""
    return int(noise.uniform(Stream.BLOCK, np.zeros(1, int), 0, 1)[0, 0] * length)


def slow_stretches(library: Library, clock: Clock, knots: np.ndarray, noise: Noise) -> Sources:
    """Four stretches (4, knot) of the slow texture, whose sum is new weather.

    A knot is a step over the stride. Each stretch has a random sign and a sine window, and the
    squares of the four weights add up to one.
    """
    hop, stride = int(library.slow_knots), int(library.stride_steps)
    offered, season = _starts(library, clock, 2 * hop * stride, 1)
    window = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop)) / np.sqrt(_LANES)
    positions, weights = [], []
    for lane in range(_LANES):
        offset = _offset(noise, hop) + lane * hop // _LANES
        numbers, places = np.divmod(knots + offset, hop)
        first, count = numbers[0] - 1, numbers[-1] - numbers[0] + 2
        where, sign = noise.uniform(Stream.TEXTURE, 2 * lane + np.arange(2), first, count)
        opening = (np.arange(first, first + count) * hop - offset) * stride
        low, high = _in_season(season, clock.phase(opening).year)
        starts = offered[(low + where * (high - low)).astype(np.intp) % len(season)] // stride
        signs = np.where(sign < 0.5, np.float32(-1), np.float32(1))
        for earlier in range(2):
            index, place = numbers - (first + earlier), places + earlier * hop
            positions.append(starts[index] + place)
            weights.append(signs[index] * window[place])
    return Sources(np.array(positions, np.int32), np.array(weights, np.float32))


def _starts(library: Library, clock: Clock, room: int, day: int) -> tuple[np.ndarray, np.ndarray]:
    """The positions one step before a new day that have `room` in their piece, by time of year."""
    pieces = library.piece_step, library.piece_length, library.piece_season
    return _sorted_starts(*(tuple(part.tolist()) for part in pieces), clock.mean_step, room, day)


@lru_cache(maxsize=4)  # each stretch of a run and each batch of sites asks again
def _sorted_starts(
    steps: tuple[int], sizes: tuple[int], seasons: tuple[float], step: float, room: int, day: int
) -> tuple[np.ndarray, np.ndarray]:
    lengths, firsts = np.array(sizes), (-np.array(steps) - 1) % day
    counts = np.maximum((lengths - room - firsts) // day + 1, 0)
    piece = np.arange(len(lengths)).repeat(counts)
    within = firsts[piece] + day * (np.arange(len(piece)) - (counts.cumsum() - counts)[piece])
    season = (np.array(seasons)[piece] + within * (step / YEAR)) % 1
    order = np.argsort(season, kind="stable")
    return ((lengths.cumsum() - lengths)[piece] + within)[order], season[order]


def _in_season(season: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The range (2, wanted) of the starts whose `season` ranks nearest, which may pass the last.

    Going by rank uses all starts, however unevenly the pieces cover the year.
    """
    count = len(season)
    width = min(max(round(_SEASON_SHARE * count), _FEWEST_OPEN), count)
    return (np.searchsorted(season, wanted) - width // 2) % count + np.array([[0], [width]])
