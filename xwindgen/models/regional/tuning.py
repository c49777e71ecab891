"""Adjust the simulation until the speed that comes out varies as the record's does.

The likelihood sees normal scores one step ahead. Users see speed, a nonlinear function of them,
over hours to months. So a few numbers, the `dials`, are set by simulation.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import lsq_linear

from xwindgen.blocks import Weighed
from xwindgen.models.regional import swings, trial
from xwindgen.models.regional.bench import Bench
from xwindgen.models.regional.concerns import worst_misses
from xwindgen.models.regional.dials import LIMIT, Settings
from xwindgen.models.regional.probes import Probes
from xwindgen.models.regional.scores import Scored
from xwindgen.models.regional.sites import Decomposed
from xwindgen.models.regional.stability import Settled
from xwindgen.models.regional.windiness import fit_forms

_DIAL_PRIOR = 0.25  # a dial moves this far to gain one tolerance
_ITERATIONS = 5
_SURGE_RATE, _FASTEST_FILTER = 2, 1.5  # rates of running means, in one fast span


@dataclass(frozen=True)
class Tuned(Weighed):
    """With its dials set, and what they could not mend: see `worst_misses`."""

    settled: Settled
    miss: np.ndarray


def tune(settled: Settled, years: swings.Years, probes: Probes, record: Decomposed) -> Tuned:
    kinds = settled.dials(probes.sites.values.shape[1])
    if kinds.surges:
        settled = _with_forms(settled, probes.distinct()[0], record, kinds.windiness)
    bench = Bench(settled, years, probes, record, kinds)
    # A library's fastest changes have the record's spectrum already.
    fastest = _FASTEST_FILTER / settled.pieces.fast if settled.pieces else np.inf
    reach = kinds.reach(bench.rates < fastest)
    dials, errors = _solve(lambda some: bench.misfit(Settings.of(reach.times(some))), reach.lowest)
    found = Settings.of(reach.times(dials))
    dynamics = replace(
        settled.process.dynamics,
        filter_rate=bench.rates,
        filter_gain=found.filter_gain,
        surge_gain=found.surge_gain,
        storminess_spread=found.storminess,
    )
    tuned = replace(
        settled,
        process=trial.with_warmup(replace(settled.process, dynamics=dynamics)),
        mode_gain=found.scale_gain @ bench.scales,
        residual_gain=float(found.scale_gain[-1] * bench.filtered_spread(found)),
        fast_gain=found.fast_gain,
        windiness_gain=found.windiness,
    )
    if dynamics.departures:  # they are reshaped before anyone sees them
        errors = np.zeros_like(errors)
    return Tuned(tuned, worst_misses(errors * bench.tolerance, bench.tolerance, bench.aims))


def _with_forms(settled: Settled, probes: Scored, record: Decomposed, windy: bool) -> Settled:
    assert settled.pieces
    process = settled.process
    modes = record.modes.series[: process.dynamics.leading]
    forms = fit_forms(probes.values, record.course.basis, record.covered.times, modes)
    dynamics = replace(
        process.dynamics,
        windiness_form=forms[: len(forms) * windy],
        surge_form=forms[:1].sum(0),
        surge_rate=np.array(min(_SURGE_RATE / settled.pieces.fast, 0.5)),
    )
    return replace(settled, process=replace(process, dynamics=dynamics))


def _solve(
    misfit: Callable[[np.ndarray], np.ndarray], lower: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The dials and their misfit, by Broyden's method, as each evaluation is a whole rendering."""

    def penalised(dials: np.ndarray) -> np.ndarray:
        return np.concatenate([misfit(dials), dials / _DIAL_PRIOR])

    dials = np.zeros(len(lower))
    errors = penalised(dials)
    if not dials.size:
        return dials, errors
    slopes = np.column_stack(
        [(penalised(step) - errors) / 0.1 for step in 0.1 * np.eye(len(lower))]
    )
    for _ in range(_ITERATIONS):
        step = lsq_linear(slopes, -errors, (lower - dials, LIMIT - dials), "bvls").x
        if np.abs(step).max() < 0.01:
            break
        proposal = np.clip(dials + step, lower, LIMIT)
        outcome = penalised(proposal)
        slopes += np.outer(outcome - errors - slopes @ step, step) / (step @ step)
        if outcome @ outcome < errors @ errors:
            dials, errors = proposal, outcome
    return dials, errors[: -len(dials)]
