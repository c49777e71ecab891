"""Between a record's variables and the latent series that the model inside sees.

Latent series have no bounds, no piles, no night and no order to keep. Values are (site, component,
time), with the components of all parts, and NaN wherever a site lacks a part.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from xwindgen.blocks import Arrays, own_arrays
from xwindgen.kernels.lookup import look_up
from xwindgen.margins import clear_sky, piles
from xwindgen.margins.cycles import Harmonics
from xwindgen.margins.hidden import draw_hidden
from xwindgen.margins.quantiles import floor_of, undo_table
from xwindgen.margins.vectors import magnitude
from xwindgen.models.joint import shear
from xwindgen.models.joint.kinds import ORDERED, Choice, Kind
from xwindgen.models.joint.orders import Order, find_orders, is_kept
from xwindgen.models.parts.declaring import Dim, Stored, stored
from xwindgen.records.clock import Clock
from xwindgen.records.variables import Quantity

_END = Dim("end", 2)
_LARGEST = np.finfo(np.float32).max
_NAN = np.float32(np.nan)
OWN_DIMS = ("component", "margin_knot", "clear_sky_date", "clear_sky_slot")


@dataclass(frozen=True, kw_only=True)
class Margin(Stored):
    """One part's. Its measure is its excess over its base if it has one, and else its value."""

    per_site = True
    margin_bounds: np.ndarray = stored("lowest and highest possible value", _END)
    margin_base: np.ndarray = stored("1 + the variable that this one is measured from, or 0")
    margin_span: np.ndarray = stored("range of latent values in margin_table", _END)
    margin_table: np.ndarray = stored("measure at evenly spaced latent values", Dim("margin_knot"))
    margin_pile: np.ndarray = stored("1 if latent values beyond that end are at the bound", _END)
    margin_grain: np.ndarray = stored("step that the record's values are rounded to, or 0")
    shear_link: np.ndarray = stored(
        "factor on the leading wind, and the constant in the unit of departures; or 0",
        Dim("link", shear.LINK),
    )
    clear_sky: np.ndarray = stored(
        "most sunshine in the record", Dim("clear_sky_date"), Dim("clear_sky_slot")
    )

    @property
    def limits(self) -> np.ndarray:
        """The bounds (2, site, 1) of the measure."""
        based = self.margin_base[:, None] > 0
        return np.where(based, np.array([0, _LARGEST], "f4"), self.margin_bounds).T[..., None]


class Latent(NamedTuple):
    """`values`, with piles at their expected scores, and for each the `side` of its pile or 0.

    `idle` says where a value is NaN by nature.
    """

    values: np.ndarray
    side: np.ndarray
    idle: np.ndarray


@dataclass(frozen=True)
class Margins:
    """Those of all the parts of a `quantity`, at some sites."""

    quantity: Quantity
    parts: list[Margin]

    @classmethod
    def read(cls, quantity: Quantity, sites: Arrays) -> Self:
        return cls(quantity, [Margin.read(own_arrays(sites, p)) for p in quantity.prefixes])

    @classmethod
    def fit(
        cls,
        quantity: Quantity,
        values: np.ndarray,
        choices: Sequence[Choice],
        clock: Clock,
        steps: np.ndarray,
    ) -> Self:
        speeds, orders = _speeds(values, quantity), find_orders(quantity)
        fitted = [
            _fit(speeds, part, choice, orders.get(part), clock, steps)
            for part, choice in enumerate(choices)
        ]
        margins = cls(quantity, fitted)
        for span, lead, margin in margins._winds():
            margin.shear_link[:] = shear.fit_link(values[:, span], values[:, lead])
        return margins

    def _winds(self) -> Iterator[tuple[slice, slice, Margin]]:
        """For each wind that may be tied: its components, the leading one's, and its margin."""
        spans = self.quantity.spans
        for part in shear.followers(self.quantity):
            yield spans[part], spans[self.quantity.lead], self.parts[part]

    def _scalars(self) -> Iterator[tuple[int, Margin, int]]:
        """Each scalar's component, margin and sign of order or 0. Bases come first."""
        orders, spans = find_orders(self.quantity), self.quantity.spans
        for part in [*(part for part in range(len(spans)) if part not in orders), *orders]:
            if spans[part].stop - spans[part].start == 1:
                yield (
                    spans[part].start,
                    self.parts[part],
                    orders[part].sign if part in orders else 0,
                )

    def _base(self, values: np.ndarray, margin: Margin) -> np.ndarray:
        """The value (site, time) that a part is measured from, or NaN."""
        base = np.full_like(values[:, 0], _NAN)
        for part, span in enumerate(self.quantity.spans):
            if (rows := margin.margin_base == part + 1).any():
                base[rows] = magnitude(values[rows, span])
        return base

    def to_latent(self, values: np.ndarray, clock: Clock, steps: np.ndarray) -> Latent:
        """Each site and step on its own."""
        found = Latent(values.copy(), np.zeros(values.shape, np.int8), np.zeros(values.shape, bool))
        for component, margin, sign in self._scalars():
            measure = values[:, component]
            if sign:
                excess = _excess(measure, self._base(values, margin), sign)
                measure = np.where(margin.margin_base[:, None] > 0, excess, measure)
            if margin.clear_sky.size:
                most = clear_sky.daylight(margin.clear_sky, clock, steps)
                found.idle[:, component] = np.isnan(most) & ~np.isnan(measure)
                measure = measure / most
            if margin.margin_table.size:
                measure, found.side[:, component] = _scores(measure, margin, steps)
            found.values[:, component] = measure
        for span, lead, margin in self._winds():
            found.values[:, span] = shear.to_departures(
                values[:, span], values[:, lead], margin.shear_link
            )
        return found

    def draw_latent(self, values: np.ndarray, clock: Clock, steps: np.ndarray) -> Latent:
        """Like `to_latent`, with piles spread out as the weather around them suggests."""
        latent, ends = self.to_latent(values, clock, steps), np.zeros((*values.shape[:2], 2))
        for component, margin, _ in self._scalars():
            ends[:, component] = margin.margin_span
        held = ~np.isnan(latent.values).all(-1)
        if latent.side.any():
            series = latent.values[held]
            basis = Harmonics.supported_by(clock, steps).basis(clock.phase(steps))
            draw_hidden(series, latent.side[held], ends[held], basis, steps)
            latent.values[held] = series
        return latent

    def restore(self, members: np.ndarray, clock: Clock, steps: np.ndarray) -> None:
        """Turn each member's latent values into the variables, in place."""
        for (span, lead, margin), values in product(self._winds(), members):
            values[:, span] = shear.from_departures(
                values[:, span], values[:, lead], margin.shear_link
            )
        for component, margin, sign in self._scalars():
            if margin.clear_sky.size:
                most = clear_sky.possible(margin.clear_sky, clock, steps)
                members[:, :, component] = members[:, :, component].clip(0, 1) * most
            for values in members if margin.margin_table.size else ():
                measure = _measures(values[:, component], margin)
                if sign:
                    based = self._base(values, margin) + sign * measure
                    based = based.clip(*margin.margin_bounds.T[..., None])
                    measure = np.where(margin.margin_base[:, None] > 0, based, measure)
                values[:, component] = measure

    def constrain(
        self, values: np.ndarray, clock: Clock, steps: np.ndarray, fixed: np.ndarray | None = None
    ) -> None:
        """Bring changed `values` back within their bounds and orders, in place.

        Given those that are `fixed`, the others also stay under the clear sky.
        """
        free = np.ones((1, values.shape[1], 1), bool) if fixed is None else ~fixed
        for component, margin, sign in self._scalars():
            series, (low, high) = values[:, component], margin.margin_bounds.T[..., None]
            if margin.clear_sky.size and fixed is not None:
                high = clear_sky.possible(margin.clear_sky, clock, steps)
            np.clip(series, low, high, out=series, where=free[:, component])
            if sign and fixed is not None:  # a base gives way to what was observed
                self._give_way(values, margin, component, sign, fixed)
        for component, margin, sign in self._scalars():
            if sign:
                series, further = values[:, component], np.fmax if sign > 0 else np.fmin
                held = free[:, component] & ~np.isnan(series)
                further(series, self._base(values, margin), out=series, where=held)

    def _give_way(
        self, values: np.ndarray, margin: Margin, component: int, sign: int, fixed: np.ndarray
    ) -> None:
        base, bound = self._base(values, margin), values[:, component]
        broken = fixed[:, component] & (sign * (bound - base) < 0)
        for part, span in enumerate(self.quantity.spans):
            where = broken & (margin.margin_base == part + 1)[:, None] & ~fixed[:, span].any(1)
            own = values[:, span].swapaxes(0, 1)
            own[:, where] = (
                own[:, where] * (bound[where] / base[where]) if len(own) > 1 else bound[where]
            )


def _speeds(values: np.ndarray, quantity: Quantity) -> list[np.ndarray]:
    return [magnitude(values[:, span]) for span in quantity.spans]


def _excess(own: np.ndarray, base: np.ndarray, sign: int) -> np.ndarray:
    """A value that breaks the order is a fault of the record, and becomes a gap."""
    excess = sign * (own - base)
    return np.where(excess < -1e-4 * np.abs(base), _NAN, excess.clip(0))


def _fit(
    speeds: list[np.ndarray],
    part: int,
    choice: Choice,
    order: Order | None,
    clock: Clock,
    steps: np.ndarray,
) -> Margin:
    own, kind = speeds[part], choice.kind
    count, measure, base = len(own), own.copy(), np.zeros(len(own), np.int8)
    for other in order.bases if order and kind in ORDERED else ():
        assert order
        rows = (base == 0) & is_kept(order.sign * (own - speeds[other]), own)
        base[rows], measure[rows] = other + 1, _excess(own[rows], speeds[other][rows], order.sign)
    bounds = np.tile(np.array([0, _LARGEST], "f4"), (count, 1))
    if kind == Kind.PLAIN:  # the model inside keeps a measure from going negative, if it never is
        bounds[:, 0] = floor_of(own) if order else -_LARGEST
    elif kind == Kind.BOUNDED:  # some models let humidity pass 100%
        highest = np.fmax.reduce(own, 1)
        bounds[:, 1] = np.where(highest > 1.001 * choice.whole, highest, choice.whole)
    tabled = kind in (Kind.RAIN, Kind.BOUNDED) or (kind == Kind.PLAIN and order is not None)
    sunny = kind == Kind.SUNSHINE
    margin = Margin(
        margin_bounds=bounds,
        margin_base=base,
        margin_span=np.tile(np.array([0, 1], "f4"), (count, 1)),
        margin_table=np.tile(np.arange(piles.KNOTS * tabled, dtype=np.float32), (count, 1)),
        margin_pile=np.zeros((count, 2), np.int8),
        shear_link=np.zeros((count, shear.LINK), np.float32),
        margin_grain=np.zeros(count, np.float32),
        clear_sky=clear_sky.fit_envelope(own, clock, steps)
        if sunny
        else np.zeros((count, 0, 0), "f4"),
    )
    arrays = margin.margin_span, margin.margin_table, margin.margin_pile, margin.margin_grain
    low, high = margin.limits[..., 0].astype(float)
    for site in np.flatnonzero(~np.isnan(measure).all(1) & tabled):
        found = piles.fit_piles(measure[site], low[site], high[site], kind == Kind.RAIN)
        for array, value in zip(arrays, found, strict=True):
            array[site] = value
    return margin


def _scores(
    measure: np.ndarray, margin: Margin, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    side = piles.sides(measure, *margin.limits)
    side *= np.where(side < 0, *margin.margin_pile.T[..., None])
    # Rounded values are spread over their step, by a sequence that fills it evenly.
    jitter = (steps * (np.sqrt(5) - 1) / 2 % 1 - 0.5).astype(np.float32)
    measure = measure + margin.margin_grain[:, None] * jitter
    scores = undo_table(measure, margin.margin_span, margin.margin_table)
    ends = np.where(margin.margin_pile, margin.margin_span, [-np.inf, np.inf]).T[..., None]
    hidden = np.where(side < 0, *piles.expected_beyond(margin.margin_span).T[..., None])
    return np.where(side == 0, scores.clip(*ends), hidden), side


def _measures(scores: np.ndarray, margin: Margin) -> np.ndarray:
    low, high = margin.limits
    ends = np.where(margin.margin_pile, margin.margin_span, np.array([-np.inf, np.inf], "f4"))
    measure = look_up(scores, margin.margin_span, margin.margin_table).clip(low, high)
    np.copyto(measure, low, where=scores < ends[:, :1])
    np.copyto(measure, high, where=scores > ends[:, 1:])
    return measure
