"""The msar model: a hidden Markov-switching autoregression at each site."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from xwindgen.blocks import Arrays, Parameter, Tile
from xwindgen.coupling.base import Fitted
from xwindgen.margins import power
from xwindgen.margins.directions import unit_vectors
from xwindgen.models.parts.one_step import Mixture
from xwindgen.models.per_site.base import Draws
from xwindgen.models.per_site.switching.base import SwitchingFamily
from xwindgen.models.per_site.switching.layer import Series
from xwindgen.models.per_site.switching.linear import TRANSFORM, LinearLayer, fit_transform
from xwindgen.models.per_site.switching.options import MSAR
from xwindgen.records.clock import Clock
from xwindgen.records.record import Record


class MSARFamily(SwitchingFamily[MSAR]):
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
            directions = unit_vectors(values)
        else:
            directions = np.zeros((len(values), len(steps)), complex)
        return [Series(values, directions, self.clock, steps)]

    def one_step_law(self, sites: Arrays, values: np.ndarray, steps: np.ndarray) -> Mixture:
        return self.layers[0].one_step_law(sites, self.series(sites, values, steps)[0])

    def advance(
        self, rows: Arrays, clock: Clock, steps: np.ndarray, draws: Draws, state: Any
    ) -> tuple[np.ndarray, Any]:
        (layer,) = self.layers
        noise = draws.uniform(0), np.stack([draws.normal(1 + i) for i in range(layer.series)], 1)
        values, path, state = layer.advance(rows, clock, steps, noise, None, state)
        return np.concatenate([values, path[:, None]], axis=1), state
