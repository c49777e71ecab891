"""Find the modes of a record's covariates, of any size, reading them chunk by chunk."""

from typing import Any

import numpy as np
import xarray as xr

from xwindgen.blocks import Arrays
from xwindgen.engine.projection import CHUNK_VALUES, require_dates, rooted, screened
from xwindgen.engine.runs import covariates_to_fit
from xwindgen.margins import bias
from xwindgen.models.base import Family
from xwindgen.models.covariates.family import CovariateFamily
from xwindgen.models.joint import kinds
from xwindgen.models.parts.refining import REACH, window
from xwindgen.records.axes import area_weights
from xwindgen.records.clock import Clock
from xwindgen.records.conforming import layout_of
from xwindgen.records.drivers import Driver
from xwindgen.records.record import Record
from xwindgen.records.units import is_temperature
from xwindgen.records.variables import Quantity

_SAMPLE_VALUES = 2**24
_SAMPLE_TIMES = (256, 2048)
_MAX_MODES = 256
_TIMES_PER_MODE = 4
_RAIN_ROOT = 2  # a model sees rain as normal scores, which are far from linear in rain itself
_NEGLIGIBLE = 1e-7  # of the variance: float32 rounding and duplicate cells

_Layout = dict[str, Any]


def with_covariates(family: Family[Any], record: Record, covariates: Any) -> Family[Any]:
    """The family to fit: `family` itself if `covariates` is None."""
    if covariates is None:
        return family
    driver = covariates_to_fit(covariates, record)
    driver.require_one("a record has followed only one")
    held = np.unique(driver.holding(record.clock, record.steps))
    layout: _Layout = layout_of(driver) | {"seasonal": True}
    if "joint" in family.forms and not record.quantity.is_wind:
        for name, variable in layout["variables"].items():
            variable |= {"root": _RAIN_ROOT} if _is_rain(driver.dataset[name]) else {}
    reduction = _reduction(driver[held], layout)
    inputs = _project(driver, layout, reduction, record.clock, record.steps)
    modes = inputs["covariate_modes"]
    reduction["covariate_range"] = np.column_stack([modes.min(1), modes.max(1)])
    family.inputs |= reduction | inputs
    return CovariateFamily(family, layout)


def _is_rain(array: xr.DataArray) -> bool:
    found = kinds.by_name(Quantity("scalar", [str(array.name)], [array.attrs]))
    return found is not None and found[0] == kinds.Kind.RAIN


def _project(
    driver: Driver, layout: _Layout, reduction: Arrays, clock: Clock, steps: np.ndarray
) -> Arrays:
    """The modes around `steps`, and their spans. A date with NaN in a used cell is missing."""
    driver.holding(clock, steps)
    # A run looks ahead by one reach, and what it sees there depends on another.
    driver = driver[window(driver.spans(clock), steps, 2 * REACH)]
    modes = np.asarray(
        _standardised(_table(driver, layout), reduction) @ reduction["covariate_pattern"]
    )
    complete = np.isfinite(modes).all(1)
    driver = driver[complete]
    driver.holding(clock, steps)
    return {
        "covariate_modes": np.array(modes[complete].T, np.float32, order="C"),
        "covariate_spans": driver.spans(clock),
    }


def _table(driver: Driver, layout: _Layout) -> Any:
    """All cells of all variables, as (time, series). Lazy unless it is small and in memory."""
    dataset = driver.dataset
    width = sum(variable.size for variable in dataset.values()) // len(driver.steps)
    large = width * len(driver.steps) > CHUNK_VALUES
    if lazy := large or any(variable.chunks for variable in dataset.values()):
        rows = {driver.time: max(CHUNK_VALUES // width, 1)}
        dataset = dataset.chunk(dict.fromkeys(dataset.dims, -1) | rows)
    columns = []
    for name, variable in layout["variables"].items():
        values = dataset[name].transpose(driver.time, *variable["dims"]).data
        values = values.reshape(len(driver.steps), -1)
        values = values.map_blocks(screened, dtype=float) if lazy else screened(values)
        columns.append(rooted(values, variable.get("root")))
    return np.concatenate(columns, axis=1)


def _moments(driver: Driver, layout: _Layout) -> Arrays:
    require_dates(len(driver.steps), "record")
    table, places = _table(driver, layout), bias.month_places(driver.clock, driver.steps)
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


def _reduction(driver: Driver, layout: _Layout) -> Arrays:
    """Means, spreads, and the patterns of uncorrelated modes of unit variance."""
    moments = _moments(driver, layout)
    used = moments["covariate_scale"] > 0
    if not used.any():
        raise ValueError("The covariates are empty or constant during the record. Check them.")
    size = min(np.clip(_SAMPLE_VALUES // len(used), *_SAMPLE_TIMES), len(driver.steps))
    times = np.sort(np.random.default_rng(0).choice(len(driver.steps), size, replace=False))
    weights = _weights(driver, used)
    sample = (
        np.nan_to_num(np.asarray(_standardised(_table(driver, layout)[times], moments))) * weights
    )
    _, singular, patterns = np.linalg.svd(sample / np.sqrt(size), full_matrices=False)
    share = singular**2 / np.sum(singular**2)
    count = min(np.count_nonzero(share > _NEGLIGIBLE), _MAX_MODES, size // _TIMES_PER_MODE)
    patterns = patterns[:count].T
    # A pattern's sign is arbitrary. Fix it, or rounding could flip it between machines.
    patterns *= np.sign(np.cos(np.arange(len(patterns))) @ patterns + 1e-12)
    patterns *= weights[:, None] / singular[:count]
    variables = layout["variables"].items()
    sizes = [driver.dataset[name].size // len(driver.steps) for name, _ in variables]
    warmer = np.repeat([is_temperature(variable["units"]) for _, variable in variables], sizes)
    return moments | {
        "covariate_pattern": patterns,
        "covariate_share": share[:count],
        "covariate_warming": _standardised(moments["covariate_mean"] + warmer, moments) @ patterns,
    }
