"""The three per-site switching models as the engine sees them."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np

from xwindgen.blocks import (
    Arrays,
    Deferred,
    Parameter,
    Tile,
    Tiles,
    join_sites,
    select_sites,
    site_parameter,
)
from xwindgen.coupling.base import Fitted
from xwindgen.kernels.noise import Noise, Stream
from xwindgen.margins import bearings, power
from xwindgen.margins.evening import TRIAL_STEPS, calibrate, even_out
from xwindgen.margins.seasons import Harmonic, Season
from xwindgen.margins.vectors import magnitude
from xwindgen.models.base import Observed
from xwindgen.models.cells.circular import CircularLayer
from xwindgen.models.cells.layer import Layer, Series
from xwindgen.models.cells.linear import TRANSFORM, LinearLayer, fit_transform
from xwindgen.models.cells.options import MSAR, Polar, VonMises
from xwindgen.models.sites.family import Draws, SiteFamily
from xwindgen.models.switching import var
from xwindgen.models.switching.calendar import Months
from xwindgen.records.clock import Clock
from xwindgen.records.record import Record

CellOptions = TypeVar("CellOptions", bound=MSAR | VonMises | Polar)

_SCORES = {
    "log_likelihood": site_parameter((), "log-likelihood of the transformed record"),
    "bic": site_parameter((), "Bayesian information criterion"),
}


_TRIAL_SITES = 16  # at a time


@dataclass(frozen=True)
class _TrialDraws:
    """The same fixed noise at every site, so that calibration leaves a smooth field smooth."""

    rows: int

    def normal(self, channel: int) -> np.ndarray:
        return self._repeat(Noise(2**63, 0).normal, channel)

    def uniform(self, channel: int) -> np.ndarray:
        return self._repeat(Noise(2**63, 0).uniform, channel)

    def _repeat(self, draw: Callable[..., np.ndarray], channel: int) -> np.ndarray:
        return draw(Stream.CHANNEL + channel, np.arange(1), 0, TRIAL_STEPS).repeat(self.rows, 0)


class CellFamily(SiteFamily[CellOptions]):
    """A model made of layers, whose likelihoods multiply."""

    site_regimes: ClassVar[tuple[str, ...]] = ("regime",)
    selectable: ClassVar[tuple[str, ...]] = ("regimes", "order", "transitions")

    @property
    @abstractmethod
    def layers(self) -> Sequence[Layer]: ...

    @abstractmethod
    def series(self, sites: Arrays, values: np.ndarray, steps: np.ndarray) -> Sequence[Series]:
        """What each layer sees of a record (site, component, time), given any transform."""

    def layer_options(self, prefix: str = "") -> tuple[str, int, int, bool, Months, int]:
        regimes, order = (getattr(self.options, prefix + name) for name in ("regimes", "order"))
        steered = self.options.transitions == "direction"
        return prefix, regimes, order, steered, Months(self.options.season == "month"), self.skipped

    def bind(self, record: Record, data: Mapping[str, Any]) -> None:
        super().bind(record, data)
        self.layers[0].months.require_step(self.clock)

    @classmethod
    def comparable(cls, candidates: list[CellOptions], steps: int) -> list[CellOptions]:
        # The coupling has no part in the likelihood.
        return [replace(options, spatial="independent") for options in candidates]

    @property
    def dynamics_parameters(self) -> Mapping[str, Parameter]:
        return {k: v for layer in self.layers for k, v in layer.parameters.items()} | _SCORES

    @property
    def dynamics_min_steps(self) -> int:
        return max(layer.min_steps for layer in self.layers)

    def check_dynamics(self, sizes: Mapping[str, int]) -> None:
        for layer in self.layers:
            layer.check(sizes)

    def fit_dynamics(self, values: np.ndarray, steps: np.ndarray) -> Arrays:
        return self.fit_layers({}, values, steps)

    def fit_layers(self, sites: Arrays, values: np.ndarray, steps: np.ndarray) -> Arrays:
        """Add the layers' parameters and the scores to `sites`, which has any transform's."""
        pairs = zip(self.layers, self.series(sites, values, steps), strict=True)
        fits, outcomes = zip(*(layer.fit(series) for layer, series in pairs), strict=True)
        log_likelihood, bic, status = map(np.array, zip(*outcomes, strict=True))
        scores = {"log_likelihood": log_likelihood.sum(0), "bic": bic.sum(0)}
        fitted = {name: array for fit in fits for name, array in fit.items()}
        return sites | fitted | scores | {"status": status.max(0)}

    def calibrated(
        self, sites: Arrays, record: np.ndarray, steps: np.ndarray, advance: Callable[..., Any]
    ) -> Arrays:
        """`sites` with any speed map refitted. `advance` gives what the map will be applied to."""
        if self.options.season != "harmonic":
            return sites
        maps, trial_steps = [], steps[0] + np.arange(TRIAL_STEPS)
        for start in range(0, len(record), _TRIAL_SITES):
            batch = slice(start, start + _TRIAL_SITES)
            rows, draws = select_sites(sites, batch), _TrialDraws(len(record[batch]))
            trial = advance(rows, self.clock, trial_steps, draws, None)[0][:, : record.shape[1]]
            maps.append(calibrate(rows, trial, record[batch], self.clock, steps))
        return sites | join_sites(maps)

    @property
    def decoded(self) -> Mapping[str, Parameter]:
        results = {"log_likelihood": _SCORES["log_likelihood"]}
        for name in self.site_regimes:
            label = name.replace("_", " ")
            results[name] = site_parameter(("time",), f"most probable {label}, or -1")
            results[f"{name}_probability"] = site_parameter(
                ("time", f"{name}_number"), f"probability of each {label}"
            )
        return results

    def decode(self, tiles: Tiles, shared: Arrays, steps: Deferred) -> tuple[Tiles, Deferred]:
        return tiles.map(self._decode_tile, steps), tiles.once(dict)

    def _decode_tile(self, observed: Observed, steps: np.ndarray) -> Arrays:
        sites, values = observed.sites, observed.tile.values
        if self.season.parameters:
            values = even_out(sites, values, self.clock, steps)
        results: Arrays = {}
        for layer, series in zip(self.layers, self.series(sites, values, steps), strict=True):
            log_likelihood, probability = layer.smooth(sites, series)
            total = results.get("log_likelihood", 0) + log_likelihood
            results |= var.decoded(probability, total, layer.prefix)
        return results

    def describe(self, sizes: Mapping[str, int], shared: Arrays) -> list[str]:
        count = sum(layer.count for layer in self.layers)
        each = " in each month" * self.layers[0].months.separate
        return [f"switching: {count} parameters at a site{each}"]


class MSARFamily(CellFamily[MSAR]):
    name = "msar"
    options_type = MSAR
    forms = ("components", "polar", "speed", "scalar")

    @property
    def layers(self) -> tuple[LinearLayer]:
        return (LinearLayer(*self.layer_options(), len(self.quantity.names)),)

    @property
    def dynamics_parameters(self) -> Mapping[str, Parameter]:
        return {**super().dynamics_parameters, **TRANSFORM}

    def bind(self, record: Record, data: Mapping[str, Any]) -> None:
        super().bind(record, data)
        power.require_suitable(self.options.power, self.quantity)
        if self.options.transitions == "direction" and self.quantity.form in ("speed", "scalar"):
            raise ValueError(
                "transitions='direction' needs the wind's direction. Fit both components, or "
                "speed with direction, or use transitions='constant'."
            )

    def fit_tile(self, tile: Tile, steps: np.ndarray) -> Fitted:
        # Only the record itself tells a speed from a signed variable: evening out can cross zero.
        sites, even = self.season.remove(tile.values, steps)
        sites |= fit_transform(even, self.options.power, power.is_signed(tile.values))
        sites = self.fit_layers(sites, even, steps)
        return Fitted(tile, even, self.calibrated(sites, tile.values, steps, self.advance))

    def series(self, sites: Arrays, values: np.ndarray, steps: np.ndarray) -> Sequence[Series]:
        values = power.transform(values, sites["power"])
        if self.options.transitions == "direction":
            directions = bearings.unit_vectors(values)
        else:
            directions = np.zeros((len(values), len(steps)), complex)
        return [Series(values, directions, self.clock, steps)]

    def advance(
        self, rows: Arrays, clock: Clock, steps: np.ndarray, draws: Draws, state: Any
    ) -> tuple[np.ndarray, Any]:
        (layer,) = self.layers
        noise = draws.uniform(0), np.stack([draws.normal(1 + i) for i in range(layer.series)], 1)
        values, path, state = layer.advance(rows, clock, steps, noise, None, state)
        return np.concatenate([values, path[:, None]], axis=1), state


class VonMisesFamily(CellFamily[VonMises]):
    name = "von_mises"
    options_type = VonMises
    forms = ("direction",)

    @cached_property
    def season(self) -> Season:
        return Season(self.clock)  # an angle has no mean to take out: the layer has the cycles

    @property
    def layers(self) -> tuple[CircularLayer]:
        return (CircularLayer(*self.layer_options(), self.options.season == "harmonic"),)

    def observe(self, values: np.ndarray) -> np.ndarray:
        unit = bearings.to_bearings(values, self.quantity)
        return np.stack([unit.imag, unit.real], 1, dtype=np.float32)

    def series(self, sites: Arrays, values: np.ndarray, steps: np.ndarray) -> Sequence[Series]:
        unit = bearings.dither(bearings.to_bearings(values, self.quantity))
        return [Series(unit, unit, self.clock, steps)]

    def advance(
        self, rows: Arrays, clock: Clock, steps: np.ndarray, draws: Draws, state: Any
    ) -> tuple[np.ndarray, Any]:
        noise = draws.uniform(0), draws.normal(1)
        unit, path, state = self.layers[0].advance(rows, clock, steps, noise, state)
        return np.concatenate(
            [bearings.from_bearings(unit, self.quantity), path[:, None]], 1
        ), state


class PolarFamily(CellFamily[Polar]):
    name = "polar"
    options_type = Polar
    forms = ("components", "polar")
    site_regimes = ("regime", "direction_regime")
    selectable = (*CellFamily.selectable, "direction_regimes", "direction_order")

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
        unit = bearings.dither(bearings.to_bearings(values, self.quantity))
        even = even_out(sites, magnitude(values)[:, None], self.clock, steps)
        speed = power.transform(even, sites["power"])
        return [Series(speed, unit, self.clock, steps), Series(unit, unit, self.clock, steps)]

    def advance(
        self, rows: Arrays, clock: Clock, steps: np.ndarray, draws: Draws, state: Any
    ) -> tuple[np.ndarray, Any]:
        speed, unit, paths, state = self._both_layers(rows, clock, steps, draws, state)
        speed, _ = self.speed_season.restore(rows, {}, speed, clock, steps, draws.normal, None)
        wind = bearings.from_bearings(unit, self.quantity, speed[:, 0])
        return np.concatenate([wind, paths], 1), state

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
