"""Choose the times at which a report keeps whole maps, to play them as an animation."""

from typing import NamedTuple

import numpy as np

from xwindgen.diagnostics.statistics.pieces import Piece
from xwindgen.diagnostics.statistics.series import HOUR

SMALLEST_FIELD = 12  # sites; fewer show no pattern
_FRAMES = 24
_INTERVAL = 2 * HOUR


class Frames(NamedTuple):
    """Positions in the first piece of the record and of the ensemble, or -1 for an absent date."""

    record: np.ndarray
    ensemble: np.ndarray
    steps: np.ndarray  # the record's step numbers


def choose_frames(record: Piece, member: Piece, coverage: np.ndarray) -> Frames:
    """The first stretch with the most values. `coverage` counts the record's at each time."""
    steps, counterparts = record.steps, record.counterparts(member)
    stride = max(int(_INTERVAL // record.clock.mean_step), 1)
    offsets = np.arange(0, min(_FRAMES * stride, record.runs[:, 1].max()), stride)
    positions = np.full(steps[-1] - steps[0] + 1, -1)
    positions[steps - steps[0]] = np.where(counterparts >= 0, np.arange(len(steps)), -1)
    counts, starts = np.append(coverage, 0)[positions], len(positions) - offsets[-1]
    start = np.argmax(sum(counts[offset : offset + starts] for offset in offsets))
    ours = positions[start + offsets]
    return Frames(ours, np.append(counterparts, -1)[ours], steps[0] + start + offsets)
