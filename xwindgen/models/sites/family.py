"""The pipeline of a per-site model: season, dynamics, coupling.

A subclass supplies the dynamics alone, as a deterministic map from driving noise to a series.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from xwindgen.blocks import Arrays, Deferred, Parameter, Period, Stretch, Tile, Tiles, require_sizes
from xwindgen.coupling import COUPLINGS
from xwindgen.coupling.base import Coupling, Fitted
from xwindgen.kernels.noise import Noise
from xwindgen.margins.periods import Periods
from xwindgen.margins.seasons import Harmonic, Season
from xwindgen.margins.trends import RecordTrend, SimulatedTrend
from xwindgen.models.base import Family, Options
from xwindgen.records.calendars import DAY
from xwindgen.records.clock import Clock
from xwindgen.records.record import Record

# With "month" the record stays as it is, and the dynamics are fitted month by month.
SEASONS: dict[str | None, type[Season]] = {
    None: Season,
    "month": Season,
    "harmonic": Harmonic,
    "trend": SimulatedTrend,
    "record_trend": RecordTrend,
}
_SEASON_CHANNEL = 15
MAX_ROWS = 2048  # members are simulated together, up to this many members times sites


@dataclass(frozen=True)
class Draws:
    """The driving noise of a stretch, as (row, time). Rows are sites, member after member."""

    coupling: Coupling
    sites: Arrays
    shared: Arrays
    stretch: Stretch
    noises: Sequence[Noise]

    def normal(self, channel: int = 0) -> np.ndarray:
        return self._stack(self.coupling.normal, channel)

    def uniform(self, channel: int = 0) -> np.ndarray:
        return self._stack(self.coupling.uniform, channel)

    def _stack(self, draw: Any, channel: int) -> np.ndarray:
        parts = [draw(self.sites, self.shared, self.stretch, n, channel) for n in self.noises]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


class SiteFamily(Family[Options]):
    """Its options have `spatial`, a key of `COUPLINGS`, and may have `season`, one of `SEASONS`."""

    sites_remember = True
    data_options: ClassVar[tuple[str, ...]] = ("pair_covariates",)
    recovers_noise = False  # whether `residuals` is exact

    # What a subclass supplies

    @property
    @abstractmethod
    def dynamics_parameters(self) -> Mapping[str, Parameter]: ...

    @property
    @abstractmethod
    def dynamics_min_steps(self) -> int: ...

    @abstractmethod
    def fit_dynamics(self, values: np.ndarray, steps: np.ndarray) -> Arrays:
        """Fit `values` (site, component, time), whose cycles the season has taken out."""

    @abstractmethod
    def check_dynamics(self, sizes: Mapping[str, int]) -> None:
        """Raise ValueError unless kernels can safely run on parameters of these sizes."""

    @abstractmethod
    def advance(
        self, rows: Arrays, clock: Clock, steps: np.ndarray, draws: Draws, state: Any
    ) -> tuple[np.ndarray, Any]:
        """Simulate consecutive `steps` on from `state`, or with None from any likely start.

        Gives float32 (row, component, time), with any `site_regimes` as further components, and a
        new state. The old state must stay as it was.
        """

    def observe(self, values: np.ndarray) -> np.ndarray:
        return values

    def residuals(self, sites: Arrays, values: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The series (site, series, time) that a vine between the sites is fitted to.

        Only their ranks count. A model that `recovers_noise` from `values` gives that. Otherwise
        the anomalies stand in, and the coupling corrects their correlations by simulation.
        """
        return self.observe(values)

    @property
    def periods(self) -> Periods:
        """What a vine between the sites changes with."""
        return Periods()

    @property
    def warmup(self) -> int:
        return max(round(20 * DAY / self.clock.mean_step), 240)

    # The pipeline

    @cached_property
    def season(self) -> Season:
        return SEASONS[getattr(self.options, "season", None)](self.clock)

    @property
    def coupling(self) -> Coupling:
        return COUPLINGS[getattr(self.options, "spatial")](self)  # noqa: B009

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return {**self.dynamics_parameters, **self.season.parameters, **self.coupling.parameters}

    @property
    def min_steps(self) -> int:
        return max(self.dynamics_min_steps, self.season.min_steps)

    def bind(self, record: Record, data: Mapping[str, Any]) -> None:
        self.inputs = self.coupling.read_inputs(record, data.get("pair_covariates"))

    def fit(self, tiles: Tiles, steps: Deferred) -> tuple[Tiles, Deferred]:
        return self.coupling.fit(tiles.map(self.fit_tile, steps), steps)

    def fit_tile(self, tile: Tile, steps: np.ndarray) -> Fitted:
        sites, anomalies = self.season.remove(tile.values, steps)
        return Fitted(tile, anomalies, sites | self.fit_dynamics(anomalies, steps))

    def check(self, sizes: Mapping[str, int], shared: Arrays) -> None:
        require_sizes(sizes, component=len(self.quantity.names))
        self.check_dynamics(sizes)
        self.season.check(sizes, shared)
        self.coupling.check(sizes, shared)

    def require_steps(self, shared: Arrays, clock: Clock, steps: np.ndarray) -> None:
        self.season.require_steps(shared, clock, steps)

    def render(
        self,
        sites: Arrays,
        shared: Arrays,
        period: Period,
        noises: Sequence[Noise],
        drivers: Sequence[Arrays],
        state: Any,
    ) -> tuple[Sequence[np.ndarray], Any]:
        return self._run(sites, shared, period, noises, self.coupling, state)

    def run(
        self,
        sites: Arrays,
        shared: Arrays,
        period: Period,
        noises: Sequence[Noise],
        coupling: Coupling,
    ) -> np.ndarray:
        members = self._run(sites, shared, period, noises, coupling, None)[0]
        return np.stack(members)[:, :, : len(self.quantity.names)]

    def _run(
        self,
        sites: Arrays,
        shared: Arrays,
        period: Period,
        noises: Sequence[Noise],
        coupling: Coupling,
        states: list[Any] | None,
    ) -> tuple[list[np.ndarray], list[Any]]:
        size = max(MAX_ROWS // len(sites["site_id"]), 1)
        members, ends = [], []
        for number, start in enumerate(range(0, len(noises), size)):
            group = noises[start : start + size]
            draws = partial(Draws, coupling, sites, shared, noises=group)
            own = {**self.dynamics_parameters, **self.season.parameters}
            rows = {name: repeat_rows(sites[name], len(group)) for name in own if name in sites}
            values, end = self._walk(rows, shared, period, draws, states and states[number])
            members += np.split(values, len(group))
            ends.append(end)
        return members, ends

    def _walk(
        self, rows: Arrays, shared: Arrays, period: Period, draw: Any, state: Any
    ) -> tuple[np.ndarray, Any]:
        inner, outer = state or (None, None)
        parts = []
        for stretch in period.stretches(self.warmup):
            if stretch.restart:
                inner = outer = None
            draws, when = draw(stretch), (period.clock, stretch.steps)
            values, inner = self.advance(rows, *when, draws, inner)
            normal = partial(draws.normal, _SEASON_CHANNEL)
            values, regimes = np.split(values, [len(self.quantity.names)], axis=1)
            values, outer = self.season.restore(rows, shared, values, *when, normal, outer)
            if self.site_regimes:
                values = np.concatenate([values, regimes], axis=1)
            if stretch.keep.start < stretch.keep.stop:
                parts.append(values[..., stretch.keep])
        return parts[0] if len(parts) == 1 else np.concatenate(parts, -1), (inner, outer)


def repeat_rows(array: np.ndarray, times: int) -> np.ndarray:
    return array if times == 1 else np.concatenate([array] * times)
