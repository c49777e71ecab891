"""The dials that `polishing` sets for each site, which change its texture and its windiness.

In order they are the gains of the fast and of the slow texture, and the `fronts`' steepening and
sharpening. A vector also has a spin, which favours clockwise turns or the others, and its windiness
pattern.
"""

from dataclasses import replace

import numpy as np

from xwindgen.kernels.library import decode, encode
from xwindgen.models.regional.fronts import sharpening, steepening
from xwindgen.models.regional.pieces import Pieces, along
from xwindgen.models.regional.rendering import Scoring
from xwindgen.models.regional.sites import Decomposed

# What a dial at 1 does: to the logarithms of the gains, to the fronts, the spin and the pattern.
_GAIN, _STEEPENING, _SHARPENING, _SPIN, _WINDINESS = 0.15, 0.5, 0.12, 0.14, 0.035
# The turns between which a slope is found. Rounding the texture anew would swamp a small one.
_TRIED, _TRIED_ROUNDED = (0, 0.5), (-0.75, 0.75)
_QUARTER_TURN = np.array([[1], [-1]], np.float32)


class SiteDials:
    """For the sites of a `scoring`, whose record has the `values` (site, component, time).

    `tried` (2, dial) has the turns at which to measure each dial's effect.
    """

    def __init__(
        self, scoring: Scoring, values: np.ndarray, record: Decomposed, pieces: Pieces
    ) -> None:
        assert scoring.texture
        assert scoring.loadings.windiness_pattern is not None
        self._scoring, self._texture = scoring, scoring.texture
        self._pattern = scoring.loadings.windiness_pattern
        self._fast = decode(self._texture.fast_texture, self._texture.fast_scale)
        times = record.covered.times
        used = record.course.record.steps[times]
        steeper = steepening(values[..., times], used, pieces.fast, _STEEPENING)
        sharper = np.float32(_SHARPENING) * sharpening(values[..., times], used, pieces.fast)
        self._added = [along(added, used, pieces.steps) for added in (steeper, sharper)]
        vector = values.shape[1] == 2
        if vector:
            change = np.gradient(self._fast, axis=-1)
            self._added.append(np.float32(_SPIN) * _QUARTER_TURN * change[:, ::-1])
        counts = 2, len(self._added), vector * self._pattern.shape[1]
        self.count = sum(counts)
        self.tried = np.repeat([_TRIED, _TRIED_ROUNDED, _TRIED], counts, 0).T

    def turned(self, dials: np.ndarray) -> Scoring:
        """With `dials` (site, dial)."""
        gains, shares, windy = np.split(dials.astype(np.float32), [2, 2 + len(self._added)], 1)
        fast_gain, slow_gain = np.exp(_GAIN * gains.T)[..., None]
        codes, scale = self._texture.fast_texture, self._texture.fast_scale
        if shares.any():
            parts = zip(shares.T[..., None, None], self._added, strict=True)
            codes, scale = encode(sum((share * added for share, added in parts), self._fast))
        texture = replace(
            self._texture,
            fast_texture=codes,
            fast_scale=scale * fast_gain,
            slow_scale=self._texture.slow_scale * slow_gain,
        )
        pattern = self._pattern + _WINDINESS * windy if windy.size else self._pattern
        loadings = replace(self._scoring.loadings, windiness_pattern=pattern)
        return replace(self._scoring, texture=texture, loadings=loadings)
