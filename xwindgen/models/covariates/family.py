"""A model that follows covariates: a regression on their modes, plus another model of the rest."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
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
    require_sizes,
)
from xwindgen.kernels.noise import Noise
from xwindgen.margins.cycles import Harmonics, evaluate
from xwindgen.models.base import Family, Observed
from xwindgen.models.covariates import sunshine
from xwindgen.models.covariates.departures import (
    DEPARTURES,
    cancel,
    combine,
    fit_combination,
    fit_removal,
    separate,
    without_map,
)
from xwindgen.models.covariates.lookahead import Checkpoint, drive_around, simulated_steps
from xwindgen.models.covariates.mean import CHANGING, MEAN, MeanFitter, mean_of
from xwindgen.models.parts.forcing import feature_count
from xwindgen.models.parts.kriging.patch import Kriging
from xwindgen.models.parts.recent import read_recent
from xwindgen.models.parts.refining import fine_steps
from xwindgen.models.wrapping import Wrapping
from xwindgen.records.calendars import DAY
from xwindgen.records.clock import YEAR, Clock
from xwindgen.records.units import is_temperature
from xwindgen.records.variables import Quantity

_SERIES, _MODE = "covariate_series", "covariate_mode"
_REDUCTION = {
    "covariate_mean": Parameter((_SERIES,), "mean of each cell of each covariate"),
    "covariate_scale": Parameter((_SERIES,), "its standard deviation, or 0 if it is not used"),
    "covariate_pattern": Parameter((_SERIES, _MODE), "mode per standard deviation"),
    "covariate_share": Parameter((_MODE,), "share of the covariates' variance"),
    "covariate_range": Parameter((_MODE, "end"), "lowest and highest value in the fit"),
}
_MONTHLY = {
    "covariate_monthly_mean": Parameter((_SERIES, "month_of_year"), "mean in each month"),
    "covariate_monthly_scale": Parameter((_SERIES, "month_of_year"), "standard deviation in it"),
}
FOLLOWED = ("covariate_modes", "covariate_spans")
_SHIFTS = (7, -7, 17, -17, 29, -29)  # days, or years if a step is longer than a day
_MAP_DRAWS = 50_000


@dataclass(frozen=True)
class _Split(Weighed):
    """A tile's own parameters, and what the regression leaves of its record."""

    sites: Arrays
    rest: Tile


class CovariateFamily(Wrapping):
    """The covariates give the mean, and `inner` simulates the departures from it.

    `inner` sees the covariates only in its regime transitions. `layout` describes them. A fit
    has their modes among its `inputs`, and each chunk of a run among its shared parameters.
    """

    covariate_layout: dict[str, Any]

    def __init__(self, inner: Family[Any], layout: dict[str, Any]) -> None:
        if "covariates" not in inner.data_options:
            raise ValueError(f"the {inner.name!r} model takes no covariates")
        super().__init__(inner)
        self.covariate_layout, self.forms = layout, inner.forms  # type: ignore[misc]
        inner.has_covariates = True

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        later = (
            _MONTHLY | CHANGING | sunshine.SUNSHINE if self.covariate_layout.get("seasonal") else {}
        )
        return {**self.inner.parameters, **_REDUCTION, **MEAN, **DEPARTURES, **later}

    @property
    def min_steps(self) -> int:
        return max(self.inner.min_steps, 60)

    @property
    def _is_coarse(self) -> bool:
        """Whether a step of the covariates holds several of the model's."""
        return (
            replace(self.clock, step=self.covariate_layout["step"]).mean_step
            >= 2 * self.clock.mean_step
        )

    def fit(self, tiles: Tiles, steps: Deferred) -> tuple[Tiles, Deferred]:
        (sites,), shared = self.fit_together([tiles], steps)
        return sites, shared

    def fit_together(self, parts: Sequence[Tiles], steps: Deferred) -> tuple[list[Tiles], Deferred]:
        response = parts[0].once(self._response, steps)
        splits = [
            tiles.map(self._split, quantity, response, steps)
            for tiles, quantity in zip(parts, self.quantity.parts, strict=True)
        ]
        rests, shared = self.inner.fit_together([split.map(_rest) for split in splits], steps)
        sites = [split.zip(rest).map(_joined) for split, rest in zip(splits, rests, strict=True)]
        return sites, parts[0].once(self._shared, shared)

    def _response(self, steps: np.ndarray) -> MeanFitter:
        basis = Harmonics.supported_by(self.clock, steps).along(self.clock, steps)
        is_daily = self.is_seasonal and self._is_coarse and self.clock.mean_step <= DAY / 3
        basis = basis if self.is_seasonal else basis[:1]
        return MeanFitter(self.inputs, basis, self.clock, steps, is_daily)

    def _split(
        self, tile: Tile, quantity: Quantity, response: MeanFitter, steps: np.ndarray
    ) -> _Split:
        sites, mean, errors = self._regression(tile, response, steps)
        sites |= fit_combination(tile.values, mean, self._shifts(len(steps)), steps)
        if is_temperature(quantity.units):  # a map would hold a warming to the record's range
            sites = without_map(sites)
        weights = sunshine.weights(tile.clear_sky, self.clock, steps)
        spans = self.inputs["covariate_spans"]
        sites["departure_removal"] = fit_removal(errors, spans, steps, weights)
        return _Split(sites, replace(tile, values=errors))

    def _regression(
        self, tile: Tile, response: MeanFitter, steps: np.ndarray
    ) -> tuple[Arrays, np.ndarray, np.ndarray]:
        """The parameters of the mean, the mean, and its errors out of sample."""
        values, others = tile.values, np.ones(len(tile.ids), bool)
        sites = response.zeros(values) | sunshine.unused(len(values))
        mean, errors = np.empty_like(values), np.empty_like(values)

        def put(rows: np.ndarray, own: Arrays, *series: np.ndarray) -> None:
            mean[rows], errors[rows], others[rows] = *series, False
            for name, array in own.items():
                sites[name][rows] = array

        if tile.clear_sky is not None:
            known = self.inputs, response.basis, self.clock, steps
            put(*sunshine.fit_in_units(values, tile.clear_sky, *known))
        if (rows := np.flatnonzero(others)).size:
            put(rows, *response.split(values[rows]))
        return sites, mean, errors

    def _shifts(self, count: int) -> list[int]:
        """Numbers of steps that lead to other weather, at a like season and hour."""
        step = self.clock.mean_step
        cycle = round((DAY if step <= DAY else YEAR) / step)
        return [shift * cycle for shift in _SHIFTS[: 1 + _MAP_DRAWS // count]]

    def _shared(self, shared: Arrays) -> Arrays:
        return shared | {name: self.inputs[name] for name in _REDUCTION | _MONTHLY}

    def check(self, sizes: Mapping[str, int], shared: Arrays) -> None:
        self.inner.check(sizes, shared)
        if self.is_seasonal:
            Harmonics.of_size(self.clock, sizes["driven_term"])
        else:
            require_sizes(sizes, driven_term=1)
        grid, variables = self.covariate_layout["grid"], self.covariate_layout["variables"].values()
        series = sum(int(np.prod([len(grid[dim]) for dim in v["dims"]])) for v in variables)
        require_sizes(sizes, covariate_series=series, end=2, knot=max(sizes["knot"], 2))
        require_sizes(sizes, covariate_feature=feature_count(max(sizes[_MODE], 1)))
        for parameter in CHANGING.values() if self.covariate_layout.get("seasonal") else ():
            dim = parameter.dims[-1]
            require_sizes(sizes, **{dim: 2 * min(sizes[dim] // 2, sizes[_MODE])})

    def drive(self, shared: Arrays, period: Period, noise: Noise, state: Any) -> tuple[Arrays, Any]:
        inner = self._following(shared)
        if self._is_coarse:
            return drive_around(inner, shared, period, noise, state)
        return inner.drive(shared, period, noise, state)

    def _following(self, shared: Arrays) -> Family[Any]:
        inner = copy(self.inner)
        inner.inputs = self.inputs | {name: shared[name] for name in FOLLOWED}
        return inner

    def render(
        self,
        sites: Arrays,
        shared: Arrays,
        period: Period,
        noises: Sequence[Noise],
        drivers: Sequence[Arrays],
        state: None,
    ) -> tuple[Sequence[np.ndarray], None]:
        if self._is_coarse:
            members = self._cancelled(sites, shared, period, noises, drivers)
        else:
            members = self.inner.render(sites, shared, period, noises, drivers, None)[0]
        mean = self._mean(sites, shared, period.clock, period.steps)
        return [combine(sites, mean, departures) for departures in members], None

    def _cancelled(
        self,
        sites: Arrays,
        shared: Arrays,
        period: Period,
        noises: Sequence[Noise],
        drivers: Sequence[Arrays],
    ) -> Sequence[np.ndarray]:
        """Each member's departures, once their means over the covariates' steps are shrunk."""
        spans, start = shared["covariate_spans"][drivers[0]["coarse_steps"]], drivers[0]["start"]
        steps, around = fine_steps(spans), Period(period.clock, simulated_steps(spans, start), None)
        members = self.inner.render(sites, shared, around, noises, drivers, None)[0]
        weights = sunshine.weights(sites.get("clear_sky"), period.clock, steps)
        if not start.size:
            return [
                cancel(sites, member, spans, steps, period.steps, weights) for member in members
            ]
        known = read_recent(self.quantity, sites, shared, period.clock, steps[steps <= start[0]])
        whole = (np.concatenate([known.values, member], -1) for member in members)
        return [
            cancel(sites, member, spans, steps, period.steps, weights, start[0]) for member in whole
        ]

    def _mean(self, sites: Arrays, followed: Arrays, clock: Clock, steps: np.ndarray) -> np.ndarray:
        cycle, modes, spans = sites["driven_cycle"], *(followed[name] for name in FOLLOWED)
        if self.is_seasonal:
            harmonics = Harmonics.of_size(self.clock, cycle.shape[-1])
            cycle = evaluate(cycle, harmonics.along(clock, steps))
        return mean_of(sites, modes, spans, clock, steps) + cycle

    # A record is given to `inner` as its departures. `shared` holds the covariates that go with it.

    def decode(self, tiles: Tiles, shared: Arrays, steps: Deferred) -> tuple[Tiles, Deferred]:
        return self._following(shared).decode(
            tiles.map(self._departed, shared, steps), shared, steps
        )

    def _departed(self, observed: Observed, shared: Arrays, steps: np.ndarray) -> Observed:
        values = observed.tile.values - self._mean(observed.sites, shared, self.clock, steps)
        return replace(observed, tile=replace(observed.tile, values=values))

    @property
    def residual_layout(self) -> Mapping[str, Parameter]:
        raise ValueError("residuals() cannot use a model with covariates. Fit one without them.")

    def joint_sites(self, shared: Arrays) -> int | None:
        return self.inner.joint_sites(shared)

    def assimilate(self, tiles: Tiles, shared: Arrays, clock: Clock) -> Deferred | None:
        return self.inner.assimilate(tiles.map(self._with_departures, shared, clock), shared, clock)

    def _with_departures(self, sites: Arrays, shared: Arrays, clock: Clock) -> Arrays:
        values, _, steps = read_recent(self.quantity, sites, shared, clock, shared["initial_steps"])
        followed = {name: shared[f"initial_{name}"] for name in FOLLOWED}
        mean = self._mean(sites, followed, clock, steps)
        return sites | {"initial_components": separate(sites, mean, values)}

    def start_shared(
        self, shared: Arrays, clock: Clock, noises: Sequence[Noise]
    ) -> tuple[int, list[Any]]:
        step, states = self.inner.start_shared(shared, clock, noises)
        if self._is_coarse:
            states = [
                Checkpoint(state, step, np.array([step]), np.array([step])) for state in states
            ]
        return step, states

    def start_sites(
        self, sites: Arrays, shared: Arrays, clock: Clock, noises: Sequence[Noise]
    ) -> tuple[Arrays, Any]:
        return self.inner.start_sites(
            self._with_departures(sites, shared, clock), shared, clock, noises
        )

    def gap_filler(self) -> Kriging:
        return replace(self.inner.gap_filler(), is_driven=True)

    def describe(self, sizes: Mapping[str, int], shared: Arrays) -> list[str]:
        names = ", ".join(self.covariate_layout["variables"])
        line = f"covariates: {names}, as {sizes[_MODE]} mode(s); what follows is of the departures"
        return [line, *self.inner.describe(sizes, shared)]


def _rest(split: _Split) -> Tile:
    return split.rest


def _joined(pair: tuple[_Split, Arrays]) -> Arrays:
    return pair[0].sites | pair[1]
