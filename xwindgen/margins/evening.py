"""More uses of the cycles that `seasons.Harmonic` has fitted: on another record, or a trial run."""

import numpy as np

from xwindgen.blocks import Arrays
from xwindgen.margins.cycles import evaluate
from xwindgen.margins.seasons import add_cycles, cycle_basis, fit_speed_map
from xwindgen.records.clock import Clock

TRIAL_STEPS = 2**17
_DRAWS = 2**15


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
