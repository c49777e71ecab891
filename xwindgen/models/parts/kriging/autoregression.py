"""The expected missing values of a Gaussian vector autoregression, given all the others."""

from itertools import pairwise
from typing import Self

import numpy as np
from scipy import linalg

from xwindgen.blocks import Weighed
from xwindgen.models.parts.var import past_first_lags

ORDER = 2
_NUGGET = 1e-4  # of a series' unit variance; it keeps duplicate sites apart
_BATCH = 2**13  # missing values solved for together, where the gaps allow a cut


class Autoregression(Weighed):
    """Its log density is a sum over steps of ``-x @ forms[lags] @ x / 2``.

    There ``x`` joins a step's values and those of the `ORDER` before it, latest first, and ``lags``
    counts how many of those follow without a break.
    """

    def __init__(self, forms: np.ndarray) -> None:
        self._forms = forms

    @classmethod
    def fit(cls, runs: np.ndarray, steps: np.ndarray) -> Self:
        """From `runs` (run, time, series) of zero mean and about unit variance."""
        series, times = runs.shape[2], np.flatnonzero(past_first_lags(steps, ORDER))
        size = (ORDER + 1) * series
        covariance = _NUGGET * np.eye(size)
        for run in runs:
            joined = _with_lags(run, times)
            covariance += joined.T @ joined / max(len(runs) * len(times), 1)
        forms = np.zeros((ORDER + 2, size, size))  # the last is for steps beyond the end
        for lags in range(ORDER + 1):
            known = (lags + 1) * series
            precision = np.linalg.inv(covariance[:known, :known])
            rows = precision[:series]
            forms[lags, :known, :known] = rows.T @ np.linalg.solve(rows[:, :series], rows)
        return cls(forms)

    def fill(self, values: np.ndarray, missing: np.ndarray, steps: np.ndarray) -> None:
        """Fill `values` (member, time, series) in place, where `missing` (time, series)."""
        lags = np.sum([past_first_lags(steps, lag + 1) for lag in range(ORDER)], axis=0)
        values[:, missing] = 0
        pulls = np.stack([self._pull(member, missing, lags) for member in values], 1)
        times, series = np.nonzero(missing)
        lags = np.append(lags, np.full(ORDER, -1))
        for batch in _batches(times):
            bands = self._bands(times[batch], series[batch], lags)
            factor = linalg.cholesky_banded(bands, lower=True, overwrite_ab=True)
            found = linalg.cho_solve_banded((factor, True), pulls[batch])
            values[:, times[batch], series[batch]] = found.T

    def _pull(self, values: np.ndarray, missing: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """The slope of the log density at each missing value."""
        slope = np.zeros_like(values)
        touched = np.convolve(missing.any(1), np.ones(ORDER + 1))[: len(values)] > 0
        for count in range(ORDER + 1):
            times = np.flatnonzero(touched & (lags == count))
            terms = np.hsplit(_with_lags(values, times) @ self._forms[count], ORDER + 1)
            for lag in range(count + 1):
                slope[times - lag] -= terms[lag]
        return slope[missing]

    def _bands(self, times: np.ndarray, series: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """The lower bands of the precision matrix of the missing values."""
        count, width = len(times), self._forms.shape[1] // (ORDER + 1)
        reach = np.searchsorted(times, times + ORDER, side="right") - np.arange(count)
        bands = np.zeros((reach.max(), count), order="F")
        for offset, band in enumerate(bands):
            first = np.flatnonzero(reach > offset)
            for lag in range(ORDER + 1):  # of the second value, in the step whose term joins them
                first = first[times[first + offset] - times[first] + lag <= ORDER]
                step = times[first + offset] + lag
                row = (step - times[first]) * width + series[first]
                band[first] += self._forms[lags[step], row, lag * width + series[first + offset]]
        return bands


def _with_lags(values: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.hstack([values[(times - lag).clip(0)] for lag in range(ORDER + 1)])


def _batches(times: np.ndarray) -> list[slice]:
    """Cut the missing values only between gaps that are independent given the rest."""
    starts = np.flatnonzero(np.diff(times, prepend=-ORDER - 1) > ORDER)
    starts = starts[np.unique(starts // _BATCH, return_index=True)[1]]
    return [slice(*ends) for ends in pairwise([*starts, len(times)])]
