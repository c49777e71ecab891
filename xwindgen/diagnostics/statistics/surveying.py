"""The first look at the values: where each variable is present, and what the record says of it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xwindgen.blocks import Weighed, stack_variables
from xwindgen.diagnostics.statistics.arithmetic import quiet
from xwindgen.diagnostics.statistics.pieces import Piece
from xwindgen.diagnostics.statistics.scalars import Climate
from xwindgen.diagnostics.statistics.series import SLOTS, Dates, Setting
from xwindgen.kernels.summaries import group_sums
from xwindgen.margins.vectors import to_components
from xwindgen.models.joint import kinds
from xwindgen.records.screening import drop_impossible
from xwindgen.records.variables import Quantity

FEWEST_VALUES = 8
_DARK = 0.001  # of a site's mean, which allows for a sensor's noise

Conclusion = tuple[np.ndarray, Climate, np.ndarray]  # the usable sites, climate and evidence


@dataclass(frozen=True)
class Survey(Weighed):
    """One variable of one tile, over some pieces of the record. All but `usable` are of scalars.

    Attributes
    ----------
    sums
        (2, site, slot): the sum of the values above zero, and the count of all.
    evidence
        For `kinds.choose`.
    """

    usable: np.ndarray
    sums: np.ndarray
    evidence: np.ndarray

    def __add__(self, other: "Survey") -> "Survey":
        return Survey(
            self.usable | other.usable, self.sums + other.sums, self.evidence + other.evidence
        )


@quiet
def load(quantity: Quantity, screen: bool, *blocks: Any) -> np.ndarray:
    """Blocks of (*space, time) of a wind or a scalar as (site, component, time).

    The record is screened as it is for a fit. An ensemble is not: its faults should show. A speed
    and a direction stay as they are, so that each counts where the other is missing.
    """
    values = stack_variables(blocks)
    if screen:
        drop_impossible(values, quantity)
    if not np.isfinite(values).all():
        values[np.isinf(values)] = np.nan
        if quantity.form == "components":
            values = to_components(values, quantity)
    if quantity.form == "polar":
        values[:, 1][values[:, 0] == 0] = 0  # a calm needs no direction
    return values


def has_values(components: np.ndarray) -> np.ndarray:
    gaps = np.isnan(components[:, 0])
    missing = gaps.sum(-1) if gaps.any() else np.zeros(len(gaps))
    return gaps.shape[-1] - missing >= FEWEST_VALUES


def opens_whole(quantity: Quantity, screen: bool, *blocks: Any) -> bool:
    """Whether the first steps of some blocks are enough to use each site, and have no gap."""
    values = load(quantity, screen, *blocks)
    return values.shape[-1] >= FEWEST_VALUES and not np.isnan(values).any()


def coverage(components: np.ndarray) -> np.ndarray:
    """How many sites have a value at each time."""
    return (~np.isnan(components[:, 0])).sum(0, np.int32)


def survey(components: np.ndarray, piece: Piece, setting: Setting) -> Survey:
    if setting.quantity.form != "scalar":
        return _bare(has_values(components))
    values, dates = components[:, 0], Dates(piece, setting.clock)
    sums = group_sums(np.maximum(values, 0), dates.slots, SLOTS)
    return Survey(has_values(components), sums, kinds.evidence(values, piece.clock, dates.steps))


@quiet
def conclude(found: Survey, theirs: np.ndarray) -> Conclusion:
    """`theirs` are the ensemble's sites."""
    total, count = found.sums
    mean = total.sum(-1) / count.sum(-1)
    dark = (total / count <= _DARK * mean[:, None]) & (count >= FEWEST_VALUES)
    return found.usable & theirs, Climate(mean, dark), found.evidence


def of_whole_wind(sites: int) -> Conclusion:
    return conclude(_bare(np.ones(sites, bool)), np.ones(sites, bool))


def _bare(usable: np.ndarray) -> Survey:
    return Survey(usable, np.zeros((2, len(usable), 0)), np.zeros(0))


def with_kind(setting: Setting, chosen: str | None, evidence: np.ndarray) -> Setting:
    """Class a scalar as a fit would."""
    if setting.quantity.form != "scalar":
        return setting
    choice = kinds.choose(setting.quantity, chosen, evidence, setting.clock)
    return replace(setting, kind=choice.kind, whole=choice.whole or np.inf)
