"""Simulate whole steps of the covariates around a period, so that means over them are known."""

from typing import Any, NamedTuple

import numpy as np

from xwindgen.blocks import Arrays, Period
from xwindgen.kernels.noise import Noise
from xwindgen.models.base import Family
from xwindgen.models.parts.refining import REACH, fine_steps, holding


class Checkpoint(NamedTuple):
    """A family's `state` after the step `previous`, and the last step that was asked for."""

    state: Any
    previous: int | None
    asked: np.ndarray


def drive_around(
    family: Family[Any], shared: Arrays, period: Period, noise: Noise, last: Checkpoint | None
) -> tuple[Arrays, Checkpoint]:
    """`Family.drive` over the `coarse_steps` near `period`. Only `regime` keeps to the period.

    The next period needs some of the same steps, so the state is handed on from before those.
    """
    spans = family.inputs["covariate_spans"]
    state, previous, asked = last or (None, None, np.zeros(0, int))
    held = np.unique(holding(spans, np.append(asked, period.steps)))
    near = (held[:, None] + np.arange(-REACH, REACH + 1)).clip(0, len(spans) - 1)
    coarse = np.unique(near)
    settled, pending = np.split(coarse, [np.searchsorted(coarse, near[-1, 0])])
    parts = []
    if settled.size:
        steps = fine_steps(spans[settled])
        part, state = family.drive(shared, Period(period.clock, steps, previous), noise, state)
        parts, previous = [part], int(steps[-1])
    ahead = Period(period.clock, fine_steps(spans[pending]), previous)
    parts.append(family.drive(shared, ahead, noise, state)[0])
    driver = {name: np.concatenate([part[name] for part in parts], -1) for name in parts[0]}
    wanted = np.searchsorted(fine_steps(spans[coarse]), period.steps)
    driver |= {"regime": driver["regime"][wanted], "coarse_steps": coarse}
    return driver, Checkpoint(state, previous, period.steps[-1:])
