"""A few readable lines about a model or an ensemble. No value of an ensemble is computed."""

import calendar
import dataclasses
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xwindgen.records.axes import is_dates
from xwindgen.records.clock import Clock
from xwindgen.records.screening import Status
from xwindgen.store.ensemble import SEED
from xwindgen.store.kinds import UNFINISHED
from xwindgen.store.model_format import MODEL_ID, SETTINGS, Model


class Text(str):
    """A string that shows as itself at a prompt or in a notebook."""

    @classmethod
    def of(cls, lines: Iterable[str]) -> "Text":
        return cls("\n  ".join(lines))

    def __repr__(self) -> str:
        return str(self)


def model_lines(model: Model, brief: bool = False) -> list[str]:
    family, steps, settings = model.family, model.record_steps, json.loads(model.attrs[SETTINGS])
    options = ", ".join(f"{k}={v!r}" for k, v in dataclasses.asdict(family.options).items())
    record = f"none; a step is {family.clock}"
    if len(steps):
        record = period(family.clock, len(steps), family.clock.stamps(steps[[0, -1]]))
    for dim, count in settings.get("runs", {}).items():
        record = f"{count:,} runs along {dim!r}, each of {record}"
    title = f"{family.name} model of {in_words(family.quantity.names)}"
    if brief:
        return [title, f"record: {record}", *_perturbations(settings)]
    lines = [f"{title} ({options})", f"record: {record}", *_site_lines(model)]
    if family.is_seasonal and not model.shared["month_seen"].all():
        lines.append(f"months: {month_names(np.flatnonzero(model.shared['month_seen']))} only")
    lines += _perturbations(settings) + family.describe(model.sizes, model.shared)
    return lines + [f"warning: {concern}" for concern in family.concerns(model.shared)]


def _site_lines(model: Model) -> list[str]:
    """One for the model, and one for each variable whose sites fared otherwise."""
    quantity = model.family.quantity

    def outcomes(prefix: str) -> str:
        status = model.sites[f"{prefix}status"].values
        counts = {s.name.lower().replace("_", " "): np.count_nonzero(status == s) for s in Status}
        return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)

    overall = outcomes("")
    return [f"sites: {overall}"] + [
        f"sites of {in_words(part.names)}: {own}"
        for part, prefix in zip(quantity.parts, quantity.prefixes, strict=True)
        if (own := outcomes(prefix)) != overall
    ]


def _perturbations(settings: Mapping[str, Any]) -> list[str]:
    def words(statistic: str, by: Any) -> list[str]:
        if not isinstance(by, dict):
            return [f"{statistic} by {by}"]
        neutral = 0 if statistic == "shift" else 1
        return [f"{statistic} of {name} by {own}" for name, own in by.items() if own != neutral]

    return [
        "perturbed: " + (", ".join(w for item in change.items() for w in words(*item)) or "nothing")
        for change in settings.get("perturbations", [])
    ]


def ensemble_lines(ensemble: xr.Dataset, brief: bool = False) -> list[str]:
    """It may have been selected from or edited since it was simulated."""
    attrs, settings = ensemble.attrs, json.loads(ensemble.attrs[SETTINGS])
    simulated = [name for name in settings["quantity"]["names"] if name in ensemble]
    names = simulated or [str(name) for name in ensemble.data_vars]
    first = ensemble[names[0]] if names else xr.DataArray()
    times = [str(dim) for dim in first.dims if is_dates(ensemble.indexes.get(dim))]
    space = {str(d): n for d, n in first.sizes.items() if d not in ("realization", *times)}
    size = in_bytes(sum(variable.nbytes for variable in ensemble.values()))
    title = f"ensemble of {in_words(names)}: {counted(first.sizes.get('realization', 1), 'member')}"
    dates = [_dates(ensemble.indexes[time]) for time in times]
    source = f"the {settings['model']} model {attrs.get(MODEL_ID)}, with seed {attrs.get(SEED)}"
    if brief:
        return [
            f"{title}, {counted(math.prod(space.values()), 'site')}, {size}",
            *dates,
            f"from {source}",
        ]
    lines = [f"{title}, {size}", *(f"time: {text}" for text in dates), f"sites: {extent(space)}"]
    if chunks := first.chunks:
        shape = ", ".join(f"{dim}: {max(sizes):,}" for dim, sizes in first.chunksizes.items())
        lines.append(f"chunks: {math.prod(map(len, chunks)):,} for each variable ({shape})")
    lines += [f"from: {source}", *(f"history: {line}" for line in _history(attrs))]
    return lines + [f"warning: {attrs.get(UNFINISHED)}"] * (UNFINISHED in attrs)


def _history(attrs: Mapping[str, Any]) -> list[str]:
    return [line for line in str(attrs.get("history", "")).splitlines() if line]


def _dates(index: pd.Index) -> str:
    """Only the first stamps are converted, as millions of cftime's would take long."""
    try:
        return period(Clock.infer(index[:1000]), len(index), index)
    except ValueError:  # one step, or an uneven selection
        return counted(len(index), "step") + (f", {index[0]} to {index[-1]}" if len(index) else "")


def period(clock: Clock, steps: int, stamps: pd.Index) -> str:
    kind = f" ({stamps.calendar} calendar)" if isinstance(stamps, xr.CFTimeIndex) else ""
    return f"{steps:,} steps of {clock}, {stamps[0]} to {stamps[-1]}{kind}"


def extent(space: Mapping[str, int]) -> str:
    """Such as ``192 (lat: 12, lon: 16)``."""
    sizes = ", ".join(f"{dim}: {size:,}" for dim, size in space.items())
    return f"{math.prod(space.values()):,}" + f" ({sizes})" * bool(space)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def in_words(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]])) or "nothing"


def in_bytes(size: float) -> str:
    """Two or three digits, in powers of 1,000."""
    power = min(int(math.log10(max(size, 1) * 1.001) // 3), 5)
    value, unit = size / 1000**power, ("B", "kB", "MB", "GB", "TB", "PB")[power]
    return f"{value:,.{int(value < 10 and power > 0)}f} {unit}"


def month_names(months: np.ndarray) -> str:
    """Name months that count from 0."""
    return ", ".join(calendar.month_name[month + 1] for month in months.tolist())
