"""Evaluate the cycles of `margins.cycles` along time, at a fraction of a matrix product's cost.

All that depends on the time of day repeats, so each series adds it up once, into a few tables: one
that stands alone, and one for each annual wave that daily waves change with.
"""

from typing import TypeAlias

import numpy as np

from xwindgen.kernels.compilation import fused, jit

MODULATED = 4  # this many daily waves change with this many annual ones
PIECE = 192
# The annual waves (wave, time), the daily ones (wave, column), and pieces of time (piece, 3): each
# one's first time, its length, and the column that it starts at.
Waves: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray]

_LOG2_E, _LOG_2 = np.float32(np.log2(np.e)), np.float32(np.log(2))
_REACH = np.float32(80)
_ROUNDER = np.float32(1.5 * 2**23 + 127)  # a sum with it has the biased exponent as its last bits
_SERIES = tuple(np.float32(1 / np.prod(np.arange(1, n + 1))) for n in range(6, -1, -1))


@fused
def exp(x: np.float32) -> np.float32:
    """The exponential, to five digits between -80 and 80. Unlike libm's, it vectorises."""
    x = -_REACH if x < -_REACH else _REACH if x > _REACH else x  # NaN stays NaN
    rounded = np.float32(x * _LOG2_E + _ROUNDER)
    rest, total = x - (rounded - _ROUNDER) * _LOG_2, np.float32(0)
    for coefficient in _SERIES:
        total = total * rest + coefficient
    return total * np.uint32(rounded.view(np.uint32) << np.uint32(23)).view(np.float32)


@fused
def _tabulate(terms: np.ndarray, annual: int, daily: np.ndarray, tables: np.ndarray) -> None:
    mixed = min(len(daily), MODULATED)
    for k in range(len(tables)):
        held, first = k <= annual, 1 + annual + (len(daily) + (k - 1) * mixed if k else 0)
        constant = terms[k] if held else np.float32(0)
        for column in range(tables.shape[1]):
            tables[k, column] = constant
        for wave in range(held * (mixed if k else len(daily))):
            weight = terms[first + wave]
            for column in range(tables.shape[1]):
                tables[k, column] += weight * daily[wave, column]


@fused
def _evaluate(terms: np.ndarray, waves: Waves, tables: np.ndarray, out: np.ndarray) -> None:
    annual, daily, pieces = waves
    _tabulate(terms, len(annual), daily, tables)
    third, fourth = min(2, len(annual) - 1), min(3, len(annual) - 1)  # if lacking, with weight 0
    for piece in range(len(pieces)):
        start, length, column = pieces[piece, 0], np.uint64(pieces[piece, 1]), pieces[piece, 2]
        for i in range(length):
            t, c = start + i, column + i
            first = tables[0, c] + annual[0, t] * tables[1, c] + annual[1, t] * tables[2, c]
            out[t] = first + annual[third, t] * tables[3, c] + annual[fourth, t] * tables[4, c]
        for wave in range(MODULATED, len(annual), 2):
            cosine, sine = terms[1 + wave], terms[2 + wave]
            for i in range(length):
                t = start + i
                out[t] += cosine * annual[wave, t] + sine * annual[wave + 1, t]


@jit
def _room(waves: Waves) -> tuple[np.ndarray, np.ndarray]:
    tables = np.empty((1 + MODULATED, waves[1].shape[1]), np.float32)
    return tables, np.empty((2, waves[0].shape[1]), np.float32)


@jit
def add_cycles(series: np.ndarray, cycles: np.ndarray, waves: Waves) -> None:
    """Add `cycles` (row, term) to `series` (row, time)."""
    tables, found = _room(waves)
    for i in range(len(series)):
        _evaluate(cycles[i], waves, tables, found[0])
        for t in range(series.shape[1]):
            series[i, t] += found[0, t]


@fused
def put_back(
    series: np.ndarray, centre: np.ndarray, mean: np.ndarray, log_spread: np.ndarray, waves: Waves
) -> None:
    """Turn `series` (row, time) into ``mean + exp(log_spread) * (series - centre)``, in place."""
    tables, found = _room(waves)
    for i in range(len(series)):
        _evaluate(mean[i], waves, tables, found[0])
        _evaluate(log_spread[i], waves, tables, found[1])
        own = centre[i]
        for t in range(series.shape[1]):
            series[i, t] = found[0, t] + exp(found[1, t]) * (series[i, t] - own)
