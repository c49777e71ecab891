"""What `polishing` measures at each site: its own ramps and turns, and its ties to the probes.

No scale of speed changes any of these. Each is given in tolerances, which shrink with the record's
length as its sampling error does.
"""

from typing import NamedTuple

import numpy as np

from xwindgen.kernels.variogram import variogram
from xwindgen.margins.years import finite_mean
from xwindgen.models.regional.ramps import ramps_of, rare_part, standardised
from xwindgen.records.periods import odd_stride

_LONGEST_LAG = 8  # in fast spans; the texture has little say beyond it
_TIE_TIMES = 8000
_SKEWNESS, _TAILS, _TIES = 7, 0.4, 2.5  # their tolerances, times the root of the record's steps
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
    unsure = len(steps) ** -0.5
    lags = 2 ** np.arange(int(np.log2(_LONGEST_LAG * fast)) + 1)
    changes, ramps = variogram(speed, steps, lags), standardised(ramps_of(speed, steps))
    own = [
        np.log(np.where(changes > 0, changes, np.nan)) / np.hypot(0.015, lags**0.5 * unsure),
        finite_mean(ramps * ramps * ramps, 1) / (_SKEWNESS * unsure),
        np.sqrt(finite_mean(rare_part(ramps), 1)) / (_TAILS * unsure),
    ]
    if values.shape[1] == 2:
        own.append(_anticlockwise(values, steps) / unsure)
    ties = np.moveaxis(tied_series(speed, steps) @ probes.mT, 0, -1)
    # Fisher's transform holds close neighbours more tightly, as the record knows them better.
    ties = np.arctanh(np.where(np.abs(ties) < SAME, ties, np.nan))
    ties /= _TIES * unsure
    return Measured(np.column_stack(own), ties)


def tied_series(speed: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The speed and its ramps (2, site, time), whose products are correlations. Gaps are zeros."""
    some = odd_stride(len(steps), _TIE_TIMES)
    series = np.stack([speed[:, some], standardised(ramps_of(speed, steps)[:, some])])
    anomalies = np.nan_to_num(series - finite_mean(series, 2)[..., None].astype(np.float32))
    return anomalies / (np.sqrt(np.vecdot(anomalies, anomalies))[..., None] + np.float32(1e-20))


def _anticlockwise(vectors: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The share of the turns that are, less the share of the others."""
    u, v = vectors.swapaxes(0, 1)
    turns = np.sign(u[:, :-1] * v[:, 1:] - v[:, :-1] * u[:, 1:])[:, np.diff(steps) == 1]
    return finite_mean(turns, 1) / (finite_mean(np.abs(turns), 1) + 1e-9)
