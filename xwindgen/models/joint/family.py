"""A model of several variables, or of one scalar: their margins around a model of latent series.

The variables fall into parts, each a wind vector or a scalar. The parts share all that sites
share, and each has per-site parameters of its own, under its prefix. To the family inside, a part
is just more sites.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import getitem
from typing import Any

import numpy as np

from xwindgen.blocks import (
    Arrays,
    Deferred,
    Parameter,
    Period,
    Tile,
    Tiles,
    Weighed,
    own_arrays,
    require_sizes,
    select_sites,
    with_prefix,
)
from xwindgen.kernels.noise import Noise
from xwindgen.margins import clear_sky
from xwindgen.margins.vectors import magnitude
from xwindgen.models.base import Family, Observed
from xwindgen.models.joint import kinds
from xwindgen.models.joint.kinds import Choices
from xwindgen.models.joint.margins import OWN_DIMS, Latent, Margin, Margins
from xwindgen.models.joint.orders import find_orders
from xwindgen.models.parts.kriging.patch import Kriging
from xwindgen.models.parts.recent import read_recent
from xwindgen.models.wrapping import Wrapping
from xwindgen.records.clock import Clock
from xwindgen.records.record import Record
from xwindgen.records.screening import is_simulated


def with_margins(family: Family[Any], record: Record) -> Family[Any]:
    """The family to fit: `family` itself for one wind, or if it has margins of its own."""
    if "joint" in family.forms and not record.quantity.is_wind:
        return JointFamily(family, record.margins)
    if record.margins:
        raise ValueError(
            f"The {family.name!r} model has margins of its own. Give the variable's name alone, "
            "or fit the 'regional' model."
        )
    return family


@dataclass(frozen=True)
class _Split(Weighed):
    """A tile's margins, and the `rows` of it that have each part."""

    margins: Arrays
    rows: list[np.ndarray]


class JointFamily(Wrapping):
    """`chosen` has the margins that the user chose for a fit, by variable."""

    forms = ("scalar", "joint")
    has_margins = True

    def __init__(self, inner: Family[Any], chosen: Mapping[str, str] | None = None) -> None:
        super().__init__(inner)
        self._chosen, self._prefixes = chosen or {}, inner.quantity.prefixes

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        inside = self.inner.parameters
        own = {name: p for name, p in inside.items() if p.per_site} | Margin.layout()
        found = {name: p for name, p in inside.items() if not p.per_site} | Choices.layout()
        for prefix in self._prefixes:
            for name, parameter in own.items():
                dims = tuple(prefix * (dim in OWN_DIMS) + dim for dim in parameter.dims)
                found[prefix + name] = parameter._replace(dims=dims)
        return found

    def fit(self, tiles: Tiles, steps: Deferred) -> tuple[Tiles, Deferred]:
        choices = tiles.once(self._choose, tiles.sum(self._evidence, steps))
        both = tiles.map(self._split, choices, steps)
        parts = [both.map(getitem, 1 + part) for part in range(len(self._prefixes))]
        fitted, shared = self.inner.fit_together(parts, steps)
        sites = both.map(getitem, 0).gather(fitted).map(self._joined)
        return sites, tiles.once(_shared, shared, choices)

    def _evidence(self, tile: Tile, steps: np.ndarray) -> np.ndarray:
        speeds = (magnitude(tile.values[:, span]) for span in self.quantity.spans)
        found = [kinds.evidence(speed, self.clock, steps) for speed in speeds]
        return np.vstack([*found, np.full_like(found[0], len(tile.ids))])

    def _choose(self, evidence: np.ndarray) -> Choices:
        return Choices.of(self.quantity, self._chosen, evidence[:-1], evidence[-1, 0], self.clock)

    def _split(self, tile: Tile, choices: Choices, steps: np.ndarray) -> tuple[Any, ...]:
        """The `_Split`, and then each part's tile of latent series, or None."""
        margins = Margins.fit(self.quantity, tile.values, choices.listed(), self.clock, steps)
        latent = margins.draw_latent(tile.values, self.clock, steps)
        rows = [~np.isnan(tile.values[:, span.start]).all(1) for span in self.quantity.spans]
        arrays: Arrays = {}
        for prefix, margin in zip(self._prefixes, margins.parts, strict=True):
            arrays |= with_prefix(margin.arrays(), prefix)
        parts = [self._part(tile, latent, part, held) for part, held in enumerate(rows)]
        for part, (latents, margin) in enumerate(zip(parts, margins.parts, strict=True)):
            if latents and margin.clear_sky.size:
                parts[part] = replace(latents, clear_sky=margin.clear_sky[rows[part]])
        return _Split(arrays, rows), *parts

    def _part(self, tile: Tile, latent: Latent, part: int, rows: np.ndarray) -> Tile | None:
        if not rows.any():
            return None
        span, weights = self.quantity.spans[part], tile.weights[rows]
        idle = weights @ latent.idle[rows, span.start]
        return Tile(latent.values[rows, span], self._ids(tile.ids[rows], part), weights, idle)

    def _ids(self, ids: np.ndarray, part: int) -> np.ndarray:
        """Each part of a site draws noise of its own."""
        return ids * len(self._prefixes) + part

    def _joined(self, items: tuple[Any, ...]) -> Arrays:
        split, *fitted = items
        sites = dict(split.margins)
        for prefix, rows, arrays in zip(self._prefixes, split.rows, fitted, strict=True):
            for name, array in (arrays or {}).items():
                blank = np.nan if array.dtype.kind == "f" else 0
                sites[prefix + name] = np.full((len(rows), *array.shape[1:]), blank, array.dtype)
                sites[prefix + name][rows] = array
        return sites

    def check(self, sizes: Mapping[str, int], shared: Arrays) -> None:
        Choices.check({**sizes, "parts": len(self._prefixes)}, shared)
        for prefix, part in zip(self._prefixes, self.quantity.parts, strict=True):
            own = {**sizes, **{dim: sizes[prefix + dim] for dim in OWN_DIMS}}
            require_sizes(own, component=len(part.names))
            Margin.check(own, shared)
            if own["clear_sky_date"] or own["clear_sky_slot"]:
                slots = clear_sky.slot_count(self.clock)
                require_sizes(own, clear_sky_date=clear_sky.DATES, clear_sky_slot=slots)
            if own["margin_knot"] == 1:
                raise ValueError("its 'margin_table' has only one knot")
            self.inner.check(own, shared)

    def _fitted(self, sites: Arrays) -> Iterator[tuple[int, np.ndarray, Arrays]]:
        """For each part that some of the `sites` have: its number, those rows, and their arrays."""
        for part, prefix in enumerate(self._prefixes):
            own = own_arrays(sites, prefix) | {"site_id": self._ids(sites["site_id"], part)}
            if (rows := is_simulated(own["status"])).any():
                yield part, rows, own if rows.all() else select_sites(own, rows)

    def render(
        self,
        sites: Arrays,
        shared: Arrays,
        period: Period,
        noises: Sequence[Noise],
        drivers: Sequence[Arrays],
        state: None,
    ) -> tuple[Sequence[np.ndarray], None]:
        """A part that a site lacks is 0."""
        shape = len(noises), len(sites["site_id"]), len(self.quantity.names), len(period.steps)
        members, spans = np.zeros(shape, np.float32), self.quantity.spans
        for part, rows, own in self._fitted(sites):
            if "initial_steps" in shared:
                own["initial_components"] = sites["initial_latent"][rows, spans[part]]
                own = self.inner.start_sites(own, shared, period.clock, noises)[0]
            made = self.inner.render(own, shared, period, noises, drivers, None)[0]
            for values, latent in zip(members, made, strict=True):
                values[rows, spans[part]] = latent
        Margins.read(self.quantity, sites).restore(members, period.clock, period.steps)
        return list(members), None

    def constrain(
        self, sites: Arrays, values: np.ndarray, period: Period, fixed: np.ndarray | None = None
    ) -> None:
        Margins.read(self.quantity, sites).constrain(values, period.clock, period.steps, fixed)

    def decode(self, tiles: Tiles, shared: Arrays, steps: Deferred) -> tuple[Tiles, Deferred]:
        return tiles, self.inner.decode(self._observed(tiles, steps), shared, steps)[1]

    def one_step(self, tiles: Tiles, shared: Arrays, steps: Deferred) -> tuple[Tiles, Deferred]:
        return tiles, self.inner.one_step(self._observed(tiles, steps), shared, steps)[1]

    def _observed(self, tiles: Tiles, steps: Deferred) -> Tiles:
        return self._flattened(tiles.map(self._observed_parts, steps))

    def _flattened(self, tiles: Tiles) -> Tiles:
        """From items that map parts to something, those of each part in turn."""
        first, *others = (tiles.map(dict.get, part) for part in range(len(self._prefixes)))
        return first.chain(others)

    def _observed_parts(self, observed: Observed, steps: np.ndarray) -> dict[int, Observed]:
        tile, sites = observed.tile, observed.sites
        values = self._where_fitted(sites, tile.values)
        latent = Margins.read(self.quantity, sites).draw_latent(values, self.clock, steps)
        tiles = (
            (p, self._part(tile, latent, p, rows), own) for p, rows, own in self._fitted(sites)
        )
        return {part: Observed(tile, own) for part, tile, own in tiles if tile}

    def _where_fitted(self, sites: Arrays, values: np.ndarray) -> np.ndarray:
        found, spans = np.full_like(values, np.nan), self.quantity.spans
        for part, rows, _ in self._fitted(sites):
            found[rows, spans[part]] = values[rows, spans[part]]
        return found

    def joint_sites(self, shared: Arrays) -> int:
        return int(Choices.read(shared).site_count)

    def assimilate(self, tiles: Tiles, shared: Arrays, clock: Clock) -> Deferred | None:
        parts = self._flattened(tiles.map(self._initial_parts, shared, clock))
        return self.inner.assimilate(parts, shared, clock)

    def _initial_parts(self, sites: Arrays, shared: Arrays, clock: Clock) -> dict[int, Arrays]:
        latent, spans = self._initial_latent(sites, shared, clock), self.quantity.spans
        return {
            part: own | {"initial_components": latent[rows, spans[part]]}
            for part, rows, own in self._fitted(sites)
        }

    def _initial_latent(self, sites: Arrays, shared: Arrays, clock: Clock) -> np.ndarray:
        values, _, steps = read_recent(self.quantity, sites, shared, clock, shared["initial_steps"])
        margins = Margins.read(self.quantity, sites)
        return margins.to_latent(self._where_fitted(sites, values), clock, steps).values

    def start_sites(
        self, sites: Arrays, shared: Arrays, clock: Clock, noises: Sequence[Noise]
    ) -> tuple[Arrays, None]:
        return sites | {"initial_latent": self._initial_latent(sites, shared, clock)}, None

    def gap_filler(self) -> Kriging:
        return self.inner.gap_filler()

    def describe(self, sizes: Mapping[str, int], shared: Arrays) -> list[str]:
        parts, orders, lines = self.quantity.parts, find_orders(self.quantity), []
        for index, (part, choice) in enumerate(
            zip(parts, Choices.read(shared).listed(), strict=True)
        ):
            margin = "wind" if part.is_wind else str(choice)
            if index in orders and choice.kind in kinds.ORDERED:
                sign, (base, *_) = orders[index]
                side = "above" if sign > 0 else "below"
                margin += f"; {side} {'/'.join(parts[base].names)} where the record is"
            lines.append(f"margin of {' and '.join(part.names)}: {margin}")
        if shared["margin_kind"][self.quantity.lead] != kinds.Kind.PLAIN:
            shared = shared | {"regime_mean": np.nan * shared["regime_mean"]}  # they are latent
        return [*lines, *self.inner.describe(sizes, shared)]


def _shared(shared: Arrays, choices: Choices) -> Arrays:
    return shared | choices.arrays()
