"""The size and the power of every test in `xwindgen.stats`, which docs/statistics.md tabulates.

Run ``python -m benchmarks.classical``. Each setting simulates a true and a false null hypothesis,
at a sample size that the test's source uses.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter
from scipy.special import ndtr

from xwindgen import stats

Setting = Callable[[np.random.Generator, int, bool], xr.DataArray]


def dated(values: np.ndarray) -> xr.DataArray:
    time = pd.date_range("1950", periods=len(values), freq="h")
    return xr.DataArray(values, {"time": time}, ("time", "trial"))


def red(rng: np.random.Generator, shape: tuple[int, int], memory: float) -> np.ndarray:
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(shape), axis=0)


def two_samples(test: str, rng: np.random.Generator, trials: int, null: bool) -> xr.DataArray:
    """A month's 82 flows against 200 scenarios (Pereira), or against flows 1.4 times as large."""
    record, scenarios = (dated(rng.gamma(6, size=(count, trials))) for count in (82, 200))
    return stats.two_sample_test(record, scenarios * (1 if null else 1.4), test).p_value


def independence(
    steps: int, edges: list[float], memory: float, rng: np.random.Generator, trials: int, null: bool
) -> xr.DataArray:
    """Classes of a normal series, which is independent or has this lag-1 correlation."""
    series = red(rng, (steps, trials), 0 if null else memory)
    return stats.independence_test(dated(np.digitize(series, edges))).p_value


def sojourns(
    count: int, mean: float, rng: np.random.Generator, trials: int, null: bool
) -> xr.DataArray:
    """Geometric sojourns, or those of the same mean that are one more than a Poisson count."""
    shape = trials, count
    lengths = rng.geometric(1 / mean, shape) if null else 1 + rng.poisson(mean - 1, shape)
    states = np.ones((lengths.sum(1).max() + count + 1, trials))
    for column, row in zip(states.T, lengths, strict=True):
        column[np.repeat(np.arange(count), row) + np.arange(1, row.sum() + 1)] = 0
    return stats.geometric_sojourn_test(dated(states)).p_value.sel(state=0, next_state=1)


def uniformity(
    count: int, spread: float, rng: np.random.Generator, trials: int, null: bool
) -> xr.DataArray:
    """Residuals of a true model, or of one whose errors are `spread` times as wide as it says."""
    errors = rng.standard_normal((count, trials)) * (1 if null else spread)
    return stats.uniformity_test(dated(ndtr(errors))).p_value


def auto_dependence(
    count: int, memory: float, rng: np.random.Generator, trials: int, null: bool
) -> xr.DataArray:
    series = red(rng, (count, trials), 0 if null else memory)
    return stats.auto_dependence(dated(series), 1).p_value


_AGNEW = [-1.65, -1.28, -0.84, 0.84, 1.28, 1.65]
_SIXTEEN = np.linspace(-3, 3, 17)[1:-1].tolist()
SETTINGS: dict[str, Setting] = {
    **{
        f"{test}, 82 and 200 flows | flows 1.4 times as large": partial(two_samples, test)
        for test in ("kolmogorov_smirnov", "anderson_darling", "t", "levene")
    },
    "independence, 7 SPI classes, 60 months | correlation 0.7": partial(
        independence, 60, _AGNEW, 0.7
    ),
    "independence, 7 SPI classes, 600 months | correlation 0.3": partial(
        independence, 600, _AGNEW, 0.3
    ),
    "independence, 16 classes, 365 steps | correlation 0.5": partial(
        independence, 365, _SIXTEEN, 0.5
    ),
    "independence, 16 classes, 8,760 steps | correlation 0.1": partial(
        independence, 8760, _SIXTEEN, 0.1
    ),
    "independence, 3 classes, 8,760 steps | correlation 0.06": partial(
        independence, 8760, [-0.5, 0.5], 0.06
    ),
    "30 sojourns of mean 4 | Poisson": partial(sojourns, 30, 4),
    "150 sojourns of mean 4 | Poisson": partial(sojourns, 150, 4),
    "150 sojourns of mean 20 | Poisson": partial(sojourns, 150, 20),
    "3,000 sojourns of mean 1.5 | Poisson": partial(sojourns, 3000, 1.5),
    "uniformity, 82 residuals | errors 1.5 times as wide": partial(uniformity, 82, 1.5),
    "uniformity, 984 residuals | errors 1.15 times as wide": partial(uniformity, 984, 1.15),
    "auto-dependence, 82 residuals | correlation 0.4": partial(auto_dependence, 82, 0.4),
    "auto-dependence, 984 residuals | correlation 0.1": partial(auto_dependence, 984, 0.1),
}


def rejected(setting: str, trials: int, null: bool) -> float:
    """The share of trials rejected at the 5% level."""
    p_values = SETTINGS[setting](np.random.default_rng(0), trials, null).values
    assert np.isfinite(p_values).all()
    return float((p_values <= 0.05).mean())


if __name__ == "__main__":
    for name in SETTINGS:
        print(f"| {name} | {rejected(name, 2000, True):.1%} | {rejected(name, 200, False):.0%} |")
