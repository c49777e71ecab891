"""Label computed statistics and their verdicts as a report."""

import re
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xwindgen._checks import listing
from xwindgen.diagnostics.matching import Match
from xwindgen.diagnostics.report import subjects as joining
from xwindgen.diagnostics.statistics import distribution, links, scalars, temporal
from xwindgen.diagnostics.statistics.catalogue import ESTIMATES, OF_ALL_SITES, OF_WIND, STATISTICS
from xwindgen.diagnostics.statistics.frames import SMALLEST_FIELD
from xwindgen.diagnostics.statistics.geography import find_positions, separations
from xwindgen.diagnostics.statistics.measuring import Subjects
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
_OWN_NAMES = {"estimate", "statistic", "example", "elapsed", "animated", "frame_time"}
_OWN_NAMES |= {"verdict", "tolerance", "excerpt", "snapshot", "animation", *_SIZES}


class Examples(NamedTuple):
    """What is shown of one variable.

    Attributes
    ----------
    excerpts, snapshots
        For the first piece of the record and the first few of the ensemble: the series at the
        flat position `site`, and the field at one time.
    animation
        The first piece of each, as (2, *space, frame).
    """

    site: int
    excerpts: list[np.ndarray]
    snapshots: np.ndarray
    animation: np.ndarray


class Results(NamedTuple):
    """What was computed.

    Attributes
    ----------
    estimates, findings
        By subject. A statistic is (estimate, *space, ...), or (estimate, ...) if of all sites.
    usable
        (variable, flat position).
    probes
        The flat positions of the sites that make up the pairs.
    frame_steps
        The record's steps in the animation.
    """

    estimates: list[Arrays]
    findings: list[dict[str, Finding]]
    examples: list[Examples]
    usable: np.ndarray
    probes: np.ndarray
    cells_apart: np.ndarray
    frame_steps: np.ndarray


def _own_names(record: Record) -> set[str]:
    statistics = OF_WIND if record.quantity.is_wind else STATISTICS
    names = _OWN_NAMES.union(statistics, *(statistic.dims for statistic in statistics.values()))
    return names.union(joining.COORDINATES if record.quantity.form == "joint" else ())


def require_free_names(record: Record) -> None:
    if taken := sorted(set(record.space) & _own_names(record)):
        raise ValueError(
            f"A report needs the name {listing(taken)} for itself. "
            "Rename that dimension in the record and the ensemble."
        )
    joining.require_distinct(record.quantity)


def build_report(match: Match, plan: Plan, subjects: Subjects, results: Results) -> xr.Dataset:
    record, settings = match.record, subjects.settings
    of_subjects = settings + [settings[link.first] for link in subjects.links]
    parts = [
        _judged(estimates, findings, record, setting)
        for estimates, findings, setting in zip(
            results.estimates, results.findings, of_subjects, strict=True
        )
    ]
    for part, setting, shown, own in zip(
        parts, settings, results.examples, results.usable, strict=False
    ):
        part.update(_examples(record, plan, setting, shown))
        if own.sum() >= SMALLEST_FIELD:
            part["animation"] = _animation(record, setting, shown, results.frame_steps)
        name = "wind speed" if setting.is_speed else setting.quantity.attrs[0]["long_name"]
        part.attrs = {"quantity": name, "sites": int(own.sum())}
    axes = _axes(record, settings[0], results, parts[0]["excerpt"].shape)
    report = parts[0] if len(parts) == 1 else joining.join(record.quantity, parts)
    coords = {name: axis for name, axis in axes.items() if name in report.dims}
    if "pair" in report.dims:
        coords |= _pair_coordinates(record, results.probes)
    taken = _own_names(record).union(coords, map(str, report.variables))
    theirs = {
        name: coord.compute()
        for name, coord in record.coords.items()
        if not taken & {name, *coord.dims}
    }
    report = report.assign_coords(coords | cf.spatial_coordinates(theirs))
    return report.assign_attrs(_attributes(match, plan, settings[0], results))


def _judged(
    estimates: Arrays, findings: dict[str, Finding], record: Record, setting: Setting
) -> xr.Dataset:
    names = [name for name in STATISTICS if name in estimates]
    variables = {name: _statistic(name, estimates[name], record, setting) for name in names}
    axis = xr.Variable("statistic", np.array(names, object), {"long_name": "statistic"})
    return xr.Dataset(variables | _verdicts(names, findings), {"statistic": axis})


def _statistic(name: str, values: np.ndarray, record: Record, setting: Setting) -> xr.Variable:
    statistic = STATISTICS[name]
    space = () if name in OF_ALL_SITES else record.space
    attrs = {"long_name": statistic.label} | _units(statistic.units, setting)
    return xr.Variable(("estimate", *space, *statistic.dims), values, attrs)


def _units(pattern: str, setting: Setting) -> dict[str, str]:
    value = setting.quantity.units
    if pattern.startswith(("{value}", "{total}")) and not value:
        return {}
    if pattern == "{value}^2" and not re.fullmatch(r"[A-Za-z]+", value):
        value = f"({value})"
    total = scalars.split_rate(value)[0]
    return {"units": pattern.format(value=value, total=total, time=setting.time_units)}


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
    record: Record, plan: Plan, setting: Setting, shown: Examples
) -> dict[str, xr.Variable]:
    """The stretch in which the record is most complete, and the same season in each member."""
    piece, (ours, *theirs) = plan.record[0], shown.excerpts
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
        "site": _site_name(record, shown.site),
        "start": str(piece.clock.stamps(piece.steps[:1] + start)[0])[:-9],
    }
    return {
        "excerpt": xr.Variable(
            ("example", "elapsed"), regular[:, start : start + length], excerpt | units
        ),
        "snapshot": xr.Variable(
            ("example", *record.space), shown.snapshots, {"long_name": "one time step"} | units
        ),
    }


def _animation(record: Record, setting: Setting, shown: Examples, steps: np.ndarray) -> xr.Variable:
    start = str(record.clock.stamps(steps[:1])[0])[:-3]
    attrs = {"long_name": "successive maps", "start": start} | _units("{value}", setting)
    return xr.Variable(("animated", *record.space, "frame_time"), shown.animation, attrs)


def _site_name(record: Record, site: int) -> str:
    parts = []
    for dim, index in zip(record.space, np.unravel_index(site, record.weights.shape), strict=True):
        label = record.coords[dim].values[index] if dim in record.coords else index
        parts.append(f"{dim} {label:g}" if isinstance(label, np.floating) else f"{dim} {label}")
    return ", ".join(parts)


def _axes(
    record: Record, setting: Setting, results: Results, excerpt: tuple[int, ...]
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
        "link_lag": (setting.link_lags * step, "lag of the second variable", time),
        "wet_probability": (scalars.WET_PROBABILITIES, "probability of a lighter wet step", "1"),
        "cells_apart": (results.cells_apart, "cells apart", "1"),
    }
    examples = ["record", *(f"synthetic {number}" for number in range(1, excerpt[0]))]
    labels: dict[str, tuple[Any, str]] = {
        "estimate": (ESTIMATES, "record, ensemble, and the ends of the ensemble's 5-95% band"),
        "quarter": (links.QUARTERS, "season"),
        "wind_component": (["eastward", "northward"], "component of the wind"),
        "outer_fifths": (links.OUTER_FIFTHS, "fifths in which the two variables lie"),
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
    names = ", ".join(match.record.quantity.names)
    return cf.provenance(f"Synthetic {names} against the record", "evaluate") | {
        KIND: "report",
        "time_step": str(setting.clock),
        "sites": int(results.usable.any(0).sum()),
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
