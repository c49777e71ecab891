"""Fill the gaps of a few neighbouring sites. Arrays are (..., site, variable, time)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xwindgen.blocks import Weighed
from xwindgen.margins.vectors import from_components, to_components
from xwindgen.models.parts.kriging.autoregression import Autoregression
from xwindgen.models.parts.kriging.scaling import Scaling
from xwindgen.records.clock import Clock
from xwindgen.records.screening import drop_impossible
from xwindgen.records.variables import Quantity


class Axis(NamedTuple):
    clock: Clock
    steps: np.ndarray


@dataclass(frozen=True)
class Law(Weighed):
    """What the model says of the sites that vary, which `sites` indexes."""

    sites: np.ndarray
    scaling: Scaling
    dynamics: Autoregression


@dataclass(frozen=True)
class Kriging:
    """Fills gaps for any model whose free runs have the record's covariances."""

    quantity: Quantity

    def learn(self, trial: np.ndarray, axis: Axis) -> Law | None:
        """The law of some members of a trial run, or None if no site varies."""
        sites = np.flatnonzero((np.ptp(trial, axis=(0, 3)) > 0).any(1))
        if not sites.size:
            return None
        values = _components(trial[:, sites], self.quantity)
        scaling = Scaling.fit(values, *axis)
        return Law(sites, scaling, Autoregression.fit(scaling.to_scores(values, *axis), axis.steps))

    def fill(
        self, record: np.ndarray, members: np.ndarray, law: Law | None, axis: Axis
    ) -> np.ndarray:
        """The `record` once for each of the freely simulated `members`, with its gaps filled."""
        record, members = record.copy(), members.copy()
        drop_impossible(record, self.quantity)
        if law is not None and np.isnan(given := record[law.sites]).any():
            free = members[:, law.sites]
            drawn = _conditioned(given[None], free, law, self.quantity, axis)
            halves = np.isnan(given).any(1, keepdims=True) & ~np.isnan(given).all(1, keepdims=True)
            if self.quantity.form == "polar" and (halves[:, 0] & (given[:, 0] != 0)).any():
                # A speed or a direction alone is no component. Once it has its other half, it
                # can bear on the gaps around it.
                completed = np.where(halves & np.isnan(given), drawn, given)
                drawn = _conditioned(completed, free, law, self.quantity, axis)
                drawn = np.where(halves, completed, drawn)
            members[:, law.sites] = drawn
        if self.quantity.form == "polar":
            members[:, :, 1][:, record[:, 0] == 0] = 0
        return np.where(np.isnan(record), members, record)


def _conditioned(
    records: np.ndarray, members: np.ndarray, law: Law, quantity: Quantity, axis: Axis
) -> np.ndarray:
    """`records` holds one for all members, or one for each."""
    observed = law.scaling.to_scores(_components(records, quantity), *axis)
    free = law.scaling.to_scores(_components(members, quantity), *axis)
    difference = observed - free
    if (missing := np.isnan(observed).any(0)).any():
        law.dynamics.fill(difference, missing, axis.steps)
    values = law.scaling.from_scores(free + difference, *axis)
    return np.stack([from_components(member, quantity) for member in values])


def _components(members: np.ndarray, quantity: Quantity) -> np.ndarray:
    if quantity.form != "polar":  # one component counts without the other
        return members
    return np.stack([to_components(member, quantity) for member in members])
