"""Take covariates to a model's modes, lazily and in whatever chunks they come in."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.task_spec import DataNode

from xwindgen.blocks import Arrays, Weighed
from xwindgen.engine.summary import month_names
from xwindgen.margins import bias
from xwindgen.records.drivers import Driver
from xwindgen.records.screening import is_fill_value
from xwindgen.records.units import conversion, is_temperature

CHUNK_VALUES = 2**22
FEWEST_TIMES, _FEWEST_IN_MONTH = 10, 5
_SLAB_VALUES = 2**20
_ORDINARY_SPREADS = 4
_SPACE = 2  # blocks are (driver, time, *space)
_PER_CELL = ("mean", "scale", "pattern", "monthly_mean", "monthly_scale")


@dataclass(frozen=True)
class Reference:
    """The period in which covariates are given the fitted means and spreads."""

    times: slice
    monthly: bool

    @classmethod
    def read(cls, driver: Driver, shared: Arrays, period: Any, monthly: bool) -> "Reference":
        if not isinstance(period, tuple | list) or len(period) != 2:
            raise TypeError(
                f"reference must be two years or dates, as (1991, 2020), not {period!r}."
            )
        try:
            times = driver.dataset.indexes[driver.time].slice_indexer(*map(str, period))
        except (KeyError, TypeError, ValueError):
            raise ValueError(f"reference={period!r} is not two dates like '1991-01-01'.") from None
        require_dates(len(driver.steps[times]), "reference period")
        if monthly:
            _require_months(driver, times, shared)
        return cls(times, monthly)


def require_dates(count: int, period: str) -> None:
    if count < FEWEST_TIMES:
        raise ValueError(
            f"The covariates have {count} date(s) in the {period}, and at least "
            f"{FEWEST_TIMES} are needed. Give a longer {period} that they cover."
        )


def _require_months(driver: Driver, times: slice, shared: Arrays) -> None:
    if "covariate_monthly_mean" not in shared:
        raise ValueError(
            "This model was stored without its covariates' monthly means, which bias='monthly' "
            "needs. Fit it again, or leave bias out."
        )
    months = bias.month_places(driver.clock, driver.steps[times]).astype(int)
    counts = np.bincount(months, minlength=12) * driver.count
    if (short := np.flatnonzero((counts < _FEWEST_IN_MONTH) & (shared["month_seen"] > 0))).size:
        raise ValueError(
            f"bias='monthly' needs {_FEWEST_IN_MONTH} dates of each month in the reference period, "
            f"which has fewer in {month_names(short)}. Give a longer one, or leave bias out."
        )


@dataclass(frozen=True)
class _Cells(Weighed):
    """How one block of one variable's cells is taken to the modes.

    Attributes
    ----------
    fitted
        The model's parameters, with the cells first.
    units
        The factor and the offset that lead to the fitted units.
    root
        The root that is taken after that, if any.
    ordinary
        A low and a high value in the driver's units, beside which fill values stand out.
    seen
        The months that the model has seen.
    curves : (3, month or 1, cell)
        A centre, the logarithm of a gain, and a target. ``target + gain * (value - centre)`` is a
        value's distance from the fitted mean.
    """

    name: str
    fitted: Arrays
    units: tuple[float, float]
    root: int | None
    ordinary: np.ndarray
    seen: np.ndarray
    is_stepped: bool
    is_temperature: bool
    curves: np.ndarray

    @property
    def used(self) -> np.ndarray:
        return self.fitted["scale"] > 0

    def slabs(self, block: np.ndarray) -> list[slice]:
        length = max(_SLAB_VALUES * block.shape[1] // block.size, 1)
        return [slice(start, start + length) for start in range(0, block.shape[1], length)]

    def read(self, block: np.ndarray) -> np.ndarray:
        """(driver, time, cell) in the fitted units, with 0 in the cells that are not used."""
        values = screened(block, self.ordinary).reshape(*block.shape[:_SPACE], -1)
        return np.where(self.used, rooted(values * self.units[0] + self.units[1], self.root), 0)


def rooted(values: Any, root: int | None) -> Any:
    return np.maximum(values, 0) ** (1 / root) if root else values


def screened(block: np.ndarray, ordinary: Any = ()) -> np.ndarray:
    """Without fill values. A block may hold few dates, so its cells are judged together."""
    values = np.append(np.asarray(block, float), ordinary)
    if values.size:
        values[is_fill_value(values[None])[0] | np.isinf(values)] = np.nan
    return values[: block.size].reshape(block.shape)


def project(
    driver: Driver, layout: dict[str, Any], shared: Arrays, reference: Reference | None
) -> da.Array:
    """(driver, time, kind, mode), NaN where a used cell is. Its graph is of a few lazy layers.

    The first kind is the modes. Under a monthly correction there may be a second: what scaling the
    spread of temperatures took from them.
    """
    places, total, first = bias.month_places(driver.clock, driver.steps), None, 0
    monthly = reference is not None and reference.monthly
    kinds = 1 + (monthly and any(is_temperature(v["units"]) for v in layout["variables"].values()))
    for name, variable in layout["variables"].items():
        values = _lazy(driver, name, variable["dims"])
        rows = slice(first, first := first + int(np.prod(values.shape[_SPACE:])))
        cells = _cells(driver, name, variable, shared, rows, values.chunks[_SPACE:])
        if reference is not None:
            cells = _referred(cells, values[:, reference.times], places[reference.times], monthly)
        part = _modes(cells, values, places, (kinds, len(shared["covariate_share"])))
        total = part if total is None else total + part
    assert total is not None
    return total


def _lazy(driver: Driver, name: str, dims: list[str]) -> da.Array:
    """A variable as (driver, time, *space). All drivers share one that has no members."""
    variable = driver.dataset.variables[name]
    if variable.chunks is None:
        width = max(np.prod([variable.sizes[dim] for dim in dims], dtype=int), 1)
        chunks = {driver.time: max(CHUNK_VALUES // width, 1), driver.member: 1}
        sizes = {dim: chunks.get(str(dim), -1) for dim in variable.dims}
        variable = variable.chunk(sizes, name=f"covariate-{uuid4().hex}")
    values = variable.transpose(..., driver.time, *dims).data
    if driver.member in variable.dims:
        return values
    axes = tuple(range(values.ndim + 1))
    return da.blockwise(
        np.expand_dims, axes, values, axes[1:], new_axes={0: 1}, axis=0, dtype=values.dtype
    )


def _cells(
    driver: Driver, name: str, layout: dict[str, Any], shared: Arrays, rows: slice, chunks: Any
) -> da.Array:
    """An array over space whose blocks are `_Cells`, for covariates that have no bias."""
    fitted = {k: shared[f"covariate_{k}"][rows] for k in _PER_CELL if f"covariate_{k}" in shared}
    units, root = layout["units"], layout.get("root")
    change = conversion(str(driver.dataset[name].attrs.get("units", "")), units)
    assert change
    used = fitted["scale"] > 0
    ends = (fitted["mean"] + _ORDINARY_SPREADS * np.outer([-1, 1], fitted["scale"]))[:, used]
    ends = np.array([ends.min(), ends.max()] if used.any() else [])
    if ends.size and fitted["mean"][used].min() >= 0:
        ends = ends.clip(0) ** (root or 1)
    curves = fitted["mean"] * np.array([1, 0, 0])[:, None, None]
    traits = shared["month_seen"] > 0, driver.is_monthly, is_temperature(units)
    whole = _Cells(name, fitted, change, root, (ends - change[1]) / change[0], *traits, curves)
    numbers = np.arange(len(used)).reshape(tuple(map(sum, chunks)))
    edges = [np.cumsum([0, *lengths]) for lengths in chunks]
    graph, key = {}, f"cells-{uuid4().hex}"
    for index in product(*(range(len(lengths)) for lengths in chunks)):
        own = numbers[*(slice(*at[i : i + 2]) for at, i in zip(edges, index, strict=True))].ravel()
        own_fitted = {k: array[own] for k, array in fitted.items()}
        graph[key, *index] = DataNode(
            (key, *index), replace(whole, fitted=own_fitted, curves=curves[..., own])
        )
    return da.Array(graph, key, chunks, meta=np.empty((0,) * len(chunks), object))


def _inverse(scale: np.ndarray) -> np.ndarray:
    return np.divide(1, scale, out=np.zeros_like(scale), where=scale > 0)


def _space(values: da.Array) -> tuple[str, ...]:
    return tuple(f"space{axis}" for axis in range(values.ndim - _SPACE))


def _blockwise(function: Any, axes: tuple[str, ...], *args: Any, **options: Any) -> da.Array:
    name = f"{function.__name__.strip('_')}-{uuid4().hex}"
    meta = np.empty((0,) * len(axes), options.pop("dtype", float))
    return da.blockwise(function, axes, *args, name=name, meta=meta, align_arrays=False, **options)


def _with_cells(cells: da.Array, values: da.Array, places: np.ndarray) -> tuple[Any, ...]:
    """The arguments of `_blockwise` that give a function its cells, values and places."""
    space, times = _space(values), da.from_array(places, (values.chunks[1],), name=False)
    return values, ("driver", "time", *space), cells, space, times, ("time",)


def _referred(cells: da.Array, values: da.Array, places: np.ndarray, monthly: bool) -> da.Array:
    """`cells`, with the bias of the reference period's `values` taken out."""
    space = _space(values)
    sums = _blockwise(
        _sums,
        ("driver", "time", "sum", "slot", *space),
        *_with_cells(cells, values, places),
        new_axes={"sum": 3, "slot": bias.SLOTS},
        adjust_chunks={"time": 1},
    ).sum(1)
    arguments = cells, space, sums, ("driver", "sum", "slot", *space)
    return _blockwise(_correct, space, *arguments, concatenate=True, dtype=object, monthly=monthly)


def _sums(block: np.ndarray, cells: _Cells, places: np.ndarray) -> np.ndarray:
    parts = (bias.slot_sums(cells.read(block[:, s]), places[s]) for s in cells.slabs(block))
    sums = np.swapaxes(sum(parts), 0, 1)
    return sums.reshape(len(block), 1, 3, bias.SLOTS, *block.shape[_SPACE:])


def _correct(cells: _Cells, sums: np.ndarray, monthly: bool) -> _Cells:
    sums = sums.swapaxes(0, 1).reshape(3, len(sums), bias.SLOTS, -1)
    year, fitted = bias.pooled(sums, monthly=False), cells.fitted
    empty = monthly and not bias.by_month(sums[0].sum(0))[cells.seen].all()
    if empty or not year.spread[0, cells.used].all():
        raise ValueError(
            f"Some cells of the covariate {cells.name!r} are empty or constant in the reference "
            "period, and were not in the fit. Fill them, or choose another period."
        )
    gain = np.where(cells.used, fitted["scale"] * _inverse(year.spread), 1)
    if not monthly:
        return replace(cells, curves=np.stack([year.mean, np.log(gain), 0 * gain]))
    own = bias.pooled(sums, monthly=True)
    ratio = fitted["monthly_scale"].T * _inverse(own.spread)
    # A month without weather, such as a polar night's sunshine, says nothing of the spread.
    log_gain = bias.completed(np.log(np.where(ratio > 0, ratio, gain)), cells.seen)
    centre = bias.completed(own.mean, cells.seen)
    target = fitted["monthly_mean"].T - fitted["mean"]
    target -= bias.scaled_anomalies(sums, centre, log_gain, cells.is_stepped)
    return replace(cells, curves=np.stack([centre, log_gain, bias.completed(target, cells.seen)]))


def _modes(cells: da.Array, values: da.Array, places: np.ndarray, tail: tuple[int, int]) -> Any:
    """One variable's part of the modes. Each block of cells is reduced before they meet."""
    space, axes = _space(values), ("driver", "time", "kind", "mode")
    parts = _blockwise(
        _project_block,
        (*axes, *space),
        *_with_cells(cells, values, places),
        new_axes=dict(zip(axes[2:], tail, strict=True)),
        adjust_chunks=dict.fromkeys(space, 1),
        kinds=tail[0],
    )
    return _blockwise(_added, axes, parts, (*axes, *space), concatenate=True)


def _project_block(block: np.ndarray, cells: _Cells, places: np.ndarray, kinds: int) -> np.ndarray:
    pattern = cells.fitted["pattern"] * _inverse(cells.fitted["scale"])[:, None]
    out = np.zeros((*block.shape[:_SPACE], kinds, pattern.shape[1]))
    for slab in cells.slabs(block):
        centre, log_gain, target = bias.along(cells.curves, places[slab], cells.is_stepped)
        gain, anomalies = np.exp(log_gain), cells.read(block[:, slab]) - centre
        out[:, slab, 0] = (target + gain * anomalies) @ pattern
        if kinds > 1 and cells.is_temperature:
            out[:, slab, 1] = (1 - gain) * anomalies @ pattern
    return out.reshape(*out.shape, *[1] * (block.ndim - _SPACE))


def _added(parts: np.ndarray) -> np.ndarray:
    return parts.reshape(*parts.shape[:4], -1).sum(-1)
