"""What `polishing` measures at each site: its own ramps and turns, and its ties to the probes.

No scale of speed changes any of these. Each is given in tolerances, which shrink with the record's
length as its sampling error does.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from xwindgen.kernels.variogram import variogram
from xwindgen.margins.quantiles import quantiles
from xwindgen.margins.years import finite_mean
from xwindgen.models.regional.ramps import ramps_of, rare_part, standardised
from xwindgen.records.periods import odd_stride

_LONGEST_LAG = 8  # in fast spans; the texture has little say beyond it
_TIE_TIMES = 8000
# Calms, strong winds and storms, by the quantiles at which each begins and is full.
_BANDS = (0.16, 0.04), (0.8, 0.93), (0.96, 0.99)
# Tolerances of skewness, of tails, and of the ties in speed, ramps and bands, times √steps.
_SKEWNESS, _TAILS, _TIES = 7, 0.4, np.array([2.5, 2.5, 4, 4, 20])
SAME = 0.998  # a correlation beyond it is of a site with itself or a copy


class Measured(NamedTuple):
    """Each site's `own` statistics (site, kind), and its `ties` (site, probe, kind)."""

    own: np.ndarray
    ties: np.ndarray

    def less(self, other: "Measured") -> "Measured":
        """With 0 where either is unknown."""
        return Measured(*(np.nan_to_num(a - b) for a, b in zip(self, other, strict=True)))


def measure(
    speed: np.ndarray, values: np.ndarray, probes: np.ndarray, steps: np.ndarray, fast: float
) -> Measured:
    """Of the `speed` of `values` (site, component, time), beside the probes' `tied_series`."""
    unsure, vector = len(steps) ** -0.5, values.shape[1] == 2
    lags = 2 ** np.arange(int(np.log2(_LONGEST_LAG * fast)) + 1)
    changes, ramps = variogram(speed, steps, lags), standardised(ramps_of(speed, steps))
    own = [
        np.log(np.where(changes > 0, changes, np.nan)) / np.hypot(0.015, lags**0.5 * unsure),
        finite_mean(ramps * ramps * ramps, 1) / (_SKEWNESS * unsure),
        np.sqrt(finite_mean(rare_part(ramps), 1)) / (_TAILS * unsure),
    ]
    if vector:
        own.append(_anticlockwise(values, steps) / unsure)
    ties = np.moveaxis(tied_series(speed, steps, vector) @ probes.mT, 0, -1)
    # Fisher's transform holds close neighbours more tightly, as the record knows them better.
    ties = np.arctanh(np.where(np.abs(ties) < SAME, ties, np.nan))
    ties /= _TIES[: len(probes)] * unsure
    return Measured(np.column_stack(own), ties)


def tied_series(speed: np.ndarray, steps: np.ndarray, vector: bool) -> np.ndarray:
    """What ties are correlations of (kind, site, time): speed, ramps and a vector's bands.

    A scalar has no dial for the bands. Each series has zeros in its gaps, and a norm of 1.
    """
    some = odd_stride(len(steps), _TIE_TIMES)
    speed, ramps = speed[:, some], standardised(ramps_of(speed, steps)[:, some])
    series = [speed, ramps]
    for shares in _BANDS if vector else ():
        start, full = quantiles(speed, ndtri(shares)).T[..., None]
        series.append(((speed - start) / np.where(full == start, np.inf, full - start)).clip(0, 1))
    anomalies = np.nan_to_num(series - finite_mean(np.stack(series), 2)[..., None].astype("f4"))
    return anomalies / (np.sqrt(np.vecdot(anomalies, anomalies))[..., None] + np.float32(1e-20))


def _anticlockwise(vectors: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The share of the turns that are, less the share of the others."""
    u, v = vectors.swapaxes(0, 1)
    turns = np.sign(u[:, :-1] * v[:, 1:] - v[:, :-1] * u[:, 1:])[:, np.diff(steps) == 1]
    return finite_mean(turns, 1) / (finite_mean(np.abs(turns), 1) + 1e-9)
