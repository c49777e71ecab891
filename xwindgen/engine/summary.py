"""A few readable lines about a model."""

import calendar
import dataclasses
import json

import numpy as np

from xwindgen.records.screening import Status
from xwindgen.store.model_format import SETTINGS, Model


class Text(str):
    """A string that shows as itself at a prompt or in a notebook."""

    def __repr__(self) -> str:
        return str(self)


def summarise(model: Model) -> str:
    family, steps = model.family, model.record_steps
    options = ", ".join(f"{k}={v!r}" for k, v in dataclasses.asdict(family.options).items())
    record = f"none; a step is {family.clock}"
    if len(steps):
        first, last = family.clock.stamps(steps[[0, -1]])
        record = f"{len(steps):,} steps of {family.clock}, {first} to {last}"
    for dim, count in json.loads(model.attrs[SETTINGS]).get("runs", {}).items():
        record = f"{count:,} runs along {dim!r}, each of {record}"
    status = model.sites["status"].values
    counts = {s.name.lower().replace("_", " "): np.count_nonzero(status == s) for s in Status}
    lines = [
        f"{family.name} model of {' and '.join(family.quantity.names)} ({options})",
        f"record: {record}",
        "sites: " + ", ".join(f"{count:,} {name}" for name, count in counts.items() if count),
    ]
    if family.is_seasonal and not model.shared["month_seen"].all():
        lines.append(f"months: {month_names(np.flatnonzero(model.shared['month_seen']))} only")
    for change in json.loads(model.attrs[SETTINGS]).get("perturbations", []):
        lines.append(f"perturbed: mean by {change['mean']}, spread by {change['spread']}")
    lines += family.describe(model.sizes, model.shared)
    lines += [f"warning: {concern}" for concern in family.concerns(model.shared)]
    return Text("\n  ".join(lines))


def month_names(months: np.ndarray) -> str:
    """Name months that count from 0."""
    return ", ".join(calendar.month_name[month + 1] for month in months.tolist())
