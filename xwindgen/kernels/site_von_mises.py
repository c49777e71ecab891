"""The emission part of a cell's switching circular autoregression (Bessac, 2014, eq. 3.8).

A direction is the complex number ``exp(i * bearing)``. Its law is von Mises, with the mean and the
concentration of ``coefficients[regime] @ [1, lag 1, ..., lag p, calendar terms]``.
"""

from typing import NamedTuple

import numpy as np

from xwindgen.kernels.algebra import cholesky, solve
from xwindgen.kernels.compilation import helper, jit
from xwindgen.kernels.site_transitions import next_regime

LARGEST_SCORE = 6.0  # of the table of turns
_LOG_TAU = np.log(2 * np.pi)
_HALVINGS = 8
_NEGLIGIBLE = 1e-3  # a step of less weight is left out of the curvature

# Abramowitz and Stegun, 9.8.1 to 9.8.4, highest power first. The relative error is below 5e-7.
_BRANCH = 3.75
_SMALL = np.array(
    [
        [0.0045813, 0.0360768, 0.2659732, 1.2067492, 3.0899424, 3.5156229, 1.0],
        [0.00032411, 0.00301532, 0.02658733, 0.15084934, 0.51498869, 0.87890594, 0.5],
    ]
)
_LARGE = 1e-8 * np.array(
    [
        [392377, -1647633, 2635537, -2057706, 916281, -157565, 225319, 1328592, 39894228],
        [-420059, 1787654, -2895312, 2282967, -1031555, 163801, -362018, -3988024, 39894228],
    ]
)


class CellVonMises(NamedTuple):
    """Von Mises regressions, one per regime.

    Attributes
    ----------
    design : (step, regressor), complex
        Each regressor, turned back by the direction that was then observed.
    coefficients : (regime, regressor), complex
    precision : (regressor,)
        Draws each coefficient to zero. It keeps the concentration finite on a stuck vane.
    """

    design: np.ndarray
    coefficients: np.ndarray
    precision: np.ndarray

    @jit
    def add_log_terms(self, terms: np.ndarray) -> None:
        for regime in range(len(self.coefficients)):
            for t in range(len(terms)):
                terms[t, regime] += _log_density(_aim(self.design[t], self.coefficients[regime]))

    @jit
    def log_prior(self) -> float:
        total = 0.0
        for regime in range(len(self.coefficients)):
            total -= _penalty(self.coefficients[regime], self.precision)
        return total

    @jit
    def update(self, posterior: np.ndarray, moves: np.ndarray) -> None:
        """One Newton step for each regime, halved until it gains."""
        for regime in range(len(self.coefficients)):
            coefficients = self.coefficients[regime]
            start = coefficients.copy()
            step, before = _newton_step(self, posterior, regime), _gain(self, posterior, regime)
            for halving in range(_HALVINGS + 1):
                for r in range(len(start)):
                    change = complex(step[2 * r], step[2 * r + 1]) * (1 / (1 << halving))
                    coefficients[r] = start[r] + change if halving < _HALVINGS else start[r]
                if _gain(self, posterior, regime) >= before:
                    break


@helper
def _bessel(concentration: float) -> tuple[float, float]:
    """``log(I0)`` and ``I1 / I0 / concentration``."""
    zeroth = first = 0.0
    if concentration < _BRANCH:
        x = (concentration / _BRANCH) ** 2
        for n in range(7):
            zeroth, first = zeroth * x + _SMALL[0, n], first * x + _SMALL[1, n]
        return np.log(zeroth), first / zeroth
    x = _BRANCH / concentration
    for n in range(9):
        zeroth, first = zeroth * x + _LARGE[0, n], first * x + _LARGE[1, n]
    return concentration + np.log(zeroth / np.sqrt(concentration)), first / zeroth / concentration


@helper
def _aim(regressors: np.ndarray, coefficients: np.ndarray) -> complex:
    total = 0j
    for r in range(len(coefficients)):
        total += coefficients[r] * regressors[r]
    return total


@helper
def _log_density(aim: complex) -> float:
    return aim.real - _bessel(np.sqrt(aim.real**2 + aim.imag**2))[0] - _LOG_TAU


@helper
def _penalty(coefficients: np.ndarray, precision: np.ndarray) -> float:
    total = 0.0
    for r in range(len(coefficients)):
        total += precision[r] * (coefficients[r].real ** 2 + coefficients[r].imag ** 2)
    return total / 2


@helper
def _gain(part: CellVonMises, posterior: np.ndarray, regime: int) -> float:
    """One regime's share of the expected log-posterior."""
    coefficients = part.coefficients[regime]
    total = -_penalty(coefficients, part.precision)
    for t in range(len(posterior)):
        total += posterior[t, regime] * _log_density(_aim(part.design[t], coefficients))
    return total


@helper
def _newton_step(part: CellVonMises, posterior: np.ndarray, regime: int) -> np.ndarray:
    """The step in each coefficient's real and imaginary part."""
    coefficients = part.coefficients[regime]
    size = len(coefficients)
    slope = np.zeros(2 * size)
    # The curvature is a sum of squares: a row along the mean direction and a row across it.
    rows, used = np.empty((2 * len(posterior), 2 * size)), 0
    for t in range(len(posterior)):
        weight, aim = posterior[t, regime], _aim(part.design[t], coefficients)
        concentration = np.sqrt(aim.real**2 + aim.imag**2)
        ratio = _bessel(concentration)[1]
        miss = (1 - ratio * aim).conjugate() * weight
        for r in range(size):
            slope[2 * r] += (miss * part.design[t, r]).real
            slope[2 * r + 1] -= (miss * part.design[t, r]).imag
        if weight > _NEGLIGIBLE:
            back = aim.conjugate() * (1 / concentration) if concentration else 1 + 0j
            variance = max(1 - ratio - (ratio * concentration) ** 2, 0.4 * ratio**2)
            along, across = np.sqrt(weight * variance), np.sqrt(weight * ratio)
            for r in range(size):
                z = back * part.design[t, r]
                rows[used, 2 * r], rows[used, 2 * r + 1] = along * z.real, -along * z.imag
                rows[used + 1, 2 * r], rows[used + 1, 2 * r + 1] = across * z.imag, across * z.real
            used += 2
    curvature = np.dot(rows[:used].T, rows[:used])
    for n in range(2 * size):
        value = coefficients[n // 2]
        slope[n] -= part.precision[n // 2] * (value.imag if n % 2 else value.real)
        curvature[n, n] += part.precision[n // 2]
    solve(cholesky(curvature), slope)
    return slope


@jit
def turned_design(
    directions: np.ndarray, calendar: np.ndarray, times: np.ndarray, order: int
) -> np.ndarray:
    """`CellVonMises.design` at `times` that have all their lags. `calendar` is (time, term)."""
    design = np.empty((len(times), 1 + order + calendar.shape[1]), np.complex128)
    for n, t in enumerate(times):
        back = directions[t].conjugate()
        design[n, 0] = back
        for lag in range(1, order + 1):
            design[n, lag] = directions[t - lag] * back
        for term in range(calendar.shape[1]):
            design[n, 1 + order + term] = calendar[t, term] * back
    return design


@helper
def _turn(table: np.ndarray, concentration: float, score: float) -> float:
    """The departure from the mean direction whose normal score is `score`."""
    width = 1 / np.sqrt(1 + concentration)
    x, y = width * (table.shape[0] - 1), abs(score) / LARGEST_SCORE * (table.shape[1] - 1)
    # Written so that NaN, too, lands inside the table.
    i = int(x) if x < table.shape[0] - 1 else table.shape[0] - 2
    j = int(y) if y < table.shape[1] - 1 else table.shape[1] - 2
    low = table[i, j] + (y - j) * (table[i, j + 1] - table[i, j])
    high = table[i + 1, j] + (y - j) * (table[i + 1, j + 1] - table[i + 1, j])
    return np.copysign(width * (low + (x - i) * (high - low)), score)


@jit
def walk(
    transition: np.ndarray,
    tilt: np.ndarray,
    coefficients: np.ndarray,
    calendar: np.ndarray,
    table: np.ndarray,
    uniform: np.ndarray,
    normal: np.ndarray,
    past: np.ndarray,
    regimes: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Simulate each row on from `past` and `regimes`, which are updated in place.

    Parameters
    ----------
    transition, tilt, coefficients
        The parts' parameters, after a leading axis of rows.
    calendar : (step, term)
    table : (width, score)
        Von Mises quantiles over the width ``(1 + concentration) ** -0.5``, at even widths from 0
        to 1 and even normal scores from 0 to `LARGEST_SCORE`.
    uniform, normal : (row, step)
    past : (row, lag), complex
        At least one lag, the latest first.
    regimes : (row,)

    Returns
    -------
    directions, path : (row, step)
    """
    rows, steps = normal.shape
    order = coefficients.shape[2] - 1 - calendar.shape[1]
    directions, path = np.empty((rows, steps), np.complex128), np.empty((rows, steps), np.int8)
    for row in range(rows):
        lags, regime = past[row], regimes[row]
        for t in range(steps):
            x, y = lags[0].imag, lags[0].real
            regime = next_regime(transition[row, regime], tilt[row], x, y, uniform[row, t])
            aim = coefficients[row, regime, 0]
            for lag in range(order):
                aim += coefficients[row, regime, 1 + lag] * lags[lag]
            for term in range(calendar.shape[1]):
                aim += coefficients[row, regime, 1 + order + term] * calendar[t, term]
            bearing = np.arctan2(aim.imag, aim.real) + _turn(table, abs(aim), normal[row, t])
            for lag in range(len(lags) - 1, 0, -1):
                lags[lag] = lags[lag - 1]
            lags[0] = directions[row, t] = complex(np.cos(bearing), np.sin(bearing))
            path[row, t] = regime
        regimes[row] = regime
    return directions, path
