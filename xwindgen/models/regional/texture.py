"""What the leading modes leave of each site's scores, kept as pieces of the record.

The fast part is replayed along with the modes' shocks, so fronts keep their shape and move. The
slow part is a sum of four other stretches, so it is new weather with the record's covariances.
"""

import numpy as np
from scipy import fft

from xwindgen.blocks import Period
from xwindgen.kernels.library import add_refined, add_stretches, encode
from xwindgen.kernels.noise import Noise
from xwindgen.models.regional.parameters import Library, Texture
from xwindgen.models.regional.pieces import Pieces, along
from xwindgen.models.regional.sampling import Sources, slow_stretches

_GAIN_LIMITS = (0.7, 1.4)


def fit_texture(remainder: np.ndarray, used: np.ndarray, pieces: Pieces | None) -> Texture:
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
    (fast, fast_scale), (slow, slow_scale) = encode(fast), encode(slow)
    return Texture(
        fast_texture=fast, fast_scale=fast_scale, slow_texture=slow, slow_scale=slow_scale
    )


def _split(piece: np.ndarray, span: float, stride: int) -> tuple[np.ndarray, np.ndarray]:
    """A fast and a slow part whose spectra add up to the piece's, as they are used apart."""
    frequency = np.pi * np.arange(piece.shape[-1], dtype=np.float32) / piece.shape[-1]
    slow_share = (frequency * stride < np.pi) / (1 + (frequency * np.float32(span)) ** 4)
    spectrum = fft.dct(piece)
    fast, slow = (fft.idct(spectrum * np.sqrt(share)) for share in (1 - slow_share, slow_share))
    return fast, slow[..., ::stride]


def _changes(series: np.ndarray, steps: np.ndarray) -> np.ndarray:
    joined = (np.diff(steps) == 1).astype(np.float32)
    return np.square(np.diff(series)) @ joined / joined.sum()


def _gain(wanted: np.ndarray, found: np.ndarray) -> np.ndarray:
    return np.sqrt(wanted.clip(0) / (found + np.float32(1e-20))).clip(*_GAIN_LIMITS)[..., None]


def add_texture(
    fields: np.ndarray,
    texture: Texture,
    library: Library,
    period: Period,
    noise: Noise,
    sources: Sources,
) -> None:
    """Add one member's texture to `fields` (component, time, site)."""
    before, within = np.divmod(period.steps, int(library.stride_steps))
    knots = np.unique(np.unique(before)[:, None] + np.arange(-1, 3))
    rows, taps = np.searchsorted(knots, before - 1), _cubic_taps(within / library.stride_steps)
    stretches = slow_stretches(library, period.clock, knots, noise)
    for i, field in enumerate(fields):
        slow = np.zeros((len(knots), field.shape[1]), np.float32)
        add_stretches(slow, texture.slow_texture[:, i], texture.slow_scale[:, i], *stretches)
        add_refined(field, slow, rows, taps)
        add_stretches(field, texture.fast_texture[:, i], texture.fast_scale[:, i], *sources)


def texture_at(texture: Texture, fast: Sources, slow: Sources) -> np.ndarray:
    """The texture (site, component, draw) at scattered times, each taken to lie on a knot."""
    sites, components = texture.fast_scale.shape
    fields = np.zeros((components, fast.positions.shape[1], sites), np.float32)
    for i, field in enumerate(fields):
        add_stretches(field, texture.slow_texture[:, i], texture.slow_scale[:, i], *slow)
        add_stretches(field, texture.fast_texture[:, i], texture.fast_scale[:, i], *fast)
    return fields.transpose(2, 0, 1)


def _cubic_taps(share: np.ndarray) -> np.ndarray:
    """Catmull and Rom's weights (time, 4) of the knots around each time."""
    powers = share[:, None] ** np.arange(4)
    weights = np.array([[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]]) / 2
    return (powers @ weights).astype(np.float32)
