"""Ramps, the changes of speed (site, time) over one step, as a fit measures them."""

import numpy as np

from xwindgen.margins.years import finite_mean

_LARGEST = 20  # standard deviations; one bad reading must not set an aim
_RARE = (3.5, 8)  # standard deviations, between which a ramp's size counts toward the tails


def ramps_of(speed: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The ramp into each of `steps`, which is NaN after a gap."""
    joined = np.diff(steps, prepend=steps[0]) == 1
    return np.where(joined, np.diff(speed, prepend=speed[:, :1]), np.float32(np.nan))


def scale_of(ramps: np.ndarray) -> np.ndarray:
    """Their root mean square: (site, 1)."""
    return np.sqrt(finite_mean(ramps * ramps, 1))[:, None].astype(ramps.dtype) + np.float32(1e-20)


def standardised(ramps: np.ndarray, scale: np.ndarray | None = None) -> np.ndarray:
    """In units of a `scale`, by default their own, and with outliers clipped."""
    return (ramps / (scale_of(ramps) if scale is None else scale)).clip(-_LARGEST, _LARGEST)


def skewness(ramps: np.ndarray) -> np.ndarray:
    """Of each site's. It is positive where the wind rises faster than it falls."""
    ramps = standardised(ramps)
    return finite_mean(ramps * ramps * ramps, 1)


def rare_part(ramps: np.ndarray) -> np.ndarray:
    """How far each of the standardised `ramps` reaches into the tails."""
    return np.abs(ramps).clip(*_RARE) - _RARE[0]
