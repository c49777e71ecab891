"""Fill the gaps of a few neighbouring sites. Arrays are (..., site, variable, time)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xwindgen.blocks import Weighed
from xwindgen.margins.vectors import from_components, has_polar, to_components
from xwindgen.models.parts.kriging.autoregression import Autoregression
from xwindgen.models.parts.kriging.scaling import Scaling
from xwindgen.records.clock import Clock
from xwindgen.records.screening import drop_impossible
from xwindgen.records.variables import Quantity


class Axis(NamedTuple):
    clock: Clock
    steps: np.ndarray


class Held(NamedTuple):
    """The `sites` at which one vector or scalar varies, its `span` of variables, and its scores."""

    sites: np.ndarray
    span: slice
    scaling: Scaling


@dataclass(frozen=True)
class Law(Weighed):
    """What the model says of the series that vary."""

    parts: list[Held]
    dynamics: Autoregression


@dataclass(frozen=True)
class Kriging:
    """Fills gaps for any model whose free runs have the record's covariances.

    If it `is_driven`, the runs and the record follow the same covariates.
    """

    quantity: Quantity
    is_driven: bool = False

    def learn(self, trial: np.ndarray, axis: Axis) -> Law | None:
        """The law of some members of a trial run, or None if no site varies."""
        values, parts = _components(trial, self.quantity), []
        for span in self.quantity.spans:
            sites = np.flatnonzero((np.ptp(trial[:, :, span], axis=(0, 3)) > 0).any(1))
            if sites.size:
                parts.append(Held(sites, span, Scaling.fit(values[:, sites, span], *axis)))
        if not parts:
            return None
        scores = _scores(values, parts, axis)
        if self.is_driven:  # what they all share does not show in their differences
            scores -= scores.mean(0)
        return Law(parts, Autoregression.fit(scores, axis.steps))

    def fill(
        self, record: np.ndarray, members: np.ndarray, law: Law | None, axis: Axis
    ) -> np.ndarray:
        """The `record` once for each of the freely simulated `members`, with its gaps filled."""
        record, quantity = record.copy(), self.quantity
        drop_impossible(record, quantity)
        gaps, halves = np.isnan(record), np.zeros(record.shape, bool)
        pairs = zip(quantity.spans, quantity.parts, strict=True)
        speeds = [span.start for span, part in pairs if part.form == "polar"]
        for speed in speeds:
            halves[:, speed : speed + 2] = (gaps[:, speed] != gaps[:, speed + 1])[:, None]
        drawn = members.copy()
        if law is not None and any(gaps[part.sites, part.span].any() for part in law.parts):
            drawn = _conditioned(record[None], members, law, quantity, axis)
            if (halves[:, speeds] & (record[:, speeds] != 0)).any():
                # A speed or a direction alone is no component. Once it has its other half, it
                # can bear on the gaps around it.
                completed = np.where(halves & gaps, drawn, record)
                drawn = _conditioned(completed, members, law, quantity, axis)
                drawn = np.where(halves, completed, drawn)
        for speed in speeds:
            drawn[:, :, speed + 1][:, record[:, speed] == 0] = 0
        return np.where(gaps, drawn, record)


def _scores(values: np.ndarray, parts: list[Held], axis: Axis) -> np.ndarray:
    scores = [part.scaling.to_scores(values[:, part.sites, part.span], *axis) for part in parts]
    return np.concatenate(scores, -1)


def _conditioned(
    records: np.ndarray, members: np.ndarray, law: Law, quantity: Quantity, axis: Axis
) -> np.ndarray:
    """`records` holds one for all members, or one for each."""
    values = _components(members, quantity).copy()
    observed = _scores(_components(records, quantity), law.parts, axis)
    free = _scores(values, law.parts, axis)
    difference = observed - free
    if (missing := np.isnan(observed).any(0)).any():
        law.dynamics.fill(difference, missing, axis.steps)
    ends = np.cumsum([part.scaling.mean[..., 0].size for part in law.parts])
    for part, scores in zip(law.parts, np.split(free + difference, ends[:-1], -1), strict=True):
        values[:, part.sites, part.span] = part.scaling.from_scores(scores, *axis)
    return np.stack([from_components(member, quantity) for member in values])


def _components(members: np.ndarray, quantity: Quantity) -> np.ndarray:
    """Unlike a speed and a direction, one component counts without the other."""
    members = members.copy() if has_polar(quantity) else members
    for span, part in zip(quantity.spans, quantity.parts, strict=True):
        for member in members if part.form == "polar" else ():
            member[:, span] = to_components(member[:, span], part)
    return members
