"""Read one tile for a fit, and set aside what cannot be fitted, variable by variable."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xwindgen.blocks import Arrays, Tile, Weighed, stack_variables, with_prefix
from xwindgen.engine.findings import Findings
from xwindgen.margins.change import describe_climate
from xwindgen.margins.halves import complete_halves
from xwindgen.margins.vectors import to_components
from xwindgen.models.base import Family
from xwindgen.records.accumulations import require_not_accumulated
from xwindgen.records.sampling import find_coarse, find_stuck
from xwindgen.records.screening import Status, require_plausible, screen, site_status


@dataclass(frozen=True)
class Screened(Weighed):
    """A tile's usable sites, the engine's own parameters for all its sites, and what was seen.

    `months` (part, month) says which have data.
    """

    tile: Tile | None
    common: Arrays
    findings: Findings
    months: np.ndarray

    def notes(self) -> tuple[Findings, np.ndarray]:
        return self.findings, self.months


def screen_tile(
    family: Family[Any], steps: np.ndarray, ids: np.ndarray, weights: np.ndarray, *blocks: Any
) -> Screened:
    """A site is usable if any part of the quantity is. Its other parts become NaN."""
    quantity, ids, weights = family.quantity, np.ravel(ids), np.ravel(weights)
    values, months = stack_variables(blocks), family.clock.month(steps)
    none = np.zeros(len(blocks), int)
    findings, constant = Findings(none, none, [], [], []), np.full_like(values[..., 0], np.nan)
    common, statuses, seen = {"site_id": ids, "constant_value": constant}, [], []
    for part, (prefix, span) in enumerate(zip(quantity.prefixes, quantity.spans, strict=True)):
        own = values[:, span]
        status, found = _read(family, part, own, steps, ids)
        constant[status == Status.CONSTANT, span] = np.fmax.reduce(
            own[status == Status.CONSTANT], -1
        )
        climate = describe_climate(own, months)
        climate["monthly_mean"][status != Status.FITTED] = own[status != Status.FITTED] = np.nan
        common |= with_prefix(climate | {"status": status}, prefix)
        findings += found
        statuses.append(status)
        seen.append(np.bincount(months[np.isfinite(own[:, 0]).any(0)], minlength=12) > 0)
    best = Status.FITTED, Status.CONSTANT
    status = np.select([np.equal(statuses, s).any(0) for s in best], best, np.max(statuses, 0))
    common["status"], usable = status.astype(np.int8), status == Status.FITTED
    tile = Tile(values[usable], ids[usable], weights[usable]) if usable.any() else None
    return Screened(tile, common, findings, np.array(seen))


def _read(
    family: Family[Any], part: int, values: np.ndarray, steps: np.ndarray, ids: np.ndarray
) -> tuple[np.ndarray, Findings]:
    """Turn a part's `values` into components. Gives each site's status, and what to tell."""
    quantity, span, clock = family.quantity.parts[part], family.quantity.spans[part], family.clock
    given, impossible = np.zeros((2, len(family.quantity.names)), int)
    given[span] = np.count_nonzero(~np.isnan(values), axis=(0, 2))
    impossible[span] = screen(values, quantity)
    require_plausible(values, quantity, family.keeps_zeros)
    if quantity.form == "scalar":
        require_not_accumulated(values[:, 0], quantity.names[0], clock, steps)
    stuck = find_stuck(values, quantity, clock, steps)
    halved = complete_halves(values, quantity, clock, steps)
    values[...] = to_components(values, quantity)
    status = site_status(values, family.min_steps)
    status[halved & (status != Status.EMPTY)] = Status.TOO_SHORT  # its calms alone are left
    coarse = [found for found in find_coarse(values, steps) if status[found.site] == Status.FITTED]
    status[[found.site for found in coarse if found.throughout]] = Status.COARSER_STEP
    stuck = [
        run._replace(site=ids[run.site], variable=span.start + run.variable)
        for run in stuck
        if status[run.site] == Status.FITTED
    ]
    coarse = [found._replace(site=ids[found.site]) for found in coarse]
    return status, Findings(given, impossible, stuck, coarse, ids[halved].tolist())
