"""The recursion of a switching vector autoregression with slow memory.

Its regressors are laid out as ``[1, lag 1, ..., lag p, memory 1, ..., memory m]``, each entry
after the first a vector over the series. A memory is an exponentially weighted mean of the past.
"""

import numpy as np

from xwindgen.kernels.compilation import inlined, jit, summing

STEERING_SERIES = 2  # how many of the leading series the regime transitions can see
STEERING_FEATURES = 5
_LANES = 32  # long sums are padded to whole turns of a vectorised loop


@jit
def _steer(state: np.ndarray, series: int, out: np.ndarray) -> None:
    """A quadratic in the last values of the first two series, levelled off far from zero."""
    first = 3.0 * np.tanh(state[1] / 3.0)
    second = 3.0 * np.tanh(state[2] / 3.0) if series >= STEERING_SERIES else 0.0
    out[0], out[1] = first, second
    out[2], out[3], out[4] = first * first, second * second, first * second


@inlined
def _push(state: np.ndarray, value: np.ndarray, order: int, rates: np.ndarray) -> None:
    """Make `value` the first lag, and let the memories take it in."""
    series = value.size
    for lag in range(order - 1, 0, -1):
        later, earlier = np.uint64(1 + lag * series), np.uint64(1 + (lag - 1) * series)
        for i in range(np.uint64(series)):
            state[later + i] = state[earlier + i]
    for i in range(series):
        state[1 + i] = value[i]
    for m in range(rates.size):
        base, rate = np.uint64(1 + (order + m) * series), rates[m]
        for i in range(np.uint64(series)):
            state[base + i] += rate * (value[i] - state[base + i])


@jit
def regressors(
    values: np.ndarray, steps: np.ndarray, order: int, rates: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lay out the past of `values` (step, series), observed at the step numbers `steps`.

    Returns the regressors, the steering features, and whether each step has all its lags.
    """
    count, series = values.shape
    state = np.zeros(1 + (order + rates.size) * series)
    state[0] = 1.0
    design = np.empty((count, state.size))
    steering = np.empty((count, STEERING_FEATURES))
    usable = np.empty(count, np.bool_)
    run = 0
    for t in range(count):
        missed = steps[t] - steps[t - 1] - 1 if t else 0
        if missed:
            run = 0
            for m in range(rates.size):
                # A mean outlives a gap much shorter than its span, and no other.
                for i in range(series):
                    state[1 + (order + m) * series + i] *= np.exp(-((missed * rates[m]) ** 2))
        for i in range(state.size):
            design[t, i] = state[i]
        _steer(state, series, steering[t])
        usable[t] = run >= order
        _push(state, values[t], order, rates)
        run += 1
    return design, steering, usable


@jit
def _as_sums(
    state: np.ndarray, coefficients: np.ndarray, factors: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Weights (regime, series, term) of the terms, which are the state and then the shocks.

    Also gives those terms, and room for one step's values.
    """
    regimes, size, series = coefficients.shape
    count = size + series
    count += -count % _LANES if count > _LANES // 2 else 0
    weights, terms = np.zeros((regimes, series, count)), np.zeros(count)
    for r in range(size):
        terms[r] = state[r]
    for regime in range(regimes):
        for i in range(series):
            for r in range(size):
                weights[regime, i, r] = coefficients[regime, r, i]
            for j in range(i + 1):
                weights[regime, i, size + j] = factors[regime, i, j]
    return weights, terms, np.empty(series)


@inlined
def _step(
    terms: np.ndarray,
    size: int,
    weights: np.ndarray,
    regime: int,
    bound: np.ndarray,
    normal: np.ndarray,
    t: int,
    value: np.ndarray,
    values: np.ndarray,
) -> None:
    for i in range(value.size):
        terms[np.uint64(size + i)] = normal[i, t]
    for i in range(value.size):
        total = 0.0
        for r in range(terms.size):
            total += weights[regime, i, r] * terms[r]
        values[i, t] = value[i] = min(max(total, -bound[i]), bound[i])


@summing
def follow(
    state: np.ndarray,
    path: np.ndarray,
    coefficients: np.ndarray,
    factors: np.ndarray,
    rates: np.ndarray,
    bound: np.ndarray,
    normal: np.ndarray,
) -> np.ndarray:
    """The values of `advance`, if the regimes' `path` is known."""
    order = (state.size - 1) // len(normal) - rates.size
    values = np.empty(normal.shape, np.float32)
    weights, terms, value = _as_sums(state, coefficients, factors)
    for t in range(path.size):
        _step(terms, state.size, weights, int(path[t]), bound, normal, t, value, values)
        _push(terms, value, order, rates)
    for r in range(state.size):
        state[r] = terms[r]
    return values


@summing
def advance(
    state: np.ndarray,
    regime: int,
    transition: np.ndarray,
    calendar_tilt: np.ndarray,
    calendar: np.ndarray,
    steering_tilt: np.ndarray,
    coefficients: np.ndarray,
    factors: np.ndarray,
    rates: np.ndarray,
    bound: np.ndarray,
    uniform: np.ndarray,
    normal: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Simulate on from `state` (the regressors, updated in place) and `regime`.

    Parameters
    ----------
    transition : (regime, regime)
    calendar_tilt, steering_tilt : (regime, feature)
        What each feature adds to the log-odds of entering each regime.
    calendar : (step, feature)
    coefficients : (regime, regressor, series)
    factors : (regime, series, series)
        Lower Cholesky factors of the innovations' covariances.
    bound : (series,)
        No value passes it, so the recursion cannot overflow.
    uniform : (step,)
    normal : (series, step)

    Returns
    -------
    values : (series, step)
    regimes : (step,)
    """
    regimes, _, series = coefficients.shape
    order = (state.size - 1) // series - rates.size
    values = np.empty(normal.shape, np.float32)
    path = np.empty(uniform.size, np.int8)
    steering = np.empty(STEERING_FEATURES)
    cumulative = np.empty(regimes)
    weights, terms, value = _as_sums(state, coefficients, factors)
    for t in range(uniform.size):
        _steer(terms, series, steering)
        total = 0.0
        for j in range(regimes):
            tilt = 0.0
            for f in range(calendar.shape[1]):
                tilt += calendar_tilt[j, f] * calendar[t, f]
            for f in range(STEERING_FEATURES):
                tilt += steering_tilt[j, f] * steering[f]
            total += transition[regime, j] * np.exp(tilt)
            cumulative[j] = total
        regime = 0
        while regime < regimes - 1 and cumulative[regime] < uniform[t] * total:
            regime += 1

        _step(terms, state.size, weights, regime, bound, normal, t, value, values)
        path[t] = regime
        _push(terms, value, order, rates)
    for r in range(state.size):
        state[r] = terms[r]
    return values, path
