"""The polar model: a switching direction, and a switching speed that it steers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from xwindgen.blocks import Arrays, Parameter
from xwindgen.margins import power
from xwindgen.margins.directions import dither, from_bearings, to_bearings
from xwindgen.margins.seasons import Harmonic, Season, even_out
from xwindgen.margins.vectors import magnitude
from xwindgen.models.parts.one_step import Observation, results
from xwindgen.models.parts.recent import Recent
from xwindgen.models.per_site.base import Draws
from xwindgen.models.per_site.switching.base import SwitchingFamily
from xwindgen.models.per_site.switching.circular import CircularLayer
from xwindgen.models.per_site.switching.layer import Series
from xwindgen.models.per_site.switching.linear import TRANSFORM, LinearLayer, fit_transform
from xwindgen.models.per_site.switching.options import Polar
from xwindgen.records.clock import Clock


class PolarFamily(SwitchingFamily[Polar]):
    name = "polar"
    options_type = Polar
    forms = ("components", "polar")
    site_regimes = ("regime", "direction_regime")
    selectable = (*SwitchingFamily.selectable, "direction_regimes", "direction_order")

    @cached_property
    def season(self) -> Season:
        return Season(self.clock)  # speed and direction each have their own cycles

    @property
    def speed_season(self) -> Season:
        return (Harmonic if self.options.season == "harmonic" else Season)(self.clock)

    @property
    def layers(self) -> tuple[LinearLayer, CircularLayer]:
        return (
            LinearLayer(*self.layer_options(), 1),
            CircularLayer(*self.layer_options("direction_"), self.options.season == "harmonic"),
        )

    @property
    def dynamics_parameters(self) -> Mapping[str, Parameter]:
        cycles = {
            name: p._replace(dims=tuple("series" if dim == "component" else dim for dim in p.dims))
            for name, p in self.speed_season.parameters.items()
        }
        return {**super().dynamics_parameters, **TRANSFORM, **cycles}

    def check_dynamics(self, sizes: Mapping[str, int]) -> None:
        super().check_dynamics(sizes)
        self.speed_season.check(sizes, {})

    def fit_dynamics(self, values: np.ndarray, steps: np.ndarray) -> Arrays:
        speed = magnitude(values)[:, None]
        sites, even = self.speed_season.remove(speed, steps)
        sites |= fit_transform(even, self.options.power, power.is_signed(speed))
        return self.calibrated(
            self.fit_layers(sites, values, steps), speed, steps, self._both_layers
        )

    def series(self, sites: Arrays, values: np.ndarray, steps: np.ndarray) -> Sequence[Series]:
        unit = dither(to_bearings(values, self.quantity))
        even = even_out(sites, magnitude(values)[:, None], self.clock, steps)
        speed = power.transform(even, sites["power"])
        return [Series(speed, unit, self.clock, steps), Series(unit, unit, self.clock, steps)]

    def advance(
        self, rows: Arrays, clock: Clock, steps: np.ndarray, draws: Draws, state: Any
    ) -> tuple[np.ndarray, Any]:
        speed, unit, paths, state = self._both_layers(rows, clock, steps, draws, state)
        speed, _ = self.speed_season.restore(rows, {}, speed, clock, steps, draws.normal, None)
        wind = from_bearings(unit, self.quantity, speed[:, 0])
        return np.concatenate([wind, paths], 1), state

    def one_step_sites(self, record: Observation) -> Arrays:
        """Given the past, speed and direction are independent. The residuals are theirs."""
        (linear, circular), sites = self.layers, record.sites
        turns = self.series(sites, record.values, record.steps)[1]
        speeds = replace(record, values=magnitude(record.values)[:, None], season=self.speed_season)
        even = power.transform(speeds.even(), sites["power"])
        law = linear.one_step_law(sites, turns._replace(values=even))
        speed, (residual, resultant) = speeds.means(law)[1], circular.one_step(sites, turns)
        both = np.concatenate([speeds.residuals(law), residual[:, None]], 1)
        return results(both, from_bearings(resultant, self.quantity, speed), speed, self.quantity)

    def recall(self, sites: Arrays, recent: Recent) -> Any:
        speeds = magnitude(recent.values)[:, None]
        even = self.speed_season.undo(sites, {}, speeds, recent.clock, recent.steps)[0]
        turns = self.series(sites, recent.values, recent.steps)[1]._replace(clock=recent.clock)
        both = turns._replace(values=power.transform(even, sites["power"])), turns
        return tuple(self.layers[n].recall(sites, both[n], n) for n in range(2))

    def _both_layers(
        self, rows: Arrays, clock: Clock, steps: np.ndarray, draws: Draws, state: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, Any]:
        """The speed without its cycles, the bearings, both layers' regimes, and the new state."""
        (linear, circular), (speeds, turns) = self.layers, state or (None, None)
        noise = draws.uniform(0), draws.normal(1)
        unit, turn_path, last_turns = circular.advance(rows, clock, steps, noise, turns)
        before = np.hstack([(unit if turns is None else turns.past)[:, :1], unit[:, :-1]])
        noise = draws.uniform(2), draws.normal(3)[:, None]
        speed, path, speeds = linear.advance(rows, clock, steps, noise, before, speeds)
        return speed, unit, np.stack([path, turn_path], 1), (speeds, last_turns)
