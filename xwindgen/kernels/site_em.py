"""The whole fit of one cell's switching model, as generalised ufuncs over cells.

Each model starts from a simpler one: a single regime, then several with constant transitions, and
last the transitions that follow the direction. With `warm`, it starts from the parameters that the
outputs hold already.

Both ufuncs take their outputs as C-contiguous arguments and fill them. `shape` and `room` only
carry the outputs' sizes. `outcome` takes the log-likelihood, and 1 if EM met its tolerance; `trace`
takes the log-posterior after each iteration of the last stage.
"""

import numpy as np

from xwindgen.kernels.compilation import gufunc, helper, jit
from xwindgen.kernels.em import Part, smooth
from xwindgen.kernels.site_regression import CellRegression, lagged_columns
from xwindgen.kernels.site_transitions import SiteTransitions
from xwindgen.kernels.site_von_mises import CellVonMises, turned_design
from xwindgen.kernels.squarem import iterate_with_leaps

TOLERANCE = 1e-6  # gain per step and iteration
_ROUGH_TOLERANCE = 1e-4  # for a stage that only starts the next
_VARIANCE_FLOOR = 0.005  # of the innovation variance with a single regime
_NEWTON_STEPS = 14  # each can double a concentration

_update_regression, _regression_terms = CellRegression.update, CellRegression.add_log_terms
_update_von_mises, _von_mises_terms = CellVonMises.update, CellVonMises.add_log_terms


@jit
def chain_of(directions: np.ndarray, usable: np.ndarray) -> tuple[np.ndarray, ...]:
    """The usable times, the direction just before each (step, 2), and where the chain restarts.

    `usable` is 0 for a time to leave out, 2 for one that comes after a gap, and otherwise 1.
    """
    count = 0
    for flag in usable:
        count += flag > 0
    times, restart = np.empty(count, np.int64), np.empty(count, np.bool_)
    before = np.zeros((count, 2))
    n = 0
    for t in range(len(usable)):
        if usable[t]:
            times[n], restart[n] = t, usable[t] > 1 or n == 0 or times[n - 1] != t - 1
            if not restart[n] and not np.isnan(directions[t - 1].real):
                before[n, 0], before[n, 1] = directions[t - 1].imag, directions[t - 1].real
            n += 1
    return times, before, restart


@helper
def _first_guess(key: np.ndarray, regimes: int) -> tuple[np.ndarray, np.ndarray]:
    """A posterior and moves that deal out the steps in equal shares, by `key` smoothed in time."""
    steps = len(key)
    smoothed = np.empty(steps)
    for t in range(steps):
        smoothed[t] = key[max(t - 1, 0)] + key[t] + key[min(t + 1, steps - 1)]
    yardstick = smoothed[:: steps // 128 + 1].copy()
    posterior, moves = np.full((steps, regimes), 0.1 / regimes), np.ones((regimes, regimes))
    previous = 0
    for t in range(steps):
        below = 0
        for n in range(len(yardstick)):
            below += yardstick[n] < smoothed[t]
        regime = below * regimes // (len(yardstick) + 1)
        posterior[t, regime] += 0.9
        moves[previous, regime] += 1
        previous = regime
    return posterior, moves


@helper
def _fit(
    transitions: SiteTransitions,
    emissions: Part,
    fitted: tuple[np.ndarray, ...],
    key: np.ndarray,
    warm: bool,
    trace: np.ndarray,
    outcome: np.ndarray,
) -> None:
    """`fitted` are flat views of the emissions' parameters."""
    directions, restart, matrix, tilt, steered = transitions
    if warm:
        _, posterior, moves = smooth(transitions, emissions)
    else:
        posterior, moves = _first_guess(key, len(matrix))
        tilt.fill(0.0)
    parameters = (matrix.ravel(), tilt.ravel(), *fitted)
    for stage in range(int(warm and steered), 1 + steered):
        trace.fill(np.nan)
        part = SiteTransitions(directions, restart, matrix, tilt, stage > 0)
        tolerance = TOLERANCE if stage == steered else _ROUGH_TOLERANCE
        outcome[0], posterior, moves, outcome[1] = iterate_with_leaps(
            part, emissions, parameters, posterior, moves, tolerance, trace
        )


@jit
def _fit_regression(
    values: np.ndarray,
    directions: np.ndarray,
    usable: np.ndarray,
    steered: bool,
    warm: bool,
    matrix: np.ndarray,
    tilt: np.ndarray,
    coefficients: np.ndarray,
    covariances: np.ndarray,
    trace: np.ndarray,
    outcome: np.ndarray,
) -> None:
    _, size, series = coefficients.shape
    times, before, restart = chain_of(directions, usable)
    columns = lagged_columns(values, times, (size - 1) // series)
    single = CellRegression(columns, coefficients[:1].copy(), covariances[:1].copy(), 1e-100)
    _update_regression(single, np.ones((len(times), 1)), matrix)
    terms = np.zeros((len(times), 1))
    _regression_terms(single, terms)
    floor = _VARIANCE_FLOOR * (single.covariances[0, 0, 0] + single.covariances[0, -1, -1]) / 2
    # Without lags, regimes differ in level. With them, they differ most in turbulence.
    key = terms.ravel() if size > 1 else columns[1]
    transitions = SiteTransitions(before, restart, matrix, tilt, steered)
    emissions = CellRegression(columns, coefficients, covariances, floor)
    fitted = coefficients.ravel(), covariances.ravel()
    _fit(transitions, emissions, fitted, key, warm, trace, outcome)


@gufunc(
    "void(f8[:, ::1], c16[::1], i1[::1], b1, b1, f8[:, :, :], f8[:], "
    "f8[:, ::1], f8[:, ::1], f8[:, :, ::1], f8[:, :, ::1], f8[::1], f8[::1])",
    "(s,t),(t),(t),(),(),(k,r,e),(i)->(k,k),(k,e),(k,r,s),(k,s,s),(i),(e)",
)
def fit_regression(
    values: np.ndarray,
    directions: np.ndarray,
    usable: np.ndarray,
    steered: bool,
    warm: bool,
    shape: np.ndarray,
    room: np.ndarray,
    matrix: np.ndarray,
    tilt: np.ndarray,
    coefficients: np.ndarray,
    covariances: np.ndarray,
    trace: np.ndarray,
    outcome: np.ndarray,
) -> None:
    """Fit `SiteTransitions` and `CellRegression` to `values` (series, time)."""
    _fit_regression(
        values,
        directions,
        usable,
        steered,
        warm,
        matrix,
        tilt,
        coefficients,
        covariances,
        trace,
        outcome,
    )


@jit
def _fit_von_mises(
    directions: np.ndarray,
    calendar: np.ndarray,
    precision: np.ndarray,
    usable: np.ndarray,
    steered: bool,
    warm: bool,
    matrix: np.ndarray,
    tilt: np.ndarray,
    coefficients: np.ndarray,
    trace: np.ndarray,
    outcome: np.ndarray,
) -> None:
    regimes, size = coefficients.shape
    order = size - 1 - calendar.shape[1]
    times, before, restart = chain_of(directions, usable)
    design = turned_design(directions, calendar, times, order)
    terms = np.zeros((len(times), 1))
    if not warm:
        coefficients.fill(0)
        single = CellVonMises(design, coefficients[:1], precision)
        for _ in range(_NEWTON_STEPS):
            _update_von_mises(single, np.ones((len(times), 1)), matrix)
        _von_mises_terms(single, terms)
        for regime in range(1, regimes):
            for r in range(size):
                coefficients[regime, r] = coefficients[0, r]
    transitions = SiteTransitions(before, restart, matrix, tilt, steered)
    emissions, fitted = CellVonMises(design, coefficients, precision), coefficients.ravel()
    _fit(transitions, emissions, (fitted.view(np.float64),), terms.ravel(), warm, trace, outcome)


@gufunc(
    "void(c16[::1], f8[:, ::1], f8[::1], i1[::1], b1, b1, f8[:, :, :], f8[:], "
    "f8[:, ::1], f8[:, ::1], c16[:, ::1], f8[::1], f8[::1])",
    "(t),(t,c),(r),(t),(),(),(k,r,e),(i)->(k,k),(k,e),(k,r),(i),(e)",
)
def fit_von_mises(
    directions: np.ndarray,
    calendar: np.ndarray,
    precision: np.ndarray,
    usable: np.ndarray,
    steered: bool,
    warm: bool,
    shape: np.ndarray,
    room: np.ndarray,
    matrix: np.ndarray,
    tilt: np.ndarray,
    coefficients: np.ndarray,
    trace: np.ndarray,
    outcome: np.ndarray,
) -> None:
    """Fit `SiteTransitions` and `CellVonMises` to `directions` (time,)."""
    _fit_von_mises(
        directions,
        calendar,
        precision,
        usable,
        steered,
        warm,
        matrix,
        tilt,
        coefficients,
        trace,
        outcome,
    )
