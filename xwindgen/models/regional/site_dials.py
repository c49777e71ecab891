"""The dials that `polishing` sets for each site, which change its texture and its windiness.

In order they are the gains of the fast and of the slow texture, and the `fronts`' steepening. A
vector also has a spin, which favours clockwise turns or the others, and its windiness pattern.
"""

from dataclasses import replace

import numpy as np

from xwindgen.kernels.library import decode, encode
from xwindgen.models.regional.fronts import steepening
from xwindgen.models.regional.pieces import Pieces, along
from xwindgen.models.regional.rendering import Scoring
from xwindgen.models.regional.sites import Decomposed

# What a dial at 1 does: to the logarithms of the gains, and to the steepening, spin and pattern.
_GAIN, _STEEPENING, _SPIN, _WINDINESS = 0.15, 0.3, 0.1, 0.05
_QUARTER_TURN = np.array([[1], [-1]], np.float32)


class SiteDials:
    """For the sites of a `scoring`, whose record has the `values` (site, component, time)."""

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
        self._added = [along(steeper, used, pieces.steps)]
        if values.shape[1] == 2:
            change = np.gradient(self._fast, axis=-1)
            self._added.append(np.float32(_SPIN) * _QUARTER_TURN * change[:, ::-1])
        self.count = 2 + len(self._added) + self._pattern.shape[1]

    def turned(self, dials: np.ndarray) -> Scoring:
        """With `dials` (site, dial), or (1, dial) for all the sites alike."""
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
        pattern = self._pattern + _WINDINESS * windy
        loadings = replace(self._scoring.loadings, windiness_pattern=pattern)
        return replace(self._scoring, texture=texture, loadings=loadings)
