"""Simulate whole steps of the covariates around a period, so that means over them are known."""

from typing import Any, NamedTuple

import numpy as np

from xwindgen.blocks import Arrays, Period
from xwindgen.kernels.noise import Noise
from xwindgen.models.base import Family
from xwindgen.models.parts.refining import REACH, fine_steps, holding


class Checkpoint(NamedTuple):
    """A family's `state` after the step `previous`, and the last step that was `asked` for.

    Nothing is simulated up to the step `start`, at which an initial record ends.
    """

    state: Any = None
    previous: int | None = None
    asked: np.ndarray = np.zeros(0, int)
    start: np.ndarray = np.zeros(0, int)


def simulated_steps(spans: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The steps that `spans` hold, after any `start`."""
    steps = fine_steps(spans)
    return steps[steps > start[0]] if start.size else steps


def drive_around(
    family: Family[Any], shared: Arrays, period: Period, noise: Noise, last: Checkpoint | None
) -> tuple[Arrays, Checkpoint]:
    """`Family.drive` over the `coarse_steps` near `period`. Only `regime` keeps to the period.

    The next period needs some of the same steps, so the state is handed on from before those.
    """
    spans = family.inputs["covariate_spans"]
    state, previous, asked, start = last or Checkpoint()
    held = np.unique(holding(spans, np.append(asked, period.steps)))
    near = (held[:, None] + np.arange(-REACH, REACH + 1)).clip(0, len(spans) - 1)
    coarse = np.unique(near)
    settled, pending = np.split(coarse, [np.searchsorted(coarse, near[-1, 0])])
    parts = []
    if (steps := simulated_steps(spans[settled], start)).size:
        part, state = family.drive(shared, Period(period.clock, steps, previous), noise, state)
        parts, previous = [part], int(steps[-1])
    ahead = Period(period.clock, simulated_steps(spans[pending], start), previous)
    parts.append(family.drive(shared, ahead, noise, state)[0])
    driver = {name: np.concatenate([part[name] for part in parts], -1) for name in parts[0]}
    driver |= {name: array for name, array in parts[0].items() if name.startswith("first_")}
    wanted = np.searchsorted(simulated_steps(spans[coarse], start), period.steps)
    driver |= {"regime": driver["regime"][wanted], "coarse_steps": coarse, "start": start}
    return driver, Checkpoint(state, previous, period.steps[-1:], start)
