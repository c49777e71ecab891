"""How each site's mean responds to covariates: a cross-validated ridge regression."""

import numpy as np

from xwindgen.blocks import Weighed

_FOLDS = 5
_BLOCKS = 20  # dealt to the folds in turn; long, since neighbouring steps tell the same
_PENALTIES = 10.0 ** np.arange(-7, 3)
_CYCLE_RIDGE = 5e-4


def _deal(annual: np.ndarray) -> np.ndarray:
    """Each step's fold, given the year's waves (wave, time).

    A fold that held one season of every year would leave the others no way to know its cycle.
    """
    block = np.arange(annual.shape[1]) * _BLOCKS // annual.shape[1]
    deals = [(block + turn * (block // _FOLDS)) % _FOLDS for turn in range(_FOLDS)]
    return min(deals, key=lambda fold: np.square(annual @ np.eye(_FOLDS)[fold]).sum())


class Response(Weighed):
    """Regresses records on cycles, `basis` (term, time), and on `modes` (mode, time).

    A mode is shrunk the more, the smaller its `share` of the covariates' variance. Each series
    takes the penalty that best predicts the parts of it that were left out.
    """

    def __init__(self, basis: np.ndarray, modes: np.ndarray, share: np.ndarray) -> None:
        self.design = np.vstack([basis, modes], dtype=float)
        self._fold = _deal(basis[1:3])
        self._grams = self._by_fold(self.design, np.ones(basis.shape[1], bool))
        cycles = np.append(1e-9, np.full(len(basis) - 1, _CYCLE_RIDGE))
        self._ridges = np.stack([np.diag(np.append(cycles, p / share)) for p in _PENALTIES])

    def split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the coefficients (site, component, term or mode), and the errors.

        The errors are out of sample, so they have the spread that new covariates will meet.
        """
        fitted = np.empty((*values.shape[:2], len(self.design)), np.float32)
        errors = np.empty_like(values)
        alike: dict[bytes, list[int]] = {}
        for site, gaps in enumerate(np.isnan(values[:, 0])):
            alike.setdefault(gaps.tobytes(), []).append(site)
        for sites in alike.values():
            found = self._fit(values[sites].reshape(-1, values.shape[-1]).astype(float))
            fitted[sites], errors[sites] = (
                a.reshape(len(sites), values.shape[1], -1) for a in found
            )
        return fitted, errors

    def _by_fold(self, series: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Each fold's sums of products over `times`: (fold, regressor, series)."""
        folds = (times & (self._fold == fold) for fold in range(_FOLDS))
        return np.stack([self.design[:, fold] @ series[:, fold].T for fold in folds])

    def _fit(self, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fit `series` (series, time) that have the same gaps."""
        seen = ~np.isnan(series[0])
        level = series[:, seen].mean(1, keepdims=True)
        series = series - level
        grams = self._grams - self._by_fold(self.design, ~seen)
        cross = self._by_fold(series, seen)
        ridges = self._ridges * seen.sum()
        # (penalty, fold, regressor, series), each fitted without its fold
        trials = np.linalg.solve(grams.sum(0) - grams + ridges[:, None], cross.sum(0) - cross)
        best = (trials * (grams @ trials - 2 * cross)).sum((1, 2)).argmin(0)
        own = np.arange(len(series))
        whole = np.linalg.solve(grams.sum(0) + ridges, cross.sum(0))[best, :, own]
        for fold in range(_FOLDS):
            times = self._fold == fold
            series[:, times] -= trials[best, fold, :, own] @ self.design[:, times]
        whole[:, :1] += level
        return whole, series
