"""Raise and lower a vector's speed by how windy the leading modes make whole regions.

Recombined pieces give the components their covariances. But speed is not linear in them, and real
winds are more often strong or calm together than the pieces are. So a few quadratic forms of the
leading modes, which foretell the record's main patterns of speed, also act as a factor on it.
"""

import numpy as np

from xwindgen.margins.cycles import evaluate
from xwindgen.margins.seasons import standardise
from xwindgen.margins.vectors import magnitude
from xwindgen.margins.years import finite_mean
from xwindgen.records.periods import odd_stride

_PATTERNS = 3
_RIDGE = 30  # in steps
_FORM_TIMES, _PATTERN_TIMES = 20_000, 5000


def windiness(forms: np.ndarray | None, modes: np.ndarray) -> np.ndarray:
    """The series (pattern, time) of the `forms` (pattern, term, term) of 1 and the first modes."""
    if forms is None or not len(forms):
        return np.zeros((0, modes.shape[1]), np.float32)
    terms = _terms(modes[: forms.shape[1] - 1])
    # Unbounded, they would make the strongest storms too widespread.
    return np.tanh((evaluate(forms.astype(np.float32), terms) * terms).sum(1))


def no_forms(leading: int) -> np.ndarray:
    return np.zeros((0, 1 + leading, 1 + leading), np.float32)


def fit_forms(
    values: np.ndarray, basis: np.ndarray, times: np.ndarray, modes: np.ndarray
) -> np.ndarray:
    """By reduced-rank regression of the speed of `values` (site, component, time), less cycles.

    `modes` are at `times`. Each form has unit variance, and rises with the sites' mean speed.
    """
    some = odd_stride(len(times), _FORM_TIMES)
    anomalies = np.nan_to_num(standardise(magnitude(values)[:, None], basis)[2][:, 0, times[some]])
    terms = _terms(modes[:, some]).astype(float)
    first, second = np.triu_indices(len(terms))
    features = terms[first] * terms[second]
    gram = features @ features.T
    weights = np.linalg.solve(gram + _RIDGE * np.eye(len(gram)), features @ anomalies.T)
    power, patterns = np.linalg.eigh(weights.T @ gram @ weights / terms.shape[1])
    kept = np.flatnonzero(power > 1e-6)[::-1][:_PATTERNS]
    patterns *= np.where(patterns.sum(0) < 0, -1, 1)
    forms = np.zeros((len(kept), len(terms), len(terms)), np.float32)
    forms[:, first, second] = (weights @ patterns[:, kept] / np.sqrt(power[kept])).T
    return forms


def fit_patterns(
    values: np.ndarray, forms: np.ndarray | None, times: np.ndarray, modes: np.ndarray
) -> np.ndarray:
    """The relative change of speed (site, pattern) per unit of each series. A scalar has none."""
    some = odd_stride(len(times), _PATTERN_TIMES)
    series = windiness(forms, modes[:, some])
    if values.shape[1] == 1 or not len(series):
        return np.zeros((len(values), len(series)), np.float32)
    series -= series.mean(1, keepdims=True)
    speed = magnitude(values.take(times[some], -1))
    with np.errstate(invalid="ignore"):
        relative = speed / finite_mean(speed, 1)[:, None] - 1
    seen = np.isfinite(relative)
    squares = seen.astype(np.float32) @ np.square(series).T
    return (np.where(seen, relative, 0) @ series.T / (squares + _RIDGE)).astype(np.float32)


def _terms(modes: np.ndarray) -> np.ndarray:
    return np.vstack([np.ones((1, modes.shape[1]), np.float32), modes], dtype=np.float32)
