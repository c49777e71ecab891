"""The pipeline of a model on all sites at once: season, one power transform, joint dynamics.

The whole network is simulated in `drive`, and `render` picks sites out of it, so a part of a model
has the values of the whole. Its series are the sites' components, site after site.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import getitem
from typing import Any, Self

import numpy as np

from xwindgen.blocks import (
    Arrays,
    Deferred,
    Parameter,
    Period,
    Stretch,
    Tile,
    Tiles,
    Weighed,
    join_sites,
    require_sizes,
    select_sites,
    site_parameter,
)
from xwindgen.kernels.noise import Noise
from xwindgen.margins import power
from xwindgen.margins.seasons import TRIAL_STEPS, Harmonic, Season, calibrate, even_out
from xwindgen.margins.speed_map import undo_speed_map
from xwindgen.models.base import Family, Observed, Options, require_all_sites
from xwindgen.models.parts.calendar import Months
from xwindgen.models.parts.kriging.patch import Kriging
from xwindgen.models.parts.one_step import RESIDUALS, Mixture, Observation
from xwindgen.models.parts.settling import least_warmup, warmup_steps
from xwindgen.records.clock import Clock
from xwindgen.records.record import Record

_SITES = {
    "position": site_parameter((), "place of the site among the model's series"),
    "limits": site_parameter(("end",), "lowest and highest speed, before the cycles are put back"),
}
_SHARED = {
    "power": Parameter((), "power of the transform"),
    "log_likelihood": Parameter((), "log-likelihood of the transformed record"),
    "bic": Parameter((), "Bayesian information criterion"),
    "converged": Parameter((), "1 if the fit met its tolerance"),
}
_INITIAL_WINDOW = 240
_TRIAL_VALUES = 2**22
_CENTRE = {"centre": site_parameter(("component",), "mean of the transformed record")}


@dataclass(frozen=True)
class Network(Weighed):
    """Per-site arrays, among them `site_id` and `values`. Adding two joins their sites."""

    arrays: Arrays

    def __add__(self, other: Self) -> Self:
        return type(self)(join_sites([self.arrays, other.arrays]))

    def sorted_by(self, name: str) -> Arrays:
        return select_sites(self.arrays, np.argsort(self.arrays[name]))


@dataclass(frozen=True)
class Solution(Weighed):
    """One fit. `size` counts its free parameters and `count` the steps in its likelihood."""

    parameters: Arrays
    log_likelihood: float
    size: int
    count: int
    converged: bool


class MultisiteFamily(Family[Options]):
    """Its options have `season` and `power`."""

    # What a subclass supplies

    @property
    @abstractmethod
    def dynamics_parameters(self) -> Mapping[str, Parameter]: ...

    @abstractmethod
    def steps_needed(self, sites: int) -> float:
        """The fewest steps from which so many sites can be fitted; it may be infinite."""

    @abstractmethod
    def fit_dynamics(self, anomalies: np.ndarray, steps: np.ndarray, ids: np.ndarray) -> Solution:
        """Fit the centred, transformed record (site, component, time)."""

    @abstractmethod
    def check_dynamics(self, sizes: Mapping[str, int], shared: Arrays) -> None: ...

    @abstractmethod
    def memory(self, fitted: Arrays) -> float:
        """The factor by which the slowest disturbance shrinks in a step."""

    @abstractmethod
    def advance(
        self, fitted: Arrays, stretch: Stretch, noise: Noise, state: Any
    ) -> tuple[Arrays, Any]:
        """Simulate `series` (series, time) and more, on from `state`, or with None from rest."""

    @abstractmethod
    def decode_dynamics(self, fitted: Arrays, anomalies: np.ndarray, steps: np.ndarray) -> Arrays:
        """Arrays with the time axis where `decoded` has it, and any step's `log_likelihood`."""

    @abstractmethod
    def predict_dynamics(
        self, fitted: Arrays, anomalies: np.ndarray, steps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The weights, means and factors of each site's `Mixture`, given all sites' past."""

    @abstractmethod
    def joint_sites(self, shared: Arrays) -> int: ...

    @abstractmethod
    def filter_states(
        self, shared: Arrays, clock: Clock, steps: np.ndarray, noises: Sequence[Noise]
    ) -> list[Any]:
        """Each member's state for `advance`, given the `initial_anomalies` at `steps`."""

    def compose(self, fitted: Arrays, series: np.ndarray, driver: Arrays) -> np.ndarray:
        """The anomalies (site, component, time) of some sites, given their rows of `series`."""
        return series

    def finish_decoding(self, results: Arrays, sites: Arrays, shared: Arrays, steps: Any) -> Arrays:
        """Add whatever needs the whole record, which `sites` has as `values`."""
        return results

    # Parameters

    @property
    def _options(self) -> Any:
        return self.options

    @cached_property
    def season(self) -> Season:
        return (Harmonic if self._options.season == "harmonic" else Season)(self.clock)

    @property
    def months(self) -> Months:
        return Months(self._options.season == "month")

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        monthly = self.months.label({**self.dynamics_parameters, **_CENTRE})
        return {**monthly, **self.season.parameters, **_SITES, **_SHARED}

    @property
    def min_steps(self) -> int:
        return max(int(self.steps_needed(1)), self.season.min_steps)

    def bind(self, record: Record, data: Mapping[str, Any]) -> None:
        self.months.require_step(self.clock)
        power.require_suitable(self._options.power, self.quantity)

    def check(self, sizes: Mapping[str, int], shared: Arrays) -> None:
        series = max(sizes["series"], 1)
        require_sizes(sizes, component=len(self.quantity.names), end=2)
        require_sizes(sizes, series=series, other_series=series)
        self.months.check(sizes)
        self.season.check(sizes, shared)
        self.check_dynamics(sizes, shared)

    def in_month(self, arrays: Arrays, month: int) -> Arrays:
        """Those of the dynamics' parameters that `arrays` has, as they hold in a month."""
        return {
            name: self.months.pick(arrays[name], month, int(parameter.per_site))
            for name, parameter in {**self.dynamics_parameters, **_CENTRE}.items()
            if name in arrays
        }

    # Fitting

    def fit(self, tiles: Tiles, steps: Deferred) -> tuple[Tiles, Deferred]:
        # Sites are counted first, so that a large grid is refused before it is gathered.
        room = tiles.once(self._require_room, tiles.sum(_tally))
        fitted = tiles.once(self._fit_network, tiles.sum(self._even, steps, room), steps)
        return tiles.map(_rows_of, tiles.once(getitem, fitted, 0)), tiles.once(getitem, fitted, 1)

    def _require_room(self, tally: np.ndarray) -> None:
        sites, count = int(tally[0]), int(np.count_nonzero(tally[1:] >= tally[0] / 2))
        if count < self.steps_needed(sites):
            most = sum(self.steps_needed(fewer) <= count for fewer in range(1, min(sites, 1000)))
            raise ValueError(
                f"The {self.name!r} model can fit at most {most} site(s) from {count:,} steps with "
                f"these options, and the record has {sites:,}. Select fewer sites, or use "
                "model='regional', which takes any number."
            )

    def _even(self, tile: Tile, steps: np.ndarray, room: None) -> Network:
        sites, even = self.season.remove(tile.values, steps)
        sites |= {"site_id": tile.ids, "values": tile.values, "even": even}
        return Network(sites)

    def _fit_network(self, network: Network, steps: np.ndarray) -> tuple[Arrays, Arrays]:
        sites = network.sorted_by("site_id")
        record, even, chosen = sites.pop("values"), sites.pop("even"), self._options.power
        signed = power.is_signed(record)
        if chosen is None:  # one power for all sites keeps the field's shape
            chosen = 1.0 if signed.any() else power.default_power(even, signed).mean()
        values = power.transform(even, np.full(len(even), chosen))
        solutions, fitted = self._fit_months(values, steps, sites["site_id"])
        log_likelihood = sum(solution.log_likelihood for solution in solutions)
        penalty = sum(s.size for s in solutions) * np.log(sum(s.count for s in solutions))
        shared = {
            "power": np.array(chosen),
            "log_likelihood": np.array(log_likelihood),
            "bic": np.array(penalty - 2 * log_likelihood),
            "converged": np.array(all(solution.converged for solution in solutions), np.int8),
        }
        sites |= {"position": np.arange(len(even), dtype=np.int32), "limits": power.limits_of(even)}
        for name in fitted[0]:
            per_site = self.parameters[name].per_site
            column = [{name: month[name]} for month in fitted]
            (sites if per_site else shared).update(self.months.stack(column, int(per_site)))
        if self._options.season == "harmonic":
            sites |= calibrate(sites, self._trial(sites, shared, steps), record, self.clock, steps)
        return sites, shared

    def _trial(self, sites: Arrays, shared: Arrays, steps: np.ndarray) -> np.ndarray:
        count = min(TRIAL_STEPS, _TRIAL_VALUES // len(sites["site_id"]))
        period = Period(self.clock, steps[0] + np.arange(count), None)
        driver = self.drive(shared, period, Noise(2**63, 0), None)[0]
        return self._without_cycles(sites, shared, period, driver)

    def _fit_months(
        self, values: np.ndarray, steps: np.ndarray, ids: np.ndarray
    ) -> tuple[list[Solution], list[Arrays]]:
        """The fits, and each month's parameters. One with no data borrows from the nearest."""
        seen = np.isfinite(values[:, 0])
        solutions, fitted = [], {}
        for month, mask in enumerate(self.months.masks(self.clock, steps)):
            if not seen[:, mask].any():
                continue
            if self.months.separate:
                self._require_month(seen[:, mask], month)
            centre = np.nanmean(values[..., mask], -1)
            solution = self.fit_dynamics(values[..., mask] - centre[..., None], steps[mask], ids)
            solutions.append(solution)
            fitted[month] = solution.parameters | {"centre": centre}
        months = range(12 if self.months.separate else 1)
        nearest = (min(fitted, key=lambda m: abs((m - month + 6) % 12 - 6)) for month in months)
        return solutions, [fitted[month] for month in nearest]

    def _require_month(self, seen: np.ndarray, month: int) -> None:
        needed = self.steps_needed(len(seen))
        if seen.sum(1).min() < self.steps_needed(1) / 2 or (seen.mean(0) >= 0.5).sum() < needed:
            raise ValueError(
                f"season='month' needs {needed:,.0f} steps of each month that the record touches, "
                f"and values at every site. Month {month + 1} falls short. Use season='harmonic'."
            )

    # Simulating

    def warmup(self, shared: Arrays) -> int:
        months = range(12 if self.months.separate else 1)
        memory = np.max([self.memory(self.in_month(shared, month)) for month in months])
        return int(warmup_steps(memory, least_warmup(self.clock)))

    def drive(self, shared: Arrays, period: Period, noise: Noise, state: Any) -> tuple[Arrays, Any]:
        parts = []
        for stretch in period.stretches(self.warmup(shared)):
            state, spells = None if stretch.restart else state, []
            for month, spell in self.months.spells(period.clock, stretch.steps):
                within = Stretch(
                    stretch.first + spell.start, spell.stop - spell.start, False, spell
                )
                part, state = self.advance(self.in_month(shared, month), within, noise, state)
                spells.append(part)
            parts.append({name: a[..., stretch.keep] for name, a in _in_turn(spells).items()})
        return _in_turn(parts), state

    def render(
        self,
        sites: Arrays,
        shared: Arrays,
        period: Period,
        noises: Sequence[Noise],
        drivers: Sequence[Arrays],
        state: None,
    ) -> tuple[Sequence[np.ndarray], None]:
        return [self._render(sites, shared, period, driver) for driver in drivers], None

    def _render(self, sites: Arrays, shared: Arrays, period: Period, driver: Arrays) -> np.ndarray:
        even = self._without_cycles(sites, shared, period, driver)
        unused: Any = None  # these seasons draw no noise
        return self.season.restore(sites, shared, even, period.clock, period.steps, unused, None)[0]

    def _without_cycles(
        self, sites: Arrays, shared: Arrays, period: Period, driver: Arrays
    ) -> np.ndarray:
        series = driver["series"].reshape(-1, len(self.quantity.names), len(period.steps))
        if not np.isin(sites["position"], np.arange(len(series))).all():
            raise ValueError("This model's 'position' was edited. Open the original, or refit.")
        values = series[sites["position"].astype(int)].astype(float)
        for month, spell in self.months.spells(period.clock, period.steps):
            fitted = self.in_month(sites, month)
            within = {name: array[..., spell] for name, array in driver.items()}
            anomalies = self.compose(fitted, values[..., spell], within)
            values[..., spell] = fitted["centre"][..., None] + anomalies
        return power.untransform(values, np.full(len(values), shared["power"]), sites["limits"])

    # Decoding

    def decode(self, tiles: Tiles, shared: Arrays, steps: Deferred) -> tuple[Tiles, Deferred]:
        both = tiles.once(self._decode_network, tiles.sum(_as_network), shared, steps)
        per_site = tiles.map(_tile_of).map(_rows_of, tiles.once(getitem, both, 0))
        return per_site, tiles.once(getitem, both, 1)

    def _decode_network(
        self, network: Network, shared: Arrays, steps: np.ndarray
    ) -> tuple[Arrays, Arrays]:
        sites = network.sorted_by("site_id")
        count = self.joint_sites(shared)
        require_all_sites(len(np.unique(sites["site_id"])), count)
        require_all_sites(len(sites["site_id"]), count)
        even = even_out(sites, sites["values"], self.clock, steps)
        values = power.transform(even, np.full(count, shared["power"]))
        parts, times = [], []
        for month, mask in enumerate(self.months.masks(self.clock, steps)):
            if mask.any():
                fitted = self.in_month(sites | shared, month)
                anomalies = values[..., mask] - fitted["centre"][..., None]
                parts.append(self.decode_dynamics(fitted, anomalies, steps[mask]))
                times.append(np.flatnonzero(mask))
        terms = [part.pop("log_likelihood") for part in parts if "log_likelihood" in part]
        results = {"log_likelihood": np.array(sum(terms) if terms else np.nan)}
        for name in parts[0]:
            axis = int(self.decoded[name].per_site)
            joined = np.concatenate([part[name] for part in parts], axis)
            results[name] = joined.take(np.argsort(np.concatenate(times)), axis)
        results = self.finish_decoding(results, sites, shared, steps)
        per_site = {name: results.pop(name) for name, p in self.decoded.items() if p.per_site}
        return per_site | {"site_id": sites["site_id"]}, results

    # Residuals

    @property
    def residual_layout(self) -> Mapping[str, Parameter]:
        return RESIDUALS

    def one_step(self, tiles: Tiles, shared: Arrays, steps: Deferred) -> tuple[Tiles, Deferred]:
        found = tiles.once(self._one_step_network, tiles.sum(_as_network), shared, steps)
        return tiles.map(_tile_of).map(_rows_of, found), tiles.once(dict)

    def _one_step_network(self, network: Network, shared: Arrays, steps: np.ndarray) -> Arrays:
        sites = network.sorted_by("site_id")
        powers, parts, times = np.full(len(sites["site_id"]), shared["power"]), [], []
        record = Observation(sites["values"], steps, sites, self.season)
        values = power.transform(record.even(), powers)
        for month, mask in enumerate(self.months.masks(self.clock, steps)):
            if mask.any():
                fitted = self.in_month(sites | shared, month)
                centre = fitted["centre"][..., None]
                weights, means, factors = self.predict_dynamics(
                    fitted, values[..., mask] - centre, steps[mask]
                )
                parts.append((weights, means + centre, factors))
                times.append(np.flatnonzero(mask))
        order = np.argsort(np.concatenate(times))
        weights, means, factors = (
            np.concatenate(p, -1)[..., order] for p in zip(*parts, strict=True)
        )
        law = Mixture(weights, means, factors, powers, sites["limits"])
        return record.against(law, self.quantity) | {"site_id": sites["site_id"]}

    # Conditioning on a record

    def gap_filler(self) -> Kriging:
        return Kriging(self.quantity)

    def initial_window(self, shared: Arrays) -> int:
        return _INITIAL_WINDOW

    def assimilate(self, tiles: Tiles, shared: Arrays, clock: Clock) -> Deferred:
        return tiles.once(_as_initial, tiles.sum(self._evidence, shared, clock))

    def _evidence(self, sites: Arrays, shared: Arrays, clock: Clock) -> Network:
        """The sites' anomalies, and their loadings in the last month if they have any."""
        values, _, steps = self.recent(sites, shared, clock)
        even = even_out(sites, undo_speed_map(sites, values), clock, steps)
        anomalies = power.transform(even, np.full(len(even), shared["power"]))
        for month, spell in self.months.spells(clock, steps):
            fitted = self.in_month(sites, month)
            anomalies[..., spell] -= fitted.pop("centre")[..., None]
        return Network(fitted | {"position": sites["position"], "anomalies": anomalies})

    def start_shared(
        self, shared: Arrays, clock: Clock, noises: Sequence[Noise]
    ) -> tuple[int, list[Any]]:
        last = int(shared["initial_steps"][-1])
        steps = last + np.arange(1 - _INITIAL_WINDOW, 1)
        return last, self.filter_states(shared, clock, steps, noises)

    def describe(self, sizes: Mapping[str, int], shared: Arrays) -> list[str]:
        return [
            f"power of the transform: {shared['power']:.2f}",
            f"log-likelihood {shared['log_likelihood']:,.0f}, BIC {shared['bic']:,.0f}"
            + ("" if shared["converged"] else " (the fit stopped at its iteration limit)"),
        ]


def _as_initial(network: Network) -> Arrays:
    return {f"initial_{name}": array for name, array in network.sorted_by("position").items()}


def _tally(tile: Tile) -> np.ndarray:
    """The number of sites, and then how many are observed at each time."""
    return np.append(len(tile.ids), np.isfinite(tile.values[:, 0]).sum(0))


def _rows_of(tile: Tile, sites: Arrays) -> Arrays:
    rows = select_sites(sites, np.searchsorted(sites["site_id"], tile.ids))
    del rows["site_id"]
    return rows


def _as_network(observed: Observed) -> Network:
    return Network(observed.sites | {"values": observed.tile.values})


def _tile_of(observed: Observed) -> Tile:
    return observed.tile


def _in_turn(parts: list[Arrays]) -> Arrays:
    return {name: np.concatenate([part[name] for part in parts], -1) for name in parts[0]}
