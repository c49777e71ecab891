"""Which parts of the library a member uses at each step.

Positions count through the library's pieces, laid end to end.
"""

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
    numbers, places = np.divmod(steps + offset, length)
    first = numbers[0] - 1 if last is None else last.number
    opening = np.arange(first, numbers[-1] + 1) * length - offset
    uniform = noise.uniform(Stream.BLOCK, 1 + np.arange(_CANDIDATES), first, len(opening))
    starts, season = _starts(library, clock, day + length + fade, day)
    odds = np.exp(
        WEIGHT_UNIT
        * library.block_weight[
            np.minimum((starts + day // 2) // day, len(library.block_weight) - 1)
        ]
    )
    # Each start lies a step before a new day, to leave room for the state before the join.
    starts = (
        starts[_in_season(season, odds, clock.phase(opening).year, uniform)] + 1 + opening % day
    )
    known = [starts[0, 0]] * 2 if last is None else [last.previous, last.start]
    later = match_blocks(
        starts[:, 1:].copy(), library.library_state, length, fade // 2 - 1, known[1]
    )
    chosen = np.append(known, later).astype(np.int32)
    index = numbers - first + 1
    angle = np.pi / 2 * np.minimum((places + 0.5) / max(fade, 0.5), 1)
    positions = chosen[index] + places, chosen[index - 1] + length + np.minimum(places, fade - 1)
    weights = np.sin(angle), np.cos(angle) * (places < fade)
    ending = Block(int(numbers[-1]), int(chosen[-1]), int(chosen[-2]))
    return Sources(np.array(positions, np.int32), np.array(weights, np.float32)), ending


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
    positions, weights = [], []
    for lane in range(_LANES):
        offset = _offset(noise, hop) + lane * hop // _LANES
        numbers, places = np.divmod(knots + offset, hop)
        first, count = numbers[0] - 1, numbers[-1] - numbers[0] + 2
        where, sign = noise.uniform(Stream.TEXTURE, 2 * lane + np.arange(2), first, count)
        opening = (np.arange(first, first + count) * hop - offset) * stride
        starts = (
            offered[_in_season(season, np.ones(len(season)), clock.phase(opening).year, where)]
            // stride
        )
        for earlier in range(2):
            index, place = numbers - first - earlier, places + earlier * hop
            positions.append(starts[index] + place)
            window = np.sin(np.pi * (place + 0.5) / (2 * hop)) / np.sqrt(_LANES)
            weights.append(np.where(sign[index] < 0.5, -window, window))
    return Sources(np.array(positions, np.int32), np.array(weights, np.float32))


def _starts(library: Library, clock: Clock, room: int, day: int) -> tuple[np.ndarray, np.ndarray]:
    """The positions one step before a new day that have `room` in their piece, by time of year."""
    lengths = library.piece_length
    firsts = (-library.piece_step - 1) % day
    counts = np.maximum((lengths - room - firsts) // day + 1, 0)
    piece = np.arange(len(lengths)).repeat(counts)
    within = firsts[piece] + day * (np.arange(len(piece)) - (counts.cumsum() - counts)[piece])
    season = (library.piece_season[piece] + within * (clock.mean_step / YEAR)) % 1
    order = np.argsort(season, kind="stable")
    return ((lengths.cumsum() - lengths)[piece] + within)[order], season[order]


def _in_season(
    season: np.ndarray, odds: np.ndarray, wanted: np.ndarray, uniform: np.ndarray
) -> np.ndarray:
    """Draw by their `odds` among the starts whose `season` ranks nearest to each one `wanted`.

    Going by rank uses all starts, however unevenly the pieces cover the year.
    """
    count = len(season)
    width = min(max(round(_SEASON_SHARE * count), _FEWEST_OPEN), count)
    low = (np.searchsorted(season, wanted) - width // 2) % count
    below = np.append(0, np.tile(odds, 2).cumsum())  # twice, as the year is a circle
    drawn = below[low] + uniform * (below[low + width] - below[low])
    return (np.searchsorted(below, drawn, side="right") - 1) % count
