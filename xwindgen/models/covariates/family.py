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
    site_parameter,
)
from xwindgen.kernels.noise import Noise
from xwindgen.margins.cycles import Harmonics, evaluate
from xwindgen.models.base import Family
from xwindgen.models.covariates.departures import (
    DEPARTURES,
    cancel,
    combine,
    fit_combination,
    fit_removal,
)
from xwindgen.models.covariates.lookahead import drive_around
from xwindgen.models.covariates.response import Response
from xwindgen.models.parts.forcing import feature_count
from xwindgen.models.parts.refining import fine_steps, refine, window
from xwindgen.records.calendars import DAY
from xwindgen.records.clock import YEAR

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
_FOLLOWED = ("covariate_modes", "covariate_spans")
_SITES = {
    "covariate_slope": site_parameter(("component", _MODE), "value per unit of each mode"),
    "driven_cycle": site_parameter(("component", "driven_term"), "harmonics added to that"),
    **DEPARTURES,
}
_SHIFTS = (7, -7, 17, -17, 29, -29)  # days, or years if a step is longer than a day
_MAP_DRAWS = 50_000


@dataclass(frozen=True)
class _Split(Weighed):
    """A tile's own parameters, and what the regression leaves of its record."""

    sites: Arrays
    rest: Tile


class CovariateFamily(Family[Any]):
    """The covariates give the mean, and `inner` simulates the departures from it.

    `inner` sees the covariates only in its regime transitions. `layout` describes them. A fit
    has their modes among its `inputs`, and each chunk of a run among its shared parameters.
    """

    forms = ("components", "polar", "speed", "scalar")
    follows_regimes = True
    covariate_layout: dict[str, Any]

    def __init__(self, inner: Family[Any], layout: dict[str, Any]) -> None:
        if "covariates" not in inner.data_options:
            raise ValueError(f"the {inner.name!r} model takes no covariates")
        super().__init__(inner.options, inner.quantity, inner.clock)
        self.name = inner.name  # type: ignore[misc]
        self.inner, self.covariate_layout, self.inputs = inner, layout, inner.inputs
        inner.has_covariates = True

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return {**self.inner.parameters, **self._reduction, **_SITES}

    @property
    def _reduction(self) -> dict[str, Parameter]:
        return _REDUCTION | (_MONTHLY if self.covariate_layout.get("monthly") else {})

    @property
    def min_steps(self) -> int:
        return max(self.inner.min_steps, 60)

    @property
    def keeps_zeros(self) -> bool:
        return True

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
        splits = [tiles.map(self._split, response, steps) for tiles in parts]
        rests, shared = self.inner.fit_together([split.map(_rest) for split in splits], steps)
        sites = [split.zip(rest).map(_joined) for split, rest in zip(splits, rests, strict=True)]
        return sites, parts[0].once(self._shared, shared)

    def _response(self, steps: np.ndarray) -> Response:
        basis = Harmonics.supported_by(self.clock, steps).basis(self.clock.phase(steps))
        if not self.is_seasonal:
            basis = basis[:1]
        modes = refine(self.inputs["covariate_modes"], self.inputs["covariate_spans"], steps)
        return Response(basis, modes, self.inputs["covariate_share"])

    def _split(self, tile: Tile, response: Response, steps: np.ndarray) -> _Split:
        fitted, errors = response.split(tile.values)
        cycle, slope = np.split(fitted, [-len(self.inputs["covariate_share"])], -1)
        mean = evaluate(fitted, response.design).astype(np.float32)
        sites = fit_combination(tile.values, mean, self._shifts(len(steps)), steps)
        sites |= {"driven_cycle": cycle, "covariate_slope": slope}
        sites["departure_removal"] = fit_removal(errors, self.inputs["covariate_spans"], steps)
        return _Split(sites, replace(tile, values=errors))

    def _shifts(self, count: int) -> list[int]:
        """Numbers of steps that lead to other weather, at a like season and hour."""
        step = self.clock.mean_step
        cycle = round((DAY if step <= DAY else YEAR) / step)
        return [shift * cycle for shift in _SHIFTS[: 1 + _MAP_DRAWS // count]]

    def _shared(self, shared: Arrays) -> Arrays:
        return shared | {name: self.inputs[name] for name in self._reduction}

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

    def drive(self, shared: Arrays, period: Period, noise: Noise, state: Any) -> tuple[Arrays, Any]:
        inner = self._following(shared)
        if self._is_coarse:
            return drive_around(inner, shared, period, noise, state)
        return inner.drive(shared, period, noise, state)

    def _following(self, shared: Arrays) -> Family[Any]:
        inner = copy(self.inner)
        inner.inputs = self.inputs | {name: shared[name] for name in _FOLLOWED}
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
            spans = shared["covariate_spans"][drivers[0]["coarse_steps"]]
            around = Period(period.clock, fine_steps(spans), None)
            members = self.inner.render(sites, shared, around, noises, drivers, None)[0]
            members = [cancel(sites, m, spans, around.steps, period.steps) for m in members]
        else:
            members = self.inner.render(sites, shared, period, noises, drivers, None)[0]
        mean = self._mean(sites, shared, period)
        return [combine(sites, mean, departures) for departures in members], None

    def _mean(self, sites: Arrays, shared: Arrays, period: Period) -> np.ndarray:
        spans, cycle = shared["covariate_spans"], sites["driven_cycle"]
        near = window(spans, period.steps)
        coarse = evaluate(sites["covariate_slope"], shared["covariate_modes"][:, near])
        if self.is_seasonal:
            harmonics = Harmonics.of_size(self.clock, cycle.shape[-1])
            cycle = evaluate(cycle, harmonics.basis(period.clock.phase(period.steps)))
        return refine(coarse, spans[near], period.steps) + cycle

    @property
    def decoded(self) -> Mapping[str, Parameter]:
        raise ValueError(
            "This model's regimes depend on covariates, which decode() does not take. Decode with "
            "a model fitted without them."
        )

    def require_conditioning(self, method: str) -> None:
        raise ValueError(f"{method} cannot use a model with covariates. Fit one without them.")

    def concerns(self, shared: Arrays) -> list[str]:
        return self.inner.concerns(shared)

    def describe(self, sizes: Mapping[str, int], shared: Arrays) -> list[str]:
        names = ", ".join(self.covariate_layout["variables"])
        line = f"covariates: {names}, as {sizes[_MODE]} mode(s); what follows is of the departures"
        return [line, *self.inner.describe(sizes, shared)]


def _rest(split: _Split) -> Tile:
    return split.rest


def _joined(pair: tuple[_Split, Arrays]) -> Arrays:
    return pair[0].sites | pair[1]
