"""Read series that are stored as one byte a value."""

import numpy as np

from xwindgen.kernels.compilation import jit

# What each byte stands for, in units of its series' largest magnitude. The steps widen away from
# zero, so a rare front is kept whole at little cost to ordinary values.
_CODES = np.arange(-127, 128) / 127
LEVELS = ((_CODES + 9 * _CODES**3) / 10).astype(np.float32)
_SITES, _STEPS = 16, 256  # one cache line of float32 wide


def encode(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The int8 codes of `series` (..., time), and the scales (...,) that `decode` needs."""
    scale = np.abs(series).max(-1, initial=0).astype(np.float32)
    codes = np.empty(series.shape, np.int8)
    shares = series / np.maximum(scale, np.float32(1e-30))[..., None]
    _encode(shares.astype(np.float32).ravel(), (LEVELS[1:] + LEVELS[:-1]) / 2, codes.ravel())
    return codes, scale


@jit
def _encode(shares: np.ndarray, edges: np.ndarray, codes: np.ndarray) -> None:
    for i in range(shares.size):
        below = 0
        for bit in range(7, -1, -1):  # a binary search without branches
            trial = min(below + (1 << bit), edges.size)
            below = trial if edges[trial - 1] <= shares[i] else below
        codes[i] = below - 127


def decode(codes: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return LEVELS.take(codes.astype(np.intp) + 127, mode="clip") * scale[..., None]


@jit
def add_stretches(
    field: np.ndarray,
    codes: np.ndarray,
    scale: np.ndarray,
    sources: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Add weighted values of `codes` (site, position) to `field` (time, site).

    `sources` and `weights` are (stretch, time). Sources must lie within the codes.
    """
    for start in range(0, len(field), _STEPS):
        stop = min(start + _STEPS, len(field))
        for first in range(0, len(codes), _SITES):
            for k in range(len(sources)):
                for t in range(start, stop):
                    weight, source, row = weights[k, t], np.uint32(sources[k, t]), field[t]
                    if weight == 0:
                        continue
                    for site in range(np.uint32(first), np.uint32(min(first + _SITES, len(codes)))):
                        level = LEVELS[np.uint8(max(codes[site, source], -127) + 127)]
                        row[site] += weight * scale[site] * level


@jit
def add_refined(field: np.ndarray, knots: np.ndarray, rows: np.ndarray, taps: np.ndarray) -> None:
    """Add to each map of `field` the four `knots` from its entry in `rows`, weighted by `taps`."""
    for t in range(len(field)):
        out, at = field[t], rows[t]
        a, b, c, d = knots[at], knots[at + 1], knots[at + 2], knots[at + 3]
        first, second, third, fourth = taps[t, 0], taps[t, 1], taps[t, 2], taps[t, 3]
        for i in range(out.size):
            out[i] += first * a[i] + second * b[i] + third * c[i] + fourth * d[i]


@jit
def match_blocks(
    candidates: np.ndarray, states: np.ndarray, length: int, join: int, last: int
) -> np.ndarray:
    """For each block, the first of its `candidates` (candidate, block) that joins the one before.

    Two join if they have the same state `join` steps after the later one starts. The record's own
    sequel is passed over, as it would make one long copy.
    """
    chosen = candidates[0].copy()
    for block in range(len(chosen)):
        for start in candidates[:, block]:
            if start != last + length and states[start + join] == states[last + length + join]:
                chosen[block] = start
                break
        last = chosen[block]
    return chosen
