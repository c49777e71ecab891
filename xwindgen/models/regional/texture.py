"""What the leading modes leave of each site's scores, kept as pieces of the record.

This fine structure is called texture. Its fast part comes from the same dates as the noise that
moves the modes, so fronts keep their shape and move. The slow part is a sum of four other
stretches, so it is new weather with the record's covariances.
"""

import numpy as np
from scipy import fft

from xwindgen.blocks import Period
from xwindgen.kernels.library import add_refined, add_scattered, add_stretches, encode, find_runs
from xwindgen.kernels.noise import Noise
from xwindgen.models.regional.parameters import Library, Texture
from xwindgen.models.regional.pieces import Pieces, along
from xwindgen.models.regional.sampling import Sources, slow_stretches

_GAIN_LIMITS = (0.7, 1.4)


def fit_texture(
    remainder: np.ndarray, used: np.ndarray, pieces: Pieces | None, fast_gain: float = 1.0
) -> Texture:
    """From the `remainder` (site, component, time) at the steps `used`."""
    fast = slow = remainder[..., :0]
    if pieces and pieces.textured:
        kept = along(remainder, used, pieces.steps)
        parts = np.split(kept, pieces.runs[:-1, 1].cumsum(), -1)
        split = [_split(part, pieces.fast, pieces.stride) for part in parts]
        fast, slow = (np.concatenate(same, -1) for same in zip(*split, strict=True))
        # The pieces are a sample: give them the whole record's changes and spread.
        fast *= _gain(_changes(remainder, used), _changes(kept, pieces.steps))
        slow *= _gain(remainder.var(-1) - fast.var(-1), np.square(slow).mean(-1))
        fast *= np.float32(fast_gain)
    (fast, fast_scale), (slow, slow_scale) = encode(fast), encode(slow)
    return Texture(
        fast_texture=fast, fast_scale=fast_scale, slow_texture=slow, slow_scale=slow_scale
    )


def _split(piece: np.ndarray, span: float, stride: int) -> tuple[np.ndarray, np.ndarray]:
    """A fast and a slow part whose spectra add up to the piece's, as they are used apart."""
    length = piece.shape[-1]
    size = fft.next_fast_len(length, real=True)
    frequency = np.pi * np.arange(size, dtype=np.float32) / size
    slow_share = (frequency * stride < np.pi) / (1 + (frequency * np.float32(span)) ** 4)
    # The transform mirrors a piece at its ends anyway.
    spectrum = fft.dct(np.concatenate([piece, piece[..., ::-1][..., : size - length]], -1))
    fast, slow = (fft.idct(spectrum * np.sqrt(share)) for share in (1 - slow_share, slow_share))
    return fast[..., :length], slow[..., :length:stride]


def _changes(series: np.ndarray, steps: np.ndarray) -> np.ndarray:
    joined = (np.diff(steps) == 1).astype(np.float32)
    return np.square(np.diff(series)) @ joined / joined.sum()


def _gain(wanted: np.ndarray, found: np.ndarray) -> np.ndarray:
    return np.sqrt(wanted.clip(0) / (found + np.float32(1e-20))).clip(*_GAIN_LIMITS)[..., None]


def add_texture(
    scores: np.ndarray,
    texture: Texture,
    library: Library,
    period: Period,
    noise: Noise,
    sources: Sources,
) -> None:
    """Add one member's texture to the C-ordered `scores` (site, component, time)."""
    stride, series = int(library.stride_steps), scores.reshape(-1, len(period.steps))
    before, within = np.divmod(period.steps, stride)
    first = np.minimum(np.diff(before, prepend=before[0]), 4).cumsum()  # of each time's four knots
    knots = np.empty(first[-1] + 4, np.int64)
    for knot in range(4):
        knots[first + knot] = before + knot - 1
    slow = slow_stretches(library, period.clock, knots, noise)
    places = (first * stride + within).astype(np.uint32)
    between = _cubic_taps(np.arange(stride) / stride), places
    add_refined(series, *_slow(texture), find_runs(*slow), slow.weights, *between)
    add_stretches(series, *_fast(texture), find_runs(*sources), sources.weights)


def add_texture_at(scores: np.ndarray, texture: Texture, fast: Sources, slow: Sources) -> None:
    """Like `add_texture`, at scattered times, each taken to lie on a knot."""
    series = scores.reshape(-1, scores.shape[-1])
    add_scattered(series, *_slow(texture), *map(np.ascontiguousarray, slow))
    add_scattered(series, *_fast(texture), *map(np.ascontiguousarray, fast))


def _fast(texture: Texture) -> tuple[np.ndarray, np.ndarray]:
    return _by_series(texture.fast_texture, texture.fast_scale)


def _slow(texture: Texture) -> tuple[np.ndarray, np.ndarray]:
    return _by_series(texture.slow_texture, texture.slow_scale)


def _by_series(codes: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.ascontiguousarray(codes, np.int8).reshape(scale.size, -1), scale.astype("f4").ravel()


def _cubic_taps(share: np.ndarray) -> np.ndarray:
    """Catmull and Rom's weights (share, 4) of the knots around each share of a stride."""
    powers = share[:, None] ** np.arange(4)
    weights = np.array([[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]]) / 2
    return (powers @ weights).astype(np.float32)
