"""Reduce covariates of any size to a few modes, reading them chunk by chunk."""

import warnings
from typing import Any

import dask
import numpy as np

from xwindgen.blocks import Arrays
from xwindgen.models.base import Family
from xwindgen.models.covariates.family import CovariateFamily
from xwindgen.models.parts.refining import REACH, window
from xwindgen.records.axes import area_weights
from xwindgen.records.clock import Clock
from xwindgen.records.drivers import Driver, layout_of, read_driver
from xwindgen.records.record import Record
from xwindgen.records.screening import is_fill_value

_CHUNK_VALUES = 2**22
_SAMPLE_VALUES = 2**24
_SAMPLE_TIMES = (256, 2048)
_MAX_MODES = 256
_TIMES_PER_MODE = 4
_FEWEST_TIMES = 10
_NEGLIGIBLE = 1e-7  # of the variance: float32 rounding and duplicate cells
_WATCHED_SHARE = 0.01  # lesser modes stray without harm, as the regression shrinks them
_FAR = 0.5  # of a mode's fitted range


def with_covariates(family: Family[Any], record: Record, covariates: Any) -> Family[Any]:
    """The family to fit: `family` itself if `covariates` is None."""
    if covariates is None:
        return family
    driver = read_driver(covariates, "covariates")
    held = np.unique(driver.holding(record.clock, record.steps))
    reduction = _reduction(driver[held])
    inputs = project(driver, reduction, record.clock, record.steps)
    modes = inputs["covariate_modes"]
    reduction["covariate_range"] = np.column_stack([modes.min(1), modes.max(1)])
    family.inputs |= reduction | inputs
    return CovariateFamily(family, layout_of(driver))


def project(driver: Driver, reduction: Arrays, clock: Clock, steps: np.ndarray) -> Arrays:
    """The modes around `steps`, and their spans. A date with NaN in a used cell is missing."""
    driver.holding(clock, steps)
    # A run looks ahead by one reach, and what it sees there depends on another.
    driver = driver[window(driver.spans(clock), steps, 2 * REACH)]
    modes = np.asarray(_standardised(_table(driver), reduction) @ reduction["covariate_pattern"])
    complete = np.isfinite(modes).all(1)
    driver = driver[complete]
    driver.holding(clock, steps)
    return {
        "covariate_modes": np.array(modes[complete].T, np.float32, order="C"),
        "covariate_spans": driver.spans(clock),
    }


def restandardised(driver: Driver, reduction: Arrays, reference: Any) -> Arrays:
    """`reduction`, with the means and spreads that `driver` has in its `reference` period."""
    if not isinstance(reference, tuple | list) or len(reference) != 2:
        raise TypeError(
            f"reference must be two years or dates, as (1991, 2020), not {reference!r}."
        )
    try:
        times = driver.dataset.indexes[driver.time].slice_indexer(*map(str, reference))
    except (KeyError, TypeError, ValueError):
        raise ValueError(f"reference={reference!r} is not two dates like '1991-01-01'.") from None
    own = _moments(driver[times], "reference period")
    used = reduction["covariate_scale"] > 0
    if not own["covariate_scale"][used].all():
        raise ValueError(
            "Some cells of the covariates are empty or constant in the reference period, and "
            "were not in the fit. Fill them, or choose another period."
        )
    return reduction | own | {"covariate_scale": own["covariate_scale"] * used}


def warn_if_far(modes: np.ndarray, reduction: Arrays) -> None:
    low, high = reduction["covariate_range"].T[..., None]
    far = np.maximum(low - modes, modes - high) > _FAR * (high - low)
    watched = reduction["covariate_share"] >= min(_WATCHED_SHARE, reduction["covariate_share"][0])
    if count := np.count_nonzero(far[watched].any(0)):
        warnings.warn(
            f"The covariates lie far outside the fitted range on {count:,} of {far.shape[1]:,} "
            "dates, where the model extrapolates. If they are biased, give reference=.",
            stacklevel=5,
        )


def _table(driver: Driver) -> Any:
    """All cells of all variables, as (time, series). Lazy unless it is small and in memory."""
    dataset = driver.dataset
    width = sum(variable.size for variable in dataset.values()) // len(driver.steps)
    large = width * len(driver.steps) > _CHUNK_VALUES
    if lazy := large or any(variable.chunks for variable in dataset.values()):
        rows = {driver.time: max(_CHUNK_VALUES // width, 1)}
        dataset = dataset.chunk(dict.fromkeys(dataset.dims, -1) | rows)
    columns = [
        dataset[name].transpose(driver.time, *layout["dims"]).data.reshape(len(driver.steps), -1)
        for name, layout in layout_of(driver)["variables"].items()
    ]
    screened = [
        column.map_blocks(_screened, dtype=float) if lazy else _screened(column)
        for column in columns
    ]
    return np.concatenate(screened, axis=1)


def _screened(block: np.ndarray) -> np.ndarray:
    """Without fill values. A block may hold few dates, so its cells are judged together."""
    values = np.array(block, float, order="C")
    if values.size:
        values[is_fill_value(values.reshape(1, -1)).reshape(values.shape)] = np.nan
    return np.where(np.isfinite(values), values, np.nan)


def _moments(driver: Driver, period: str) -> Arrays:
    if len(driver.steps) < _FEWEST_TIMES:
        raise ValueError(
            f"The covariates have {len(driver.steps)} date(s) in the {period}, and at least "
            f"{_FEWEST_TIMES} are needed. Give a longer {period} that they cover."
        )
    table = _table(driver)
    sums = np.isfinite(table).sum(0), np.nansum(table, 0), np.nansum(table**2, 0)
    count, total, squares = dask.compute(*sums)
    mean, mean_square = (part / np.maximum(count, 1) for part in (total, squares))
    variance = mean_square - mean**2
    scale = np.sqrt(np.where(variance > 1e-12 * mean_square, variance, 0))
    return {"covariate_mean": mean, "covariate_scale": scale}


def _standardised(table: Any, moments: Arrays) -> Any:
    used = moments["covariate_scale"] > 0
    scale = np.where(used, moments["covariate_scale"], 1)
    return np.where(used, (table - moments["covariate_mean"]) / scale, 0)


def _weights(driver: Driver, used: np.ndarray) -> np.ndarray:
    """Cells count by their area and variables alike, so that a field cannot drown an index."""
    areas = [
        area_weights(driver.dataset[name], tuple(layout["dims"])).ravel()
        for name, layout in layout_of(driver)["variables"].items()
    ]
    variable = np.repeat(np.arange(len(areas)), list(map(len, areas)))
    area = np.concatenate(areas) * used
    return np.sqrt(area / np.maximum(np.bincount(variable, area), 1e-30)[variable])


def _reduction(driver: Driver) -> Arrays:
    """Means, spreads, and the patterns of uncorrelated modes of unit variance."""
    moments = _moments(driver, "record")
    used = moments["covariate_scale"] > 0
    if not used.any():
        raise ValueError("The covariates are empty or constant during the record. Check them.")
    size = min(np.clip(_SAMPLE_VALUES // len(used), *_SAMPLE_TIMES), len(driver.steps))
    times = np.sort(np.random.default_rng(0).choice(len(driver.steps), size, replace=False))
    weights = _weights(driver, used)
    sample = np.nan_to_num(np.asarray(_standardised(_table(driver)[times], moments))) * weights
    _, singular, patterns = np.linalg.svd(sample / np.sqrt(size), full_matrices=False)
    share = singular**2 / np.sum(singular**2)
    count = min(np.count_nonzero(share > _NEGLIGIBLE), _MAX_MODES, size // _TIMES_PER_MODE)
    patterns = patterns[:count].T
    # A pattern's sign is arbitrary. Fix it, or rounding could flip it between machines.
    patterns *= np.sign(np.cos(np.arange(len(patterns))) @ patterns + 1e-12)
    patterns *= weights[:, None] / singular[:count]
    return moments | {"covariate_pattern": patterns, "covariate_share": share[:count]}
