"""Say how a Dataset would be read as a record. Its values are not read."""

from contextlib import suppress
from dataclasses import dataclass

import xarray as xr

from xwindgen.engine.runs import record_to_fit
from xwindgen.engine.summary import counted, extent, in_bytes, in_words, period
from xwindgen.records.axes import is_dates, is_member
from xwindgen.records.clock import to_runs
from xwindgen.records.places import cartesian
from xwindgen.records.record import Record
from xwindgen.records.tidying import tidy
from xwindgen.records.variables import Quantity, Selection, find_quantity

_FORMS = {
    "components": "a wind's components",
    "polar": "a wind's speed and direction",
    "speed": "a wind's speed",
    "direction": "a wind's direction",
    "scalar": "a scalar",
}


@dataclass(frozen=True)
class Recognised:
    """Lines for the user, and the record that they describe, unless it cannot be fitted."""

    lines: list[str]
    record: Record | None = None


def recognise(dataset: xr.Dataset, variables: Selection = None) -> Recognised:
    """Without `variables`, the record is that of its one wind, or else of its first variable."""
    lines = [f"record of {in_bytes(dataset.nbytes)}"]
    try:
        dataset = tidy(dataset)
        names = _series(dataset)
        lines += [f"{name}: {_meaning(dataset, name)}" for name in names]
        try:
            quantity = find_quantity(dataset, variables)
            lines.append(f"fit takes: {_parts(quantity)}")
        except ValueError as error:
            if variables is not None or not names:
                raise
            lines.append(f"fit needs variables: {error}")
            variables = _first_part(dataset, names)
            quantity = find_quantity(dataset, variables)
        array = dataset[quantity.names[0]]
        runs = next((str(dim) for dim in array.dims if is_member(dim, array[dim].variable)), None)
        record = record_to_fit(dataset, variables, runs)
    except (TypeError, ValueError) as error:
        return Recognised([*lines, f"cannot be fitted as it is: {error}"])
    return Recognised(lines + _axes(record), record)


def _series(dataset: xr.Dataset) -> list[str]:
    """The numeric variables along time, or all of them if there is no time."""
    numeric = {str(name): v for name, v in dataset.items() if v.dtype.kind in "fiu" and v.ndim}
    dated = [name for name, v in numeric.items() if any(map(is_dates, v.indexes.values()))]
    return dated or list(numeric)


def _meaning(dataset: xr.Dataset, name: str) -> str:
    attrs = find_quantity(dataset, name).attrs[0]
    units = attrs.get("units", "no units") + " (assumed)" * (
        "units" in attrs and "units" not in dataset[name].attrs
    )
    return f"{attrs.get('standard_name', 'no standard name')}, {units}"


def _parts(quantity: Quantity) -> str:
    return "; ".join(f"{in_words(part.names)} as {_FORMS[part.form]}" for part in quantity.parts)


def _first_part(dataset: xr.Dataset, names: list[str]) -> list[str]:
    most = max(dataset[name].ndim for name in names)
    names = [name for name in names if dataset[name].ndim == most]
    with suppress(ValueError):
        quantity = find_quantity(dataset, names)
        return list(quantity.parts[quantity.lead].names)
    return names[:1]


def _axes(record: Record) -> list[str]:
    clock, steps = record.clock, record.clock.first_run(record.steps)
    time = period(clock, len(steps), clock.stamps(steps[[0, -1]]))
    if missing := int(steps[-1] - steps[0]) + 1 - len(steps):
        time += f", less {counted(missing, 'step')} in {counted(len(to_runs(steps)) - 1, 'gap')}"
    sizes = dict(zip(record.space, record.weights.shape, strict=True))
    unplaced = record.weights.size > 1 and cartesian(record.coords, sizes) is None
    lines = [f"time: {time}", f"sites: {extent(sizes)}" + ", with no known positions" * unplaced]
    if runs := clock.runs:
        lines.append(
            f"members: {len(runs):,} along {runs.dim!r}. Select one, or fit all with "
            f"runs={runs.dim!r} (--runs {runs.dim})"
        )
    return lines
