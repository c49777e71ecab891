"""More uses of the cycles that `seasons.Harmonic` has fitted: on another record, or a trial run."""

import numpy as np

from xwindgen.blocks import Arrays
from xwindgen.margins.cycles import Harmonics, evaluate
from xwindgen.margins.seasons import fit_speed_map
from xwindgen.records.clock import Clock

TRIAL_STEPS = 2**17
_DRAWS = 2**15


def even_out(sites: Arrays, values: np.ndarray, clock: Clock, steps: np.ndarray) -> np.ndarray:
    """`values` (site, component, time) without the cycles of `sites`, if those have any."""
    if "mean_cycle" not in sites:
        return values
    mean, spread = _cycles(sites, clock, steps)
    return sites["overall_mean"][..., None] + (values - mean) / spread


def with_cycles(sites: Arrays, values: np.ndarray, clock: Clock, steps: np.ndarray) -> np.ndarray:
    """The inverse of `even_out`."""
    if "mean_cycle" not in sites:
        return values
    mean, spread = _cycles(sites, clock, steps)
    return mean + spread * (values - sites["overall_mean"][..., None])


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


def _cycles(sites: Arrays, clock: Clock, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    basis = Harmonics.of_size(clock, sites["mean_cycle"].shape[-1]).basis(clock.phase(steps))
    return evaluate(sites["mean_cycle"], basis), np.exp(evaluate(sites["log_spread_cycle"], basis))
