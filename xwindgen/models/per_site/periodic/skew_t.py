"""Azzalini's skew-t law, shifted and scaled to a mean of 0 and a variance of 1.

Its quantiles have no formula, so a model keeps a table of them at the normal scores `KNOTS`.
"""

import numpy as np
from scipy import integrate, optimize, special, stats

from xwindgen.records.periods import thin

KNOTS = np.linspace(-4.5, 4.5, 91)
_SLANT = (-20.0, 20.0)
_FREEDOM = (3.0, 100.0)
NEAR_NORMAL = (0.0, _FREEDOM[1])
_MOST_VALUES = 5000
_LEAST_VALUES = 30


def log_density(values: np.ndarray, slant: float, freedom: float) -> np.ndarray:
    ratio = np.exp(special.gammaln((freedom - 1) / 2) - special.gammaln(freedom / 2))
    mean = slant / np.hypot(1, slant) * np.sqrt(freedom / np.pi) * ratio
    spread = np.sqrt(freedom / (freedom - 2) - mean**2)
    raw = mean + spread * values
    tilt = special.stdtr(freedom + 1, slant * raw * np.sqrt((freedom + 1) / (freedom + raw**2)))
    return stats.t.logpdf(raw, freedom) + np.log(2 * spread * np.maximum(tilt, 1e-300))


def fit(residuals: np.ndarray) -> tuple[float, float]:
    """The slant and the degrees of freedom of greatest likelihood. Too few values look normal."""
    sample = thin(residuals[~np.isnan(residuals)], _MOST_VALUES)
    if len(sample) < _LEAST_VALUES or sample.std() < 1e-3:
        return NEAR_NORMAL
    sample = (sample - sample.mean()) / sample.std()
    result = optimize.minimize(
        lambda point: -log_density(sample, point[0], np.exp(point[1])).mean(),
        # The likelihood is flat at a slant of 0, so the search starts to one side of it.
        [np.copysign(1, np.mean(sample**3)), np.log(8)],
        method="L-BFGS-B",
        bounds=[_SLANT, np.log(_FREEDOM)],
    )
    return result.x[0], np.exp(result.x[1])


def quantiles(slant: float, freedom: float) -> np.ndarray:
    """The quantiles at `KNOTS`, by integrating the density on a grid that widens in the tails."""
    grid = np.sinh(np.linspace(-8, 8, 4001))
    below = integrate.cumulative_trapezoid(np.exp(log_density(grid, slant, freedom)), grid)
    return np.interp(special.ndtr(KNOTS), below / below[-1], grid[1:])
