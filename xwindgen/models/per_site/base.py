"""The pipeline of a per-site model: season, dynamics, coupling.

A subclass supplies the dynamics alone, as a deterministic map from driving noise to a series.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from xwindgen.blocks import (
    Arrays,
    Deferred,
    Parameter,
    Period,
    Stretch,
    Tile,
    Tiles,
    join_sites,
    require_sizes,
    select_sites,
)
from xwindgen.coupling import COUPLINGS
from xwindgen.coupling.base import Coupling, Fitted
from xwindgen.kernels.abreast import LANES
from xwindgen.kernels.mixing import probabilities
from xwindgen.kernels.noise import Noise
from xwindgen.margins.seasons import Harmonic, Season
from xwindgen.margins.trends import RecordTrend, SimulatedTrend
from xwindgen.models.base import Family, Observed, Options
from xwindgen.models.parts.one_step import RESIDUALS, Observation, OneStepLaw
from xwindgen.models.parts.recent import Recent
from xwindgen.models.parts.settling import least_warmup, warmup_steps
from xwindgen.models.per_site.starting import overwrite
from xwindgen.records.clock import Clock
from xwindgen.records.periods import Periods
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
_ONE_STEP_VALUES = 2**18  # at a time, since a law holds several numbers for each
_SLAB_VALUES = 2**16  # few enough to stay in the cache
_MAX_ROWS = 2048  # members are simulated together, up to this many members times sites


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

    def transformed(self, transform: Callable[[slice, np.ndarray, np.ndarray], None]) -> np.ndarray:
        """Float32 values. `transform` is given some rows, their `uniform`, and the values to fill.

        Fresh memory is slow to come by, so where it can this takes a few rows at a time.
        """
        if not self.coupling.starts_normal:
            uniform = self.uniform()
            values = np.empty(uniform.shape, np.float32)
            transform(slice(None), uniform, values)
            return values
        values, size = self.normal(), LANES * (_SLAB_VALUES // (LANES * self.stretch.length) + 1)
        precise = self.coupling.model.predates(4)
        room = np.empty(values[:size].size, np.float64 if precise else np.float32)
        for rows in (slice(start, start + size) for start in range(0, len(values), size)):
            transform(rows, probabilities(values[rows], room), values[rows])
        return values

    def _stack(self, draw: Any, channel: int) -> np.ndarray:
        parts = [draw(self.sites, self.shared, self.stretch, n, channel) for n in self.noises]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


class _Batch(NamedTuple):
    """Sites that need the same warm-up, and their state in each group of members, if any yet."""

    which: slice | np.ndarray
    warmup: int
    states: list[Any] | None = None


class PerSiteFamily(Family[Options]):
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

    def recall(self, sites: Arrays, recent: Recent) -> Any:
        """The state of `advance` after `recent`, whose last step is observed at every site.

        The season has taken its cycles out. `starting.Chances` may stand for a hidden part.
        """
        raise TypeError(f"The {self.name!r} model cannot start from a record. Leave out initial=.")

    def one_step_law(self, sites: Arrays, values: np.ndarray, steps: np.ndarray) -> OneStepLaw:
        """The law of each of `values` given those before. The season has taken their cycles out."""
        raise TypeError(f"The {self.name!r} model has no one-step law to take residuals from.")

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
        """The fewest steps that are simulated before a run starts."""
        return least_warmup(self.clock)

    def memory(self, sites: Arrays) -> np.ndarray:
        """The factor by which each site's slowest disturbance shrinks in a step.

        A model whose first draw is from its stationary law need not say.
        """
        return np.zeros(len(sites["site_id"]))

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
        batches: list[_Batch] | None,
    ) -> tuple[list[np.ndarray], list[_Batch]]:
        parts, ends = [], []
        for batch in batches or self._batches(sites):
            some, members, states = select_sites(sites, batch.which), [], []
            for number, group in enumerate(_groups(some, noises)):
                draws = partial(Draws, coupling, some, shared, noises=group)
                rows, state = self._rows(some, len(group)), batch.states and batch.states[number]
                values, state = self._walk(rows, shared, period, draws, state, batch.warmup)
                members += np.split(values, len(group))
                states.append(state)
            parts.append(members)
            ends.append(batch._replace(states=states))
        if len(parts) == 1:
            return parts[0], ends
        order = np.argsort(np.r_[*(batch.which for batch in ends)])
        return [np.concatenate(member)[order] for member in zip(*parts, strict=True)], ends

    def _batches(self, sites: Arrays) -> list[_Batch]:
        """A site's warm-up follows from its own memory, so its neighbours cannot change it."""
        warmups = warmup_steps(self.memory(sites), self.warmup)
        lengths = np.unique(warmups).tolist()
        if len(lengths) == 1:
            return [_Batch(slice(None), lengths[0])]
        return [_Batch(np.flatnonzero(warmups == length), length) for length in lengths]

    def _rows(self, sites: Arrays, members: int) -> Arrays:
        own = {**self.dynamics_parameters, **self.season.parameters}
        return {name: _repeat_rows(sites[name], members) for name in own if name in sites}

    def _walk(
        self, rows: Arrays, shared: Arrays, period: Period, draw: Any, state: Any, warmup: int
    ) -> tuple[np.ndarray, Any]:
        inner, outer = state or (None, None)
        parts = []
        for stretch in period.stretches(warmup):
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

    # Residuals

    @property
    def residual_layout(self) -> Mapping[str, Parameter]:
        if isinstance(self.season, SimulatedTrend | RecordTrend):
            raise ValueError(
                "This model's trend is a moving mean that looks ahead, so it has no law of a step "
                "given those before. Fit with season='harmonic' or 'month' to take residuals."
            )
        return RESIDUALS

    def one_step(self, tiles: Tiles, shared: Arrays, steps: Deferred) -> tuple[Tiles, Deferred]:
        return tiles.map(self._one_step_tile, steps), tiles.once(dict)

    def _one_step_tile(self, observed: Observed, steps: np.ndarray) -> Arrays:
        values, size, parts = observed.tile.values, max(_ONE_STEP_VALUES // len(steps), 1), []
        for start in range(0, len(values), size):
            rows = slice(start, start + size)
            sites = select_sites(observed.sites, rows)
            parts.append(self.one_step_sites(Observation(values[rows], steps, sites, self.season)))
        return join_sites(parts)

    def one_step_sites(self, record: Observation) -> Arrays:
        law = self.one_step_law(record.sites, record.even(), record.steps)
        return record.against(law, self.quantity)

    # Starting from a record

    def initial_window(self, shared: Arrays) -> int:
        return self.warmup

    def start_sites(
        self, sites: Arrays, shared: Arrays, clock: Clock, noises: Sequence[Noise]
    ) -> tuple[Arrays, list[_Batch]]:
        batches = []
        for batch in self._batches(sites):
            states = self._start(
                select_sites(sites, batch.which), shared, clock, noises, batch.warmup
            )
            batches.append(batch._replace(states=states))
        return sites, batches

    def _start(
        self, sites: Arrays, shared: Arrays, clock: Clock, noises: Sequence[Noise], warmup: int
    ) -> list[Any]:
        """Each site takes its state at its own last value, and is simulated on from there.

        A site with no value has only been simulated, and so is in the stationary law.
        """
        recent = self.recent(sites, shared, clock)
        seen = ~np.isnan(recent.values[:, 0])
        last = np.where(seen, np.arange(seen.shape[1]), -1).max(1)
        known = {}
        for time in np.unique(last[last >= 0]).tolist():
            which, steps = np.flatnonzero(last == time), recent.steps[: time + 1]
            rows, values = select_sites(sites, which), recent.values[which, :, : time + 1]
            values, season = self.season.undo(rows, shared, values, clock, steps)
            known[int(steps[-1])] = which, (self.recall(rows, Recent(values, clock, steps)), season)
        groups = _groups(sites, noises)
        return [self._catch_up(sites, shared, recent, known, group, warmup) for group in groups]

    def _catch_up(
        self,
        sites: Arrays,
        shared: Arrays,
        recent: Recent,
        known: dict[int, tuple[np.ndarray, Any]],
        noises: Sequence[Noise],
        warmup: int,
    ) -> Any:
        """Simulate to the last step. `known` gives some sites their state at steps on the way."""
        rows = self._rows(sites, len(noises))
        draws = partial(Draws, self.coupling, sites, shared, noises=noises)
        count, stops = len(sites["site_id"]), {*known, int(recent.steps[-1])}
        state, previous = None, None
        if sum(len(which) for which, _ in known.values()) == count:
            previous = min(known) - 1  # no site needs a warm-up
        else:
            stops.add(int(recent.steps[0]))
        for step in sorted(stops):
            period = Period(recent.clock, np.array([step]), previous)
            state, previous = self._walk(rows, shared, period, draws, state, warmup)[1], step
            if step in known:
                which, recalled = known[step]
                places = count * np.arange(len(noises))[:, None] + which
                overwrite(state, recalled, places, noises, sites["site_id"][which], step)
        return state


def _groups(sites: Arrays, noises: Sequence[Noise]) -> list[Sequence[Noise]]:
    size = max(_MAX_ROWS // len(sites["site_id"]), 1)
    return [noises[start : start + size] for start in range(0, len(noises), size)]


def _repeat_rows(array: np.ndarray, times: int) -> np.ndarray:
    return array if times == 1 else np.concatenate([array] * times)
