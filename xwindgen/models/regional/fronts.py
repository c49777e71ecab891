"""Steepen the fronts in the library, by as much as a simulation blunts them.

A front raised the record's wind because it blew along it. In a simulation it meets another wind,
which it may only turn, or even lower. So the ramps of speed lose part of their skewness.
"""

import numpy as np
from scipy.signal import lfilter

from xwindgen.margins.vectors import magnitude
from xwindgen.margins.years import finite_mean
from xwindgen.models.regional.ramps import ramps_of, scale_of, standardised

_BEND = 4  # standard deviations; beyond it, a ramp changes by a set share
_LARGEST_SHARE = 0.3


def steepening(values: np.ndarray, steps: np.ndarray, span: float, gain: float) -> np.ndarray:
    """What adds `gain` times their own skewness to the ramps of `values` (site, component, time).

    Where the wind rises faster than it falls, each large rise grows and each large fall shrinks.
    That fades over `span` steps. It is given in standard deviations of each component.
    """
    speed = magnitude(values)
    ramps = ramps_of(speed, steps)
    scale = scale_of(ramps)
    ramps = np.nan_to_num(standardised(ramps, scale))
    squares, push = ramps * ramps, np.abs(ramps) * np.abs(ramps).clip(max=_BEND)
    push -= push.mean(1, keepdims=True)
    # To first order, a push adds three times its product with the squares to the third moment.
    size = gain * np.vecdot(squares, ramps) / (3 * np.vecdot(squares, push) + 1)
    push *= size.clip(-_LARGEST_SHARE / _BEND, _LARGEST_SHARE / _BEND)[:, None] * scale
    change = _faded(push, span)[:, None]
    if values.shape[1] == 2:
        change = change * values / (speed + np.float32(1e-12))[:, None]
    return _in_spreads(change, values)


def sharpening(values: np.ndarray, steps: np.ndarray, span: float) -> np.ndarray:
    """Like `steepening`, but it doubles the largest jumps in any direction, turns included."""
    jumps = np.stack([ramps_of(component, steps) for component in values.swapaxes(0, 1)], 1)
    share = np.square(standardised(np.linalg.norm(jumps, axis=1)) / _BEND).clip(max=1)
    return _in_spreads(_faded(np.nan_to_num(share[:, None] * jumps), span), values)


def _faded(push: np.ndarray, span: float) -> np.ndarray:
    return lfilter([1], [1, -np.exp(-1 / span)], push)


def _in_spreads(change: np.ndarray, values: np.ndarray) -> np.ndarray:
    anomalies = values - finite_mean(values, 2)[..., None]
    spread = np.sqrt(finite_mean(anomalies * anomalies, 2))[..., None] + np.float32(1e-20)
    return np.nan_to_num(change / spread).astype(np.float32)
