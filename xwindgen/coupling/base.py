"""What a coupling and a per-site model need of each other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from xwindgen.blocks import Arrays, Deferred, Parameter, Period, Stretch, Tile, Tiles, Weighed
from xwindgen.kernels.mixing import probabilities
from xwindgen.kernels.noise import Noise, Stream
from xwindgen.records.clock import Clock
from xwindgen.records.periods import Periods
from xwindgen.records.record import Record


@dataclass(frozen=True)
class Fitted(Weighed):
    """A tile's record, the same without its cycles, and its sites' fitted parameters."""

    tile: Tile
    anomalies: np.ndarray
    sites: Arrays


class SiteModel(Protocol):
    """A per-site model, as a coupling sees it."""

    options: Any
    clock: Clock
    inputs: Arrays
    recovers_noise: bool

    def predates(self, version: int) -> bool:
        """Whether it was stored in an older format."""

    @property
    def periods(self) -> Periods:
        """What a vine between the sites changes with."""

    def residuals(self, sites: Arrays, values: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The noise (site, series, time) behind `values` if `recovers_noise`, or a stand-in."""

    def observe(self, values: np.ndarray) -> np.ndarray:
        """The series (site, series, time) whose correlations between sites are to be matched."""

    def run(
        self,
        sites: Arrays,
        shared: Arrays,
        period: Period,
        noises: Sequence[Noise],
        coupling: "Coupling",
    ) -> np.ndarray:
        """Simulate a whole run: (member, site, component, time)."""


class Coupling:
    """Gives each site standard noise that is independent in time and between channels.

    A model takes one channel for each random choice that it makes in a step. This base class
    leaves the sites independent too.
    """

    starts_normal = True  # whether `uniform` is made from `normal`

    def __init__(self, model: SiteModel) -> None:
        self.model = model

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return {}

    def read_inputs(self, record: Record, pair_covariates: Any) -> Arrays:
        """Refuse what cannot be coupled, before any computation. Gives the model's `inputs`."""
        if pair_covariates is not None:
            raise ValueError(
                f"spatial={self.model.options.spatial!r} has no use for pair_covariates. "
                "Leave them out, or use spatial='spatial_vine'."
            )
        return {}

    def fit(self, fitted: Tiles, steps: Deferred) -> tuple[Tiles, Deferred]:
        """Given tiles of `Fitted`, plan each tile's `sites` with the coupling's added to them.

        Also gives the coupling's shared parameters.
        """
        return fitted.map(_sites), fitted.once(dict)

    def check(self, sizes: Mapping[str, int], shared: Arrays) -> None:
        """Raise ValueError if stored parameters do not fit together."""

    def normal(
        self, sites: Arrays, shared: Arrays, stretch: Stretch, noise: Noise, channel: int
    ) -> np.ndarray:
        """Standard normal float32 noise: (site, time)."""
        return self.scores(sites, shared, stretch, noise, channel).astype(np.float32, copy=False)

    def scores(
        self, sites: Arrays, shared: Arrays, stretch: Stretch, noise: Noise, channel: int
    ) -> np.ndarray:
        """A new array of what `normal` gives, as whichever kind of float it comes."""
        return noise.normal(Stream.CHANNEL + channel, sites["site_id"], *stretch[:2])

    def uniform(
        self, sites: Arrays, shared: Arrays, stretch: Stretch, noise: Noise, channel: int
    ) -> np.ndarray:
        """The same noise as float64 probabilities, strictly between 0 and 1."""
        return probabilities(self.scores(sites, shared, stretch, noise, channel))


class Independent(Coupling):
    starts_normal = False

    def uniform(
        self, sites: Arrays, shared: Arrays, stretch: Stretch, noise: Noise, channel: int
    ) -> np.ndarray:
        return noise.uniform(Stream.CHANNEL + channel, sites["site_id"], *stretch[:2])


def _sites(fitted: Fitted) -> Arrays:
    return fitted.sites
