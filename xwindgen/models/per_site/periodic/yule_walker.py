"""Fit a periodic autoregression to one site's scores (Pereira 2017, section 2.5)."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from xwindgen.models.per_site.periodic.base import Scores
from xwindgen.records.periods import lagged

_CASES_PER_LAG = 5
_SHRINK = 1 - 1e-6  # keeps the equations solvable where one month is a multiple of the last


class Autoregression(NamedTuple):
    """`coefficients` (period, lag), and each period's `order` and innovation `spread`."""

    coefficients: np.ndarray
    order: np.ndarray
    spread: np.ndarray


def fit(scores: Scores, cycle: np.ndarray, count: int, lags: int) -> Autoregression:
    """Fit `count` periods, which follow each other as in `cycle`, with up to `lags` lags.

    If the result is explosive, the highest order is lowered. Order 1 never is, since its
    coefficients are correlations.
    """
    cases = np.column_stack([scores.values, history(scores, lags)])
    for highest in range(lags, 0, -1):
        model = _fit_periods(cases[:, : highest + 1], scores.periods, count, lags)
        if growth(model.coefficients, cycle) < 1:
            break
    return model


def history(scores: Scores, lags: int) -> np.ndarray:
    """The past of each score: (time, lag)."""
    return np.column_stack([lagged(scores.values, scores.steps, k + 1) for k in range(lags)])


def growth(coefficients: np.ndarray, cycle: np.ndarray) -> float:
    """The factor by which a disturbance grows over a whole cycle, in the long run.

    A single period may amplify it, as a rising limb does, and the model still be stable.
    """
    product = np.eye(coefficients.shape[1])
    companion = np.eye(len(product), k=-1)
    with np.errstate(over="ignore", invalid="ignore"):
        for period, run in groupby(cycle.tolist()):
            companion[0] = coefficients[period]
            product = np.linalg.matrix_power(companion, len(list(run))) @ product
    return np.abs(np.linalg.eigvals(product)).max() if np.isfinite(product).all() else np.inf


def _fit_periods(cases: np.ndarray, periods: np.ndarray, count: int, lags: int) -> Autoregression:
    model = Autoregression(np.zeros((count, lags)), np.zeros(count, np.int8), np.ones(count))
    for period in range(count):
        # A period that the record hardly has takes the persistence of all periods together.
        best = _best_order(cases[periods == period]) or _best_order(cases)
        if best:
            coefficients, variance = best
            model.order[period] = len(coefficients)
            model.coefficients[period, : len(coefficients)] = coefficients
            model.spread[period] = np.sqrt(variance)
    return model


def _best_order(cases: np.ndarray) -> tuple[np.ndarray, float] | None:
    """The coefficients and innovation variance of lowest BIC, for rows of a value and its past.

    All orders are judged on the same rows, which also makes the correlations consistent.
    """
    whole = np.logical_and.accumulate(~np.isnan(cases), axis=1)
    supported = whole.sum(0) >= _CASES_PER_LAG * (np.arange(cases.shape[1]) + 1)
    highest = int(supported.sum()) - 1
    if highest < 1:
        return None
    cases = cases[whole[:, highest], : highest + 1]
    correlation = _correlation(cases)
    candidates = []
    for order in range(1, highest + 1):
        past = slice(1, order + 1)
        coefficients = np.linalg.solve(correlation[past, past], correlation[0, past])
        variance = 1 - coefficients @ correlation[0, past]
        bic = len(cases) * np.log(variance) + order * np.log(len(cases))
        candidates.append((bic, coefficients, variance))
    return min(candidates, key=lambda candidate: candidate[0])[1:]


def _correlation(cases: np.ndarray) -> np.ndarray:
    """A constant column, such as a month that is always dry, is correlated with nothing."""
    spread = cases.std(0)
    standard = (cases - cases.mean(0)) / np.where(spread > 1e-3, spread, np.inf)
    correlation = _SHRINK * standard.T @ standard / len(cases)
    np.fill_diagonal(correlation, 1)
    return correlation
