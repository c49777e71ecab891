"""Scalar autoregressions, one for each series."""

import numpy as np

from xwindgen.kernels.compilation import fused, gufunc, jit


@jit
def _recurse(
    shocks: np.ndarray, lags: np.ndarray, past: np.ndarray, out: np.ndarray, end: np.ndarray
) -> None:
    first, second = lags[0], lags[1]
    last, before = past[0], past[1]
    for t in range(shocks.size):
        last, before = first * last + (second * before + shocks[t]), last
        out[t] = last
    end[0], end[1] = last, before


@gufunc("void(f4[:], f8[:], f8[:], f4[:], f8[:])", "(t),(p),(p)->(t),(p)")
def second_order(
    shocks: np.ndarray, lags: np.ndarray, past: np.ndarray, out: np.ndarray, end: np.ndarray
) -> None:
    """Run an AR(2) on from its two `past` values, latest first. Gives the series and its end."""
    _recurse(shocks, lags, past, out, end)


@jit
def bridge(values: np.ndarray, steps: np.ndarray, memory: float, normal: np.ndarray) -> None:
    """Fill the NaN in a unit-variance AR(1), in place, with a draw given the values around them.

    `memory` is the lag-1 correlation, `steps` the step numbers, and `normal` one draw per value.
    """
    following = 0
    for t in range(values.size):
        if not np.isnan(values[t]):
            continue
        following = max(following, t)
        while following < values.size and np.isnan(values[following]):
            following += 1
        back = ahead = mean = 0.0
        if t > 0:
            back = memory ** float(steps[t] - steps[t - 1])
        if following < values.size:
            ahead = memory ** float(steps[following] - steps[t])
            mean += ahead * (1 - back**2) * values[following]
        if t > 0:
            mean += back * (1 - ahead**2) * values[t - 1]
        scale = 1 - (back * ahead) ** 2
        values[t] = mean / scale + normal[t] * np.sqrt((1 - back**2) * (1 - ahead**2) / scale)


@fused
def _equalise(
    x: np.ndarray,
    rates: np.ndarray,
    gains: np.ndarray,
    past: np.ndarray,
    out: np.ndarray,
    end: np.ndarray,
) -> None:
    values = x.astype(np.float64)
    for b in range(rates.size):
        mean, rate, excess = past[b], rates[b], gains[b] - 1
        # Each stage scales what is slower than its running mean, and passes the result on.
        for t in range(values.size if excess else 0):
            mean = (1 - rate) * mean + rate * values[t]
            values[t] += excess * mean
        end[b] = mean
    for t in range(values.size):
        out[t] = values[t]


@gufunc("void(f4[:], f8[:], f8[:], f8[:], f4[:], f8[:])", "(t),(b),(b),(b)->(t),(b)")
def equalise(
    x: np.ndarray,
    rates: np.ndarray,
    gains: np.ndarray,
    past: np.ndarray,
    out: np.ndarray,
    end: np.ndarray,
) -> None:
    """Reshape a spectrum with shelving filters in series. Gives the series and the filters' end.

    Variations slower than ``1 / rates[b]`` steps are multiplied by ``gains[b]``.
    A filter whose gain is 1 is skipped.
    """
    _equalise(x, rates, gains, past, out, end)
