"""Ways to take the cycles out of a site's record before fitting, and to put them back after."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from xwindgen.blocks import Arrays, Parameter, require_sizes, site_parameter
from xwindgen.kernels.cycles import put_back
from xwindgen.kernels.lookup import rows
from xwindgen.margins.cycles import Basis, CycleFitter, Harmonics, evaluate
from xwindgen.margins.speed_map import SPEED_MAP, apply_speed_map, fit_speed_map, undo_speed_map
from xwindgen.records.clock import Clock

_SHUFFLED_VALUES = 20_000
TRIAL_STEPS = 2**17
_DRAWS = 2**15

# Sites are fitted a few at a time, as fresh memory is slow to come by.
_BATCH_VALUES, _BATCH_SITES = 2**18, 16


class Season:
    """Leaves the record as it is. Values are (site, component, time) throughout."""

    min_steps = 0

    def __init__(self, clock: Clock) -> None:
        self.clock = clock

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return {}

    def check(self, sizes: Mapping[str, int], shared: Arrays) -> None:
        """Raise ValueError if stored parameters do not fit together."""

    def require_steps(self, shared: Arrays, clock: Clock, steps: np.ndarray) -> None:
        """Raise ValueError if the cycles cannot be put back at these steps."""

    def remove(self, values: np.ndarray, steps: np.ndarray) -> tuple[Arrays, np.ndarray]:
        """Give the per-site parameters, and the values without their cycles."""
        return {}, values

    def restore(
        self,
        sites: Arrays,
        shared: Arrays,
        values: np.ndarray,
        clock: Clock,
        steps: np.ndarray,
        normal: Callable[[], np.ndarray],
        state: Any,
    ) -> tuple[np.ndarray, Any]:
        """Put the cycles back at consecutive `steps`. A random part may draw `normal` noise.

        `values` may be overwritten.
        """
        return values, None

    def undo(
        self, sites: Arrays, shared: Arrays, values: np.ndarray, clock: Clock, steps: np.ndarray
    ) -> tuple[np.ndarray, Any]:
        """The inverse of `restore`, and its state after the last of `steps`."""
        return values, None


class Harmonic(Season):
    """Evens out the cycles of the mean and of the spread, and keeps the overall ones.

    So what is fitted is still in the record's units. On the way back, a quantile map undoes what
    the cycles would do to the distribution: it keeps calms, and keeps speeds from going negative.
    """

    min_steps = 60

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return {
            "mean_cycle": site_parameter(("component", "term"), "harmonics of the mean"),
            "log_spread_cycle": site_parameter(
                ("component", "term"), "harmonics of the log of the relative spread"
            ),
            "overall_mean": site_parameter(("component",), "mean of the record"),
            **SPEED_MAP,
        }

    def check(self, sizes: Mapping[str, int], shared: Arrays) -> None:
        Harmonics.of_size(self.clock, sizes["term"])
        require_sizes(sizes, end=2, knot=max(sizes["knot"], 2))

    def remove(self, values: np.ndarray, steps: np.ndarray) -> tuple[Arrays, np.ndarray]:
        basis = Harmonics.supported_by(self.clock, steps).basis(self.clock.phase(steps))
        mean, log_spread, anomalies = standardise(values, basis)
        scale = np.nanstd(values, -1) / (np.nanstd(anomalies, -1) + np.float32(1e-20))
        scale[scale == 0] = 1
        log_spread[..., 0] -= np.log(scale)
        sites = {
            "mean_cycle": mean,
            "log_spread_cycle": log_spread,
            "overall_mean": np.nanmean(values, -1),
        }
        even = sites["overall_mean"][..., None] + scale[..., None] * anomalies
        raw = [add_cycles(sites, shuffled, basis) for shuffled in shuffles(even)]
        return sites | fit_speed_map(np.concatenate(raw, -1), values), even

    def restore(
        self,
        sites: Arrays,
        shared: Arrays,
        values: np.ndarray,
        clock: Clock,
        steps: np.ndarray,
        normal: Callable[[], np.ndarray],
        state: Any,
    ) -> tuple[np.ndarray, Any]:
        waves = Harmonics.of_size(clock, sites["mean_cycle"].shape[-1]).waves(clock, steps)
        raw = np.ascontiguousarray(values, np.float32)
        centre = sites["overall_mean"].astype(np.float32).ravel()
        mean, spread = (
            rows(sites[name], raw.shape[:2]) for name in ("mean_cycle", "log_spread_cycle")
        )
        # `add_cycles`, but faster
        put_back(raw.reshape(-1, len(steps)), centre, mean, spread, waves)
        return apply_speed_map(sites, raw, overwrite=True), None

    def undo(
        self, sites: Arrays, shared: Arrays, values: np.ndarray, clock: Clock, steps: np.ndarray
    ) -> tuple[np.ndarray, Any]:
        return even_out(sites, undo_speed_map(sites, values), clock, steps), None


def standardise(values: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Split values into ``mean + exp(log_spread) * anomalies``, the first two as coefficients."""
    shared, size = Basis(basis), _BATCH_VALUES // max(math.prod(values.shape[1:]), 1) + _BATCH_SITES
    anomalies, cycles = np.empty(values.shape, np.result_type(values, basis, np.float32)), []
    for some in (slice(start, start + size) for start in range(0, len(values), size)):
        fitter, own = CycleFitter(shared, ~np.isnan(values[some, 0])), anomalies[some]
        mean = fitter.mean(values[some])
        np.subtract(values[some], evaluate(mean, basis), out=own)
        log_spread = fitter.log_mean(np.abs(own))
        factor = evaluate(-log_spread, basis)
        own *= np.exp(factor, out=factor)
        cycles.append((mean, log_spread))
    mean, log_spread = map(np.concatenate, zip(*cycles, strict=True))
    return mean, log_spread, anomalies


def cycle_basis(sites: Arrays, clock: Clock, steps: np.ndarray) -> np.ndarray:
    """The terms (term, time) that the sites' cycles were fitted to."""
    return Harmonics.of_size(clock, sites["mean_cycle"].shape[-1]).along(clock, steps)


def add_cycles(sites: Arrays, values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    spread = np.exp(evaluate(sites["log_spread_cycle"], basis))
    return evaluate(sites["mean_cycle"], basis) + spread * (
        values - sites["overall_mean"][..., None]
    )


def shuffles(values: np.ndarray) -> list[np.ndarray]:
    """Copies with each site's values dealt out afresh over the times it was observed.

    They are what a model that gets the distribution right gives, without simulating it.
    """
    rng = np.random.default_rng(0)
    copies = [values.copy() for _ in range(min(_SHUFFLED_VALUES // values.shape[-1], 30) + 1)]
    for site, series in enumerate(values):
        times = np.flatnonzero(~np.isnan(series[0]))
        for copy in copies:
            copy[site][:, times] = series[:, rng.permutation(times)]
    return copies


def even_out(sites: Arrays, values: np.ndarray, clock: Clock, steps: np.ndarray) -> np.ndarray:
    """`values` (site, component, time) without the cycles of `sites`, if those have any."""
    if "mean_cycle" not in sites:
        return values
    basis = cycle_basis(sites, clock, steps)
    mean = evaluate(sites["mean_cycle"], basis)
    spread = np.exp(evaluate(sites["log_spread_cycle"], basis))
    return sites["overall_mean"][..., None] + (values - mean) / spread


def with_cycles(sites: Arrays, values: np.ndarray, clock: Clock, steps: np.ndarray) -> np.ndarray:
    """The inverse of `even_out`."""
    if "mean_cycle" not in sites:
        return values
    return add_cycles(sites, values, cycle_basis(sites, clock, steps))


def calibrate(
    sites: Arrays, trial: np.ndarray, record: np.ndarray, clock: Clock, steps: np.ndarray
) -> Arrays:
    """Refit the speed map, from a model's `trial` run without cycles to the `record` at `steps`.

    `Harmonic` counts on the model to get the distribution right. A likelihood that looks one step
    ahead does not: on hourly vectors the mean speed can come out a tenth too high.
    """
    draws = trial[..., :: trial.shape[-1] // _DRAWS or 1]
    times = np.resize(np.random.default_rng(0).permutation(len(steps)), draws.shape[-1])
    raw = with_cycles(sites, draws, clock, steps[times])
    return fit_speed_map(np.where(np.isnan(record[..., times]), np.float32(np.nan), raw), record)
