"""Ways to take the cycles out of a site's record before fitting, and to put them back after."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from xwindgen.blocks import Arrays, Parameter, require_sizes, site_parameter
from xwindgen.kernels.lookup import look_up
from xwindgen.margins.cycles import CycleFitter, Harmonics, evaluate
from xwindgen.margins.quantiles import floor_of, speed_map
from xwindgen.margins.vectors import magnitude
from xwindgen.records.clock import Clock

_SHUFFLED_VALUES = 20_000

SPEED_MAP = {
    "speed_span": site_parameter(("end",), "range of raw speeds in speed_table"),
    "speed_table": site_parameter(("knot",), "final speed at evenly spaced raw speeds"),
    "floor": site_parameter((), "lowest possible value"),
}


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
        """Put the cycles back at consecutive `steps`. A random part may draw `normal` noise."""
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
        basis = cycle_basis(sites, clock, steps)
        return apply_speed_map(sites, add_cycles(sites, values, basis)), None


def standardise(values: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Split values into ``mean + exp(log_spread) * anomalies``, the first two as coefficients."""
    fitter = CycleFitter(basis, ~np.isnan(values[:, 0]))
    mean = fitter.mean(values)
    anomalies = values - evaluate(mean, basis)
    log_spread = fitter.log_mean(np.abs(anomalies))
    return mean, log_spread, anomalies * np.exp(-evaluate(log_spread, basis))


def cycle_basis(sites: Arrays, clock: Clock, steps: np.ndarray) -> np.ndarray:
    """The terms (term, time) that the sites' cycles were fitted to."""
    return Harmonics.of_size(clock, sites["mean_cycle"].shape[-1]).basis(clock.phase(steps))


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


def fit_speed_map(raw: np.ndarray, record: np.ndarray) -> Arrays:
    """The `SPEED_MAP` parameters that give `raw` the speeds of `record`."""
    span, table = speed_map(magnitude(raw), record)
    return {"speed_span": span, "speed_table": table, "floor": floor_of(magnitude(record))}


def apply_speed_map(sites: Arrays, values: np.ndarray) -> np.ndarray:
    raw = magnitude(values)
    speed = look_up(raw, sites["speed_span"], sites["speed_table"])
    np.maximum(speed, sites["floor"][:, None], out=speed)
    if values.shape[1] == 1:
        return speed[:, None]
    return values * (speed / np.maximum(raw, np.float32(1e-20)))[:, None]
