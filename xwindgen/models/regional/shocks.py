"""The record's own innovations and regimes, which drive the leading modes in place of noise.

An innovation, or shock, is the part of a step that the modes' past does not explain.
"""

from dataclasses import dataclass, replace

import numpy as np

from xwindgen.blocks import Weighed
from xwindgen.kernels import switching_var
from xwindgen.kernels.library import encode
from xwindgen.models.regional.parameters import LEVELS_OF_STATE, Dynamics, Library
from xwindgen.models.regional.pieces import Pieces

_FIRST_BLOCK, _FADE, _SLOW_HOP = 6, 1.5, 30  # in fast spans
_PRIOR_STEPS = 30  # of pooled innovations, added to each regime's


@dataclass(frozen=True)
class History(Weighed):
    """The record's leading modes (time, mode) and likeliest `regimes` at its used `steps`.

    The regime is -1 where a step lacks its lags.
    """

    steps: np.ndarray
    values: np.ndarray
    regimes: np.ndarray

    def design(self, dynamics: Dynamics) -> np.ndarray:
        settings = dynamics.order, dynamics.memory_rate
        return switching_var.regressors(self.values, self.steps, *settings)[0]

    def innovations(self, dynamics: Dynamics) -> np.ndarray:
        """They are 0 where the regime is unknown."""
        design, found = self.design(dynamics), np.zeros_like(self.values)
        for regime, coefficients in enumerate(dynamics.coefficients):
            times = self.regimes == regime
            found[times] = self.values[times] - design[times] @ coefficients
        return found


def build_library(dynamics: Dynamics, history: History, pieces: Pieces) -> Library:
    """With the innovations that make these `dynamics` give the record."""
    known = history.regimes >= 0
    innovations, steps = history.innovations(dynamics)[known], history.steps[known]
    before = (np.searchsorted(steps, pieces.steps, side="right") - 1).clip(0)
    regimes, seen = history.regimes[known][before], steps[before] == pieces.steps
    # The pieces are a sample: give them the whole record's mean and covariance.
    kept = innovations[before] - innovations[before[seen]].mean(0)
    kept = kept @ _power(kept[seen], -0.5) @ _power(innovations, 0.5) + innovations.mean(0)
    shocks = np.random.default_rng(0).standard_normal(kept.shape)  # stays in the holes
    for regime, factor in enumerate(np.linalg.cholesky(dynamics.innovation_covariance)):
        times = seen & (regimes == regime)
        shocks[times] = np.linalg.solve(factor, kept[times].T).T
    first = history.values[known, 0][before]
    level = np.digitize(first, np.quantile(first, np.arange(1, LEVELS_OF_STATE) / LEVELS_OF_STATE))
    codes, scale = encode(shocks.T)
    library = Library(
        piece_step=pieces.runs[:, 0].copy(),
        piece_length=pieces.runs[:, 1].copy(),
        piece_season=pieces.season,
        library_shocks=codes,
        shock_scale=scale,
        library_state=(LEVELS_OF_STATE * regimes + level).astype(np.int8),
        block_weight=np.zeros(-(-len(regimes) // pieces.day), np.int8),
        day_steps=np.array(pieces.day),
        block_steps=np.array(1),
        fade_steps=np.array(round(_FADE * pieces.fast) * (pieces.fast >= 2)),
        stride_steps=np.array(pieces.stride),
        slow_knots=np.array(
            int(min(_SLOW_HOP * pieces.fast, pieces.typical_length / 3) / pieces.stride)
        ),
    )
    return with_blocks(library, pieces, _FIRST_BLOCK)


def with_blocks(library: Library, pieces: Pieces, spans: float) -> Library:
    """With blocks of so many fast spans, or as long as the pieces allow."""
    length = min(round(spans * pieces.fast), pieces.typical_length // 4)
    if pieces.day > 1 and length % pieces.day == 0:  # or all would change at one time of day
        length -= 1
    return replace(library, block_steps=np.array(max(length, int(library.fade_steps), 2)))


def _power(sample: np.ndarray, exponent: float) -> np.ndarray:
    """A power of the covariance of `sample` (time, mode)."""
    variance, vectors = np.linalg.eigh(np.atleast_2d(np.cov(sample.T)))
    return vectors * np.maximum(variance, 1e-12 * variance[-1] + 1e-30) ** exponent @ vectors.T


def damped(dynamics: Dynamics, history: History, damping: float) -> Dynamics:
    """Dynamics whose regimes share plain lags, with every root multiplied by `damping`.

    The record's innovations make up for what these leave out, so they cost far less than they
    would with Gaussian noise. They only have to let go of the last block's state.
    """
    known, lags = history.regimes >= 0, slice(1, 1 + dynamics.order * dynamics.leading)
    design, values = history.design(dynamics)[known, lags], history.values[known]
    weights = np.linalg.lstsq(design, values)[0]
    weights *= (damping ** np.arange(1, dynamics.order + 1)).repeat(dynamics.leading)[:, None]
    errors = values - design @ weights
    pooled = errors.T @ errors / len(errors) + 1e-10 * np.eye(dynamics.leading)
    coefficients = np.zeros_like(dynamics.coefficients)
    covariances = np.empty_like(dynamics.innovation_covariance)
    coefficients[:, lags] = weights
    for regime in range(len(coefficients)):
        own = errors[history.regimes[known] == regime]
        coefficients[regime, 0] = own.sum(0) / (len(own) + _PRIOR_STEPS)
        own = own - coefficients[regime, 0]
        covariances[regime] = (own.T @ own + _PRIOR_STEPS * pooled) / (len(own) + _PRIOR_STEPS)
    return replace(dynamics, coefficients=coefficients, innovation_covariance=covariances)
