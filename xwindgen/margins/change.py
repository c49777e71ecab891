"""Change the mean and the spread of a simulated speed, month by month.

A variable that is never negative becomes ``factor * speed ** exponent``, which keeps calms and
makes no new ones. Any other is scaled and shifted.
"""

import numpy as np
from scipy.special import gamma

from xwindgen.blocks import Arrays, site_parameter
from xwindgen.kernels.ranks import find_quantiles
from xwindgen.kernels.sums import capped_sums
from xwindgen.margins.vectors import magnitude

CLIMATE = {
    "monthly_mean": site_parameter(("month_of_year",), "mean speed in the record"),
    "relative_speed": site_parameter(
        ("speed_class",), "speed over its monthly mean in equally likely classes; NaN if signed"
    ),
}
FACTORS = {
    "mean_factor": site_parameter(("month_of_year",), "factor on the mean speed"),
    "spread_factor": site_parameter(("month_of_year",), "factor on its standard deviation"),
}
_CLASSES = 48
_EXPONENTS = np.geomspace(0.05, 8, 111)


def describe_climate(values: np.ndarray, months: np.ndarray) -> Arrays:
    """The `CLIMATE` of a record (site, component, time). A month without data has the mean."""
    speed = magnitude(values)
    seen = np.isfinite(speed)
    filled = np.where(seen, speed, 0)
    calendar = np.eye(12, dtype=np.float32)[months]
    totals, counts = filled @ calendar, seen.astype(np.float32) @ calendar
    overall = totals.sum(1, keepdims=True) / np.maximum(counts.sum(1, keepdims=True), 1)
    mean = np.where(counts > 0, totals / np.maximum(counts, 1), overall)
    relative = np.full((len(speed), _CLASSES), np.nan, np.float32)
    sites = np.flatnonzero(seen.any(1) & ~(filled < 0).any(1))
    relative[sites] = _class_means(speed[sites] / np.maximum(mean[sites], 1e-20).take(months, 1))
    return {"monthly_mean": mean, "relative_speed": relative}


def _class_means(values: np.ndarray) -> np.ndarray:
    """The means of equally likely classes of `values` (site, time), which need no sort for it."""
    values = np.ascontiguousarray(values, np.float32)
    count = np.count_nonzero(np.isfinite(values), 1)[:, None]
    below = count * np.linspace(0, 1, _CLASSES + 1)
    edges = find_quantiles(values, np.minimum(below // 1 / np.maximum(count - 1, 1), 1))
    # What lies below an edge is all that is capped at it, less the cap for each value above.
    return np.diff(capped_sums(values, edges) - (count - below) * edges).clip(0) * _CLASSES / count


def weibull_climate(mean: np.ndarray, shape: np.ndarray) -> Arrays:
    middles = (np.arange(_CLASSES) + 0.5) / _CLASSES
    relative = (-np.log1p(-middles)) ** (1 / shape[..., None]) / gamma(1 + 1 / shape[..., None])
    return {
        "monthly_mean": np.repeat(mean[..., None], 12, -1).astype(np.float32),
        "relative_speed": (relative / relative.mean(-1, keepdims=True)).astype(np.float32),
    }


def solve_change(sites: Arrays) -> Arrays:
    """From `CLIMATE` and `FACTORS`, each site's and month's factor, exponent and shift."""
    mean, times_mean, times_spread = (sites[n].astype(float) for n in ("monthly_mean", *FACTORS))
    factor, exponent = times_spread.copy(), np.ones_like(mean)
    shift = (times_mean - times_spread) * mean
    for site, relative in enumerate(sites["relative_speed"].astype(float)):
        if not relative.std() > 0:
            continue
        powers = relative ** _EXPONENTS[:, None]
        variation = np.log(powers.std(1) / powers.mean(1))
        start = np.interp(0, np.log(_EXPONENTS), variation)
        wanted = start + np.log(times_spread[site] / times_mean[site])
        exponent[site] = np.exp(np.interp(wanted, variation, np.log(_EXPONENTS)))
        growth = (relative ** exponent[site, :, None]).mean(1) / relative.mean()
        factor[site] = (
            times_mean[site] * np.maximum(mean[site], 1e-6) ** (1 - exponent[site]) / growth
        )
        shift[site] = 0
    found = {"change_factor": factor, "change_exponent": exponent, "change_shift": shift}
    return {name: array.astype(np.float32) for name, array in found.items()}


def apply_change(sites: Arrays, values: np.ndarray, months: np.ndarray) -> np.ndarray:
    """Change `values` (site, component, time) by the result of `solve_change`."""
    speed = magnitude(values)
    changed = np.sign(speed) * np.abs(speed) ** sites["change_exponent"][:, months]
    changed = changed * sites["change_factor"][:, months] + sites["change_shift"][:, months]
    if values.shape[1] == 1:
        return changed[:, None]
    return values * (changed / np.maximum(speed, np.float32(1e-20)))[:, None]


def undo_change(sites: Arrays, values: np.ndarray, months: np.ndarray) -> np.ndarray:
    """The inverse of `apply_change`, if the sites are perturbed."""
    if "mean_factor" not in sites:
        return values
    change = sites if "change_factor" in sites else solve_change(sites)
    exponent = 1 / change["change_exponent"]
    factor = change["change_factor"] ** -exponent
    shift = -change["change_shift"] * factor  # there is a shift only where the exponent is 1
    inverse = {"change_exponent": exponent, "change_factor": factor, "change_shift": shift}
    return apply_change(inverse, values, months)
