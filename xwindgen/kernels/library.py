"""Read series that are stored as one byte a value."""

import numpy as np

from xwindgen.kernels.compilation import fused, inlined, jit

# What each byte stands for, in units of its series' largest magnitude. The steps widen away from
# zero, so a rare front is kept whole at little cost to ordinary values.
_CODES = np.arange(-127, 128) / 127
LEVELS = ((_CODES + 9 * _CODES**3) / 10).astype(np.float32)
_LINEAR, _CUBIC = np.float32(1 / 10 / 127), np.float32(9 / 10 / 127**3)
# The edges between the levels lie more than a cell apart, so a cell holds one at most.
_EDGES, _CELLS = np.append((LEVELS[1:] + LEVELS[:-1]) / 2, np.float32(np.inf)), 2048
_EDGES_BELOW = np.searchsorted(_EDGES, np.arange(2 * _CELLS + 1) / _CELLS - 1 - 1e-6).astype("u1")


def encode(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The int8 codes of `series` (..., time), and the scales (...,) that `decode` needs."""
    scale = np.abs(series).max(-1, initial=0).astype(np.float32)
    codes = np.empty(series.shape, np.int8)
    shares = series / np.maximum(scale, np.float32(1e-30))[..., None]
    _encode(np.asarray(shares, np.float32).ravel(), codes.ravel())
    return codes, scale


@jit
def _encode(shares: np.ndarray, codes: np.ndarray) -> None:
    for i in range(shares.size):
        place = (shares[i] + np.float32(1)) * np.float32(_CELLS)
        below = _EDGES_BELOW[np.uint32(min(place, 2 * _CELLS) if place > 0 else 0)]
        codes[i] = below + (_EDGES[below] <= shares[i]) - 127


def decode(codes: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return LEVELS.take(codes.astype(np.intp) + 127, mode="clip") * scale[..., None]


@jit
def decode_at(codes: np.ndarray, scale: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """``decode(codes[:, positions], scale)``."""
    out = np.empty((len(codes), positions.size), np.float32)
    for i in range(len(codes)):
        for t in range(positions.size):
            code = max(codes[i, np.uint32(positions[t])], -127)
            out[i, t] = LEVELS[np.uint8(code + 127)] * scale[i]
    return out


@fused
def _level(code: np.int8) -> np.float32:
    """`LEVELS` as a polynomial, which vectorises."""
    x = np.float32(max(code, np.int8(-127)))
    return x * (_LINEAR + _CUBIC * x * x)


@jit
def find_runs(positions: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Where `positions` (stretch, time) count up and have weight.

    Each row is a stretch, a first time, a first position and a length.
    """
    runs, count = np.empty((positions.size, 4), np.uint32), 0
    for k in range(len(positions)):
        t, steps = 0, positions.shape[1]
        while t < steps:
            start, t = t, t + 1
            if weights[k, start] != 0:
                while t < steps and positions[k, t] == positions[k, t - 1] + 1 and weights[k, t]:
                    t += 1
                runs[count, 0], runs[count, 1] = k, start
                runs[count, 2], runs[count, 3] = positions[k, start], t - start
                count += 1
    return runs[:count]


@fused
def _add_runs(
    row: np.ndarray, codes: np.ndarray, scale: np.float32, runs: np.ndarray, weights: np.ndarray
) -> None:
    for run in range(len(runs)):
        k, first, source = runs[run, 0], runs[run, 1], runs[run, 2]
        for t in range(np.uint64(runs[run, 3])):
            row[first + t] += weights[k, first + t] * scale * _level(codes[source + t])


@jit
def add_stretches(
    series: np.ndarray, codes: np.ndarray, scale: np.ndarray, runs: np.ndarray, weights: np.ndarray
) -> None:
    """Add weighted `runs` of `codes` (row, position) to `series` (row, time).

    `weights` are (stretch, time). The runs must lie within the codes.
    """
    for i in range(len(series)):
        _add_runs(series[i], codes[i], scale[i], runs, weights)


@fused
def add_refined(
    series: np.ndarray,
    codes: np.ndarray,
    scale: np.ndarray,
    runs: np.ndarray,
    weights: np.ndarray,
    taps: np.ndarray,
    places: np.ndarray,
) -> None:
    """Like `add_stretches`, but the runs give knots, and the series lie between them.

    `taps` (phase, 4) weigh four knots in a row. The ascending `places` have, for each time, the
    first of its four times the number of phases, plus its phase.
    """
    count, stride = weights.shape[1], len(taps)
    knots, fine = np.empty(count, np.float32), np.empty(stride * count, np.float32)
    for i in range(len(series)):
        knots.fill(0)
        _add_runs(knots, codes[i], scale[i], runs, weights)
        _refine(knots, taps, fine)
        row, unbroken = series[i], fine[places[0] :]
        if places[-1] - places[0] == row.size - 1:
            for t in range(row.size):
                row[t] += unbroken[t]
        else:
            for t in range(row.size):
                row[t] += fine[places[t]]


@fused
def _refine(knots: np.ndarray, taps: np.ndarray, fine: np.ndarray) -> None:
    if len(taps) == 4:  # hourly steps; the loop vectorises only if the stride is a constant
        a, b, c, d = _four(taps[0], 0), _four(taps[1], 0), _four(taps[2], 0), _four(taps[3], 0)
        for k in range(knots.size - 3):
            near = _four(knots, k)
            fine[4 * k], fine[4 * k + 1] = _dot(a, near), _dot(b, near)
            fine[4 * k + 2], fine[4 * k + 3] = _dot(c, near), _dot(d, near)
        return
    for phase in range(len(taps)):
        a = _four(taps[phase], 0)
        for k in range(knots.size - 3):
            fine[np.uint64(len(taps) * k + phase)] = _dot(a, _four(knots, k))


@inlined
def _four(x: np.ndarray, k: int) -> tuple[float, ...]:
    return x[k], x[k + 1], x[k + 2], x[k + 3]


@inlined
def _dot(a: tuple[float, ...], b: tuple[float, ...]) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


@fused
def add_scattered(
    series: np.ndarray,
    codes: np.ndarray,
    scale: np.ndarray,
    positions: np.ndarray,
    weights: np.ndarray,
) -> None:
    """`add_stretches` for `positions` (stretch, time) that form no runs."""
    found = np.empty(series.shape[1], np.int8)
    for i in range(len(series)):
        row, own, factor = series[i], codes[i], scale[i]
        for k in range(len(positions)):
            for t in range(row.size):
                found[t] = own[np.uint32(positions[k, t])]
            for t in range(row.size):
                row[t] += weights[k, t] * factor * _level(found[t])


@jit
def match_blocks(
    drawn: np.ndarray,
    below: np.ndarray,
    starts: np.ndarray,
    shifts: np.ndarray,
    states: np.ndarray,
    length: int,
    join: int,
    last: int,
) -> np.ndarray:
    """For each block, the first of its candidates that joins the one before.

    `drawn` (candidate, block) picks among `starts` by their cumulative odds `below`, which go round
    twice, and `shifts` (block,) is added. Two blocks join if they have the same state `join` steps
    after the later one starts. The record's own sequel is passed over, as it would make one long
    copy. If none joins, the first is taken.
    """
    chosen = np.empty(len(shifts), np.int64)
    for block in range(len(chosen)):
        for candidate in range(len(drawn)):
            index = np.searchsorted(below, drawn[candidate, block], side="right") - 1
            start = starts[index % len(starts)] + shifts[block]
            joins = start != last + length and states[start + join] == states[last + length + join]
            if joins or candidate == 0:
                chosen[block] = start
            if joins:
                break
        last = chosen[block]
    return chosen
