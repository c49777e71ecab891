"""Find the modes of a record's covariates, of any size, reading them chunk by chunk."""

from typing import Any

import numpy as np

from xwindgen.blocks import Arrays
from xwindgen.engine.projection import CHUNK_VALUES, require_dates, screened
from xwindgen.engine.runs import covariates_to_fit
from xwindgen.margins import bias
from xwindgen.models.base import Family
from xwindgen.models.covariates.family import CovariateFamily
from xwindgen.models.parts.refining import REACH, window
from xwindgen.records.axes import area_weights
from xwindgen.records.clock import Clock
from xwindgen.records.conforming import layout_of
from xwindgen.records.drivers import Driver
from xwindgen.records.record import Record

_SAMPLE_VALUES = 2**24
_SAMPLE_TIMES = (256, 2048)
_MAX_MODES = 256
_TIMES_PER_MODE = 4
_NEGLIGIBLE = 1e-7  # of the variance: float32 rounding and duplicate cells


def with_covariates(family: Family[Any], record: Record, covariates: Any) -> Family[Any]:
    """The family to fit: `family` itself if `covariates` is None."""
    if covariates is None:
        return family
    driver = covariates_to_fit(covariates, record)
    driver.require_one("a record has followed only one")
    held = np.unique(driver.holding(record.clock, record.steps))
    reduction = _reduction(driver[held])
    inputs = _project(driver, reduction, record.clock, record.steps)
    modes = inputs["covariate_modes"]
    reduction["covariate_range"] = np.column_stack([modes.min(1), modes.max(1)])
    family.inputs |= reduction | inputs
    return CovariateFamily(family, layout_of(driver) | {"seasonal": True})


def _project(driver: Driver, reduction: Arrays, clock: Clock, steps: np.ndarray) -> Arrays:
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


def _table(driver: Driver) -> Any:
    """All cells of all variables, as (time, series). Lazy unless it is small and in memory."""
    dataset = driver.dataset
    width = sum(variable.size for variable in dataset.values()) // len(driver.steps)
    large = width * len(driver.steps) > CHUNK_VALUES
    if lazy := large or any(variable.chunks for variable in dataset.values()):
        rows = {driver.time: max(CHUNK_VALUES // width, 1)}
        dataset = dataset.chunk(dict.fromkeys(dataset.dims, -1) | rows)
    columns = [
        dataset[name].transpose(driver.time, *layout["dims"]).data.reshape(len(driver.steps), -1)
        for name, layout in layout_of(driver)["variables"].items()
    ]
    columns = [c.map_blocks(screened, dtype=float) if lazy else screened(c) for c in columns]
    return np.concatenate(columns, axis=1)


def _moments(driver: Driver) -> Arrays:
    require_dates(len(driver.steps), "record")
    table, places = _table(driver), bias.month_places(driver.clock, driver.steps)
    sums = np.asarray(bias.slot_sums(table[None], places))
    year, months = (bias.pooled(sums, monthly) for monthly in (False, True))
    return {
        "covariate_mean": year.mean[0],
        "covariate_scale": year.spread[0],
        "covariate_monthly_mean": np.where(bias.by_month(sums[0, 0]) > 0, months.mean, year.mean).T,
        "covariate_monthly_scale": months.spread.T,
    }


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
    moments = _moments(driver)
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
