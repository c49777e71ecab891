"""Tell the user what screening found in a record, with the remedy for each thing."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xwindgen._checks import listing
from xwindgen.margins.halves import FEWEST_WHOLE
from xwindgen.records.record import Record
from xwindgen.records.sampling import Coarse, Stuck
from xwindgen.records.screening import describe_impossible


@dataclass(frozen=True)
class Findings:
    """What was found in some tiles. Sites are numbered over the whole record.

    Attributes
    ----------
    given, impossible
        For each variable, how many values it had, and how many of those were dropped.
    halved
        The sites where a wind's two variables were hardly ever observed together.
    """

    given: np.ndarray
    impossible: np.ndarray
    stuck: list[Stuck]
    coarse: list[Coarse]
    halved: list[int]

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, name) + getattr(other, name) for name in vars(self)))

    def messages(self, record: Record) -> list[str]:
        found = [
            describe_impossible(record.quantity, self.given, self.impossible),
            _stuck(self.stuck, record),
            _coarse([site for site in self.coarse if site.throughout], record),
            _coarse([site for site in self.coarse if not site.throughout], record),
            _halved(self.halved, record),
        ]
        return [message for message in found if message]


def _labels(site: int, record: Record) -> dict[str, object]:
    """What selects a site with `loc`."""
    indices = np.unravel_index(site, record.weights.shape)
    return {
        dim: record.coords[dim].values.item(index) if dim in record.coords else int(index)
        for dim, index in zip(record.space, indices, strict=True)
    }


def _period(first: int, last: int, record: Record) -> dict[str, object]:
    """What selects the times from `first` to `last`, as far as they lie in one of any runs."""
    where: dict[str, object] = {}
    if runs := record.clock.runs:
        row = (first + last) // 2 // runs.length
        where[runs.dim] = runs.labels[row]
        first, last = (np.array([first, last]) - row * runs.length).clip(0, runs.length - 1)
    return where | {record.time: slice(*map(str, record.clock.stamps(record.steps[[first, last]])))}


def _sites(sites: list[int], record: Record) -> str:
    example = f", such as {_labels(sites[0], record)}," if record.space else ""
    return f"{len(sites):,} site(s){example}"


def _stuck(runs: list[Stuck], record: Record) -> str:
    if not runs:
        return ""
    run = max(runs)
    name = record.quantity.names[run.variable]
    where = _labels(run.site, record) | _period(run.first, run.last, record)
    others = f" Of {len(runs):,} series with such a run, this has the longest." * (len(runs) > 1)
    return (
        f"{name!r} stays at {run.value:g} for {run.length:,} values in a row, as from a stuck "
        f"sensor, and they were taken for weather.{others} To leave them out, fit again after "
        f"record[{name!r}].loc[{where}] = np.nan".replace(", None)", ")")
    )


def _coarse(sites: list[Coarse], record: Record) -> str:
    if not sites:
        return ""
    stride = sites[0].stride
    outcome = (
        "Their memory from step to step is unknown, so they were not fitted (status 6)."
        if sites[0].throughout
        else "That is so for part of their record, and their memory may come out too short."
    )
    return (
        f"{_sites([site.site for site in sites], record)} report on a coarser step than the "
        f"record's {record.clock}: every {stride} steps. {outcome} Fit on the coarser step, "
        f"as with .isel({record.time}=slice(first, None, {stride})), or interpolate them first."
    )


def _halved(sites: list[int], record: Record) -> str:
    if not sites:
        return ""
    return (
        f"{_sites(sites, record)} have fewer than {FEWEST_WHOLE} steps with both of "
        f"{listing(record.quantity.names)}, and were not fitted. Fit the one that they have on "
        "its own, with variables=."
    )
