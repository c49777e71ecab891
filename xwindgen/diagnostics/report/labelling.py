"""Label computed statistics and their verdicts as a report."""

import re
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xwindgen._checks import listing
from xwindgen.diagnostics.matching import Match
from xwindgen.diagnostics.statistics import distribution, temporal
from xwindgen.diagnostics.statistics.catalogue import ESTIMATES, OF_ALL_SITES, STATISTICS
from xwindgen.diagnostics.statistics.frames import SMALLEST_FIELD
from xwindgen.diagnostics.statistics.geography import find_positions, separations
from xwindgen.diagnostics.statistics.pieces import Plan
from xwindgen.diagnostics.statistics.series import Arrays, Setting
from xwindgen.diagnostics.statistics.spatial import pairs_of
from xwindgen.diagnostics.statistics.verdicts import Finding, Verdict
from xwindgen.records.record import Record
from xwindgen.store import cf
from xwindgen.store.kinds import KIND

EXAMPLE_MEMBERS = 3
_EXCERPT_STEPS = 240
_SIZES = {
    "difference": "root-mean-square difference between ensemble and record",
    "bias": "mean of ensemble minus record",
    "chance": "largest difference that chance explains",
    "bias_chance": "largest bias that chance explains",
    "p_value": "chance of such a difference from a perfect ensemble",
}
_OWN_DIMS = {"estimate", "statistic", "example", "elapsed", "animated", "frame_time"}.union(
    *(statistic.dims for statistic in STATISTICS.values())
)
_OWN_VARIABLES = {"verdict", "tolerance", "excerpt", "snapshot", "animation", *_SIZES, *STATISTICS}


class Results(NamedTuple):
    """What was computed.

    Attributes
    ----------
    estimates
        Each statistic as (estimate, *space, ...), or (estimate, ...) if it is of all sites.
    probes
        The flat positions of the sites that make up the pairs.
    excerpts, snapshots
        For the first piece of the record and the first few of the ensemble: the series at the
        first probe, and the field at one time.
    animation
        The first piece of each, as (2, *space, frame), at the record's steps `frame_steps`.
    """

    estimates: Arrays
    findings: dict[str, Finding]
    sites: int
    probes: np.ndarray
    cells_apart: np.ndarray
    excerpts: list[np.ndarray]
    snapshots: np.ndarray
    animation: np.ndarray
    frame_steps: np.ndarray


def require_free_names(record: Record) -> None:
    if taken := sorted(set(record.space) & (_OWN_DIMS | _OWN_VARIABLES)):
        raise ValueError(
            f"A report needs the name {listing(taken)} for itself. "
            "Rename that dimension in the record and the ensemble."
        )


def build_report(match: Match, plan: Plan, setting: Setting, results: Results) -> xr.Dataset:
    record = match.record
    variables = {
        name: _statistic(name, results.estimates[name], record, setting)
        for name in STATISTICS
        if name in results.estimates
    }
    names = list(variables)
    variables |= _verdicts(names, results.findings) | _examples(record, plan, setting, results)
    if results.sites >= SMALLEST_FIELD:
        variables["animation"] = _animation(record, setting, results)
    axes = _axes(record, setting, results, names, variables["excerpt"].shape)
    used = {dim for variable in variables.values() for dim in variable.dims}
    coords = {name: axis for name, axis in axes.items() if name in used}
    if "pair" in used:
        coords |= _pair_coordinates(record, results.probes)
    taken = _OWN_DIMS | _OWN_VARIABLES | set(coords)
    theirs = {
        name: coord.compute()
        for name, coord in record.coords.items()
        if not taken & {name, *coord.dims}
    }
    attrs = _attributes(match, plan, setting, results)
    return xr.Dataset(variables, coords | cf.spatial_coordinates(theirs), attrs)


def _statistic(name: str, values: np.ndarray, record: Record, setting: Setting) -> xr.Variable:
    statistic = STATISTICS[name]
    space = () if name in OF_ALL_SITES else record.space
    attrs = {"long_name": statistic.label} | _units(statistic.units, setting)
    return xr.Variable(("estimate", *space, *statistic.dims), values, attrs)


def _units(pattern: str, setting: Setting) -> dict[str, str]:
    value = setting.quantity.units
    if "{value}" in pattern and not value:
        return {}
    if pattern == "{value}^2" and not re.fullmatch(r"[A-Za-z]+", value):
        value = f"({value})"
    return {"units": pattern.format(value=value, time=setting.time_units)}


def _verdicts(names: list[str], findings: dict[str, Finding]) -> dict[str, xr.Variable]:
    def column(values: list[Any], dtype: type, attrs: dict[str, Any]) -> xr.Variable:
        return xr.Variable("statistic", np.array(values, dtype), attrs)

    flags = cf.flags("verdict", [verdict.name.lower() for verdict in Verdict])
    tolerances = [STATISTICS[name].tolerance for name in names]
    return {
        "verdict": column([findings[name].verdict for name in names], np.int8, flags),
        "tolerance": column(tolerances, float, {"long_name": "difference too small to matter"}),
    } | {
        key: column([getattr(findings[name], key) for name in names], float, {"long_name": text})
        for key, text in _SIZES.items()
    }


def _examples(
    record: Record, plan: Plan, setting: Setting, results: Results
) -> dict[str, xr.Variable]:
    """The stretch in which the record is most complete, and the same season in each member."""
    piece, (ours, *theirs) = plan.record[0], results.excerpts
    aligned = [ours] + [
        np.append(values, np.nan)[piece.counterparts(other)]
        for values, other in zip(theirs, plan.ensemble, strict=False)
    ]
    steps = piece.steps - piece.steps[0]
    regular = np.full((len(aligned), steps[-1] + 1), np.nan, np.float32)
    regular[:, steps] = aligned
    length = min(_EXCERPT_STEPS, piece.runs[:, 1].max())
    start = np.convolve(np.isfinite(regular[0]), np.ones(length), "valid").argmax()
    units = _units("{value}", setting)
    excerpt = {
        "long_name": "a stretch of the series at one site",
        "site": _site_name(record, results.probes[0]),
        "start": str(piece.clock.stamps(piece.steps[:1] + start)[0])[:-9],
    }
    return {
        "excerpt": xr.Variable(
            ("example", "elapsed"), regular[:, start : start + length], excerpt | units
        ),
        "snapshot": xr.Variable(
            ("example", *record.space), results.snapshots, {"long_name": "one time step"} | units
        ),
    }


def _animation(record: Record, setting: Setting, results: Results) -> xr.Variable:
    start = str(record.clock.stamps(results.frame_steps[:1])[0])[:-3]
    attrs = {"long_name": "successive maps", "start": start} | _units("{value}", setting)
    return xr.Variable(("animated", *record.space, "frame_time"), results.animation, attrs)


def _site_name(record: Record, site: int) -> str:
    parts = []
    for dim, index in zip(record.space, np.unravel_index(site, record.weights.shape), strict=True):
        label = record.coords[dim].values[index] if dim in record.coords else index
        parts.append(f"{dim} {label:g}" if isinstance(label, np.floating) else f"{dim} {label}")
    return ", ".join(parts)


def _axes(
    record: Record, setting: Setting, results: Results, names: list[str], excerpt: tuple[int, ...]
) -> dict[str, xr.Variable]:
    time, step = setting.time_units, setting.step
    classes = (np.arange(temporal.MEAN_CLASSES) + 0.5) / temporal.MEAN_CLASSES
    sectors = np.linspace(0, 360, distribution.SECTORS, endpoint=False)
    numeric: dict[str, tuple[np.ndarray, str, str]] = {
        "probability": (distribution.PROBABILITIES, "probability of a lower value", "1"),
        "ramp_probability": (temporal.RAMP_PROBABILITIES, "probability of a smaller change", "1"),
        "month": (np.arange(1, 13), "month", "1"),
        "hour": (setting.hours, "hour of the day", "h"),
        "sector": (sectors, "direction that the wind comes from", "degree"),
        "lag": (setting.lags * step, "lag", time),
        "period": (step / np.sqrt(setting.bands[1:] * setting.bands[:-1]), "period", time),
        "mean_class": (classes, "probability of a lower moving mean", "1"),
        "elapsed": (np.arange(excerpt[1]) * step, "time", time),
        "frame_time": ((results.frame_steps - results.frame_steps[0]) * step, "time", time),
        "return_period": (setting.return_periods, "return period", "year"),
        "travel_time": (setting.travel_lags * step, "lag", time),
        "cells_apart": (results.cells_apart, "cells apart", "1"),
    }
    examples = ["record", *(f"synthetic {number}" for number in range(1, excerpt[0]))]
    labels: dict[str, tuple[Any, str]] = {
        "estimate": (ESTIMATES, "record, ensemble, and the ends of the ensemble's 5-95% band"),
        "statistic": (names, "statistic"),
        "leader": (["first", "second"], "site of the pair that is taken earlier"),
        "example": (examples, "example"),
        "animated": (examples[:2], "example"),
        "grid_axis": (record.space, "dimension along which two cells lie"),
    }
    return {
        name: xr.Variable(name, values, {"long_name": text, "units": units})
        for name, (values, text, units) in numeric.items()
    } | {
        name: xr.Variable(name, np.array(values, object), {"long_name": text})
        for name, (values, text) in labels.items()
    }


def _pair_coordinates(record: Record, probes: np.ndarray) -> dict[str, xr.Variable]:
    first, second = (probes[index] for index in pairs_of(len(probes)))
    text = "position in the flattened spatial dimensions"
    coords = {
        "first_site": xr.Variable("pair", first, {"long_name": text}),
        "second_site": xr.Variable("pair", second, {"long_name": text}),
    }
    sizes = dict(zip(record.space, record.weights.shape, strict=True))
    if positions := find_positions(record.coords, sizes):
        names = "distance", "eastward_offset", "northward_offset"
        for name, values in zip(names, separations(positions, first, second), strict=True):
            attrs = {"long_name": name.replace("_", " "), "units": positions.units or "km"}
            coords[name] = xr.Variable("pair", values, attrs)
    return coords


def _attributes(match: Match, plan: Plan, setting: Setting, results: Results) -> dict[str, Any]:
    quantity = setting.quantity
    names = ", ".join(quantity.names)
    return cf.provenance(f"Synthetic {names} against the record", "evaluate") | {
        KIND: "report",
        "quantity": "wind speed" if setting.is_speed else quantity.attrs[0]["long_name"],
        "time_step": str(setting.clock),
        "sites": results.sites,
        "members": match.arrays[0].shape[0],
        "record_dates": _dates(match.record),
        "ensemble_dates": _dates(match.member),
        "piece_years": plan.record[0].years,
        "record_pieces": len(plan.record),
        "ensemble_pieces": len(plan.ensemble),
        "ensemble_pieces_available": plan.available,
        "correlation_lag": f"{setting.travel_lag * setting.step:g} {setting.time_units}",
    }


def _dates(record: Record) -> str:
    return " to ".join(str(stamp)[:-9] for stamp in record.clock.stamps(record.steps[[0, -1]]))
