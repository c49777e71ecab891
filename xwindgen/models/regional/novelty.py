"""Choose how long a block of the record may run before the weather would be a copy.

The modes carry their state from block to block, and forget it within days. Longer blocks keep more
of the record's fronts, but come nearer to replaying it.
"""

from dataclasses import replace

import numpy as np

from xwindgen.blocks import Period
from xwindgen.margins.vectors import magnitude
from xwindgen.models.regional import rehearsal, shocks, trial
from xwindgen.models.regional.rendering import restore
from xwindgen.models.regional.scores import Scored
from xwindgen.models.regional.sites import Decomposed, regress, unmapped
from xwindgen.models.regional.stability import Settled, whitened

_SPANS = (1.5, 2.3, 3, 4.5, 6, 7.5, 9, 10.5, 12, 15, 18)  # block lengths, in fast spans
_SHORTEST_WITH_FADE = 4.5
_SPELL, _SPELL_VALUES = 9, (5, 12)  # its length in fast spans, and the steps compared in it
_SITES, _TRIED, _RUN_STEPS = 12, 600, 20_000
_NEAREST_SHARE = 0.2
_LEAST_DISTANCE = 0.92  # of that between the record's own spells
_FOR_WINDINESS = 0.02  # more, as it comes later and strengthens what the blocks bring


def choose_blocks(settled: Settled, probes: Scored, record: Decomposed) -> Settled:
    """Take the longest blocks whose spells lie as far from the record as its own do."""
    pieces, library, course = settled.pieces, settled.process.library, record.course
    if pieces is None or library is None:
        return settled
    probes = probes[np.unique(np.linspace(0, len(probes.ids) - 1, _SITES).astype(int))]
    sites = unmapped(probes, regress(probes, record, settled), np.zeros((len(probes.ids), 0), "f4"))
    # Gaps are filled, so that a record with many still has spells to compare.
    actual = magnitude(restore(sites.cycles, probes.scores, course.basis))
    length = max(
        round(_SPELL * pieces.fast / 3) if pieces.day == 1 else round(_SPELL * pieces.fast),
        _SPELL_VALUES[0],
    )
    offsets = np.unique(np.linspace(0, length - 1, _SPELL_VALUES[1]).astype(int))
    known = _spells(actual, offsets)
    windy = settled.dials(probes.values.shape[1]).windiness
    least = (_LEAST_DISTANCE + windy * _FOR_WINDINESS) * _distance(known, known, 3 * length)
    period = Period(course.record.clock, course.record.steps[:_RUN_STEPS], None)
    short = replace(course, record=period, basis=course.basis[:, :_RUN_STEPS])

    def with_blocks(spans: float) -> Settled:
        process = replace(settled.process, library=shocks.with_blocks(library, pieces, spans))
        return replace(settled, process=trial.with_warmup(process))

    spans = [s for s in _SPANS if s >= _SHORTEST_WITH_FADE or not library.fade_steps]
    low, high = 0, len(spans) - 1
    while low < high:
        middle = (low + high + 1) // 2
        _, speed = next(rehearsal.speeds(sites, with_blocks(spans[middle]).process, short, 1))
        if _distance(_spells(speed, offsets), known, 0) >= least:
            low = middle
        else:
            high = middle - 1
    return whitened(with_blocks(spans[low]), course)


def _spells(speed: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The values (start, site and offset) of the spell that begins at each step."""
    starts = np.arange(speed.shape[1] - offsets[-1])
    return np.hstack([speed[:, starts + offset].T for offset in offsets])


def _distance(spells: np.ndarray, known: np.ndarray, apart: int) -> float:
    """How near the nearer spells come to any that is `known` and starts at least `apart` away."""
    tried = np.random.default_rng(0).integers(len(spells), size=_TRIED)
    centre = known.mean(0)
    probes, nearest = spells[tried] - centre, np.full(_TRIED, np.inf)
    for start in range(0, len(known), 2**13):
        part = known[start : start + 2**13] - centre
        squares = np.vecdot(part, part) - 2 * probes @ part.T
        if apart:
            squares[np.abs(start + np.arange(len(part)) - tried[:, None]) < apart] = np.inf
        nearest = np.minimum(nearest, squares.min(1))
    return float(
        np.quantile(np.sqrt((nearest + np.vecdot(probes, probes)).clip(0)), _NEAREST_SHARE)
    )
