"""The von_mises model: a switching circular autoregression of direction at each site."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from xwindgen.blocks import Arrays
from xwindgen.margins.directions import dither, from_bearings, to_bearings
from xwindgen.margins.seasons import Season
from xwindgen.models.parts.one_step import Observation, inside
from xwindgen.models.per_site.base import Draws
from xwindgen.models.per_site.switching.base import SwitchingFamily
from xwindgen.models.per_site.switching.circular import CircularLayer
from xwindgen.models.per_site.switching.layer import Series
from xwindgen.models.per_site.switching.options import VonMises
from xwindgen.records.clock import Clock


class VonMisesFamily(SwitchingFamily[VonMises]):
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
        unit = to_bearings(values, self.quantity)
        return np.stack([unit.imag, unit.real], 1, dtype=np.float32)

    def series(self, sites: Arrays, values: np.ndarray, steps: np.ndarray) -> Sequence[Series]:
        unit = dither(to_bearings(values, self.quantity))
        return [Series(unit, unit, self.clock, steps)]

    def one_step_sites(self, record: Observation) -> Arrays:
        (series,) = self.series(record.sites, record.values, record.steps)
        residual, mean = self.layers[0].one_step(record.sites, series)
        return {
            "residual": inside(residual[:, None]),
            "forecast": from_bearings(mean, self.quantity),
        }

    def advance(
        self, rows: Arrays, clock: Clock, steps: np.ndarray, draws: Draws, state: Any
    ) -> tuple[np.ndarray, Any]:
        noise = draws.uniform(0), draws.normal(1)
        unit, path, state = self.layers[0].advance(rows, clock, steps, noise, state)
        return np.concatenate([from_bearings(unit, self.quantity), path[:, None]], 1), state
