"""Compare an ensemble with a record, one tile of sites and one piece of time at once.

A first pass finds the sites that both have. The second measures each piece of each tile, and
reduces in two directions: over pieces for a tile's bands, and over tiles for a piece's spatial
statistics. Only the statistics come back, and a few maps to show.
"""

from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed

from xwindgen._checks import listing
from xwindgen.diagnostics.matching import Match, match
from xwindgen.diagnostics.report.labelling import (
    EXAMPLE_MEMBERS,
    Results,
    build_report,
    require_free_names,
)
from xwindgen.diagnostics.statistics import measuring
from xwindgen.diagnostics.statistics.frames import Frames, choose_frames
from xwindgen.diagnostics.statistics.pieces import Piece, Plan, plan_pieces
from xwindgen.diagnostics.statistics.series import Setting
from xwindgen.diagnostics.statistics.spatial import choose_probes
from xwindgen.diagnostics.statistics.texture import Stencil
from xwindgen.diagnostics.statistics.verdicts import judge
from xwindgen.engine.graph.execution import compute
from xwindgen.engine.graph.planning import Chunks, Planned, as_dask, task, tree
from xwindgen.engine.graph.tiles import split_space
from xwindgen.records.record import Record
from xwindgen.records.variables import Selection

_TILE_VALUES = 2**21  # of one variable in one piece; measuring them takes some 20 copies
_TILE_SITES = (4, 2048)
_FAN_IN = 8


@dataclass(frozen=True)
class _Job:
    """An evaluation that is planned. `blocks` is indexed by piece, tile and variable."""

    plan: Plan
    setting: Setting
    weights: np.ndarray
    tiles: list[np.ndarray]  # the flat positions of each one's sites
    blocks: list[list[tuple[Delayed, ...]]]

    def load(self, piece: int, tile: int) -> Planned:
        screen = piece < len(self.plan.record)
        return task(measuring.load, self.setting, screen, *self.blocks[piece][tile])


@dataclass(frozen=True)
class _Choice:
    """The sites and times that the second pass takes. `usable` is a flag for each flat position."""

    usable: np.ndarray
    probes: np.ndarray
    stencil: Stencil
    frames: Frames


def evaluate(record: xr.Dataset, ensemble: xr.Dataset, variables: Selection = None) -> xr.Dataset:
    """Compute a report on the active Dask scheduler."""
    matched = match(record, ensemble, variables)
    require_free_names(matched.record)
    job = _prepare(matched)
    usable, coverage = _survey(job)
    if not usable.any():
        raise ValueError(
            f"No site has {measuring.FEWEST_VALUES} values of {listing(job.setting.quantity.names)}"
            " a year in both the record and the ensemble. Check the variables and the selection."
        )
    results = _measure(job, _choose(job, matched.record, usable, coverage))
    report = build_report(matched, job.plan, job.setting, results)
    return report.assign_attrs(record_source=str(record.attrs.get("source", ""))[:200])


def _prepare(matched: Match) -> _Job:
    record = matched.record
    plan = plan_pieces(record, matched.member, matched.arrays[0].shape[0])
    setting = Setting.choose(record.quantity, plan.record[0], plan.ensemble[0])
    longest = max(piece.runs[:, 1].sum() for piece in plan.pieces)
    chunks = split_space(record.weights.shape, int(np.clip(_TILE_VALUES // longest, *_TILE_SITES)))
    ids = np.arange(record.weights.size).reshape(record.weights.shape)
    tiles = [np.ravel(ids[window]) for window in da.core.slices_from_chunks(chunks)]
    sources = [record.arrays] * len(plan.record)
    sources += [[array[member] for array in matched.arrays] for member in plan.members]
    blocks = [
        list(zip(*(_cut(array, piece, chunks) for array in arrays), strict=True))
        for arrays, piece in zip(sources, plan.pieces, strict=True)
    ]
    return _Job(plan, setting, record.weights, tiles, blocks)


def _cut(array: xr.Variable, piece: Piece, chunks: Chunks) -> np.ndarray:
    part = array[..., piece.window]
    # Optimised apart, pieces that share a chunk would each read or simulate it for themselves.
    return as_dask(part, (*chunks, part.shape[-1:])).to_delayed(optimize_graph=False).ravel()


def _survey(job: _Job) -> tuple[np.ndarray, np.ndarray]:
    """The sites with values in some piece of the record and in the ensemble's first.

    Also how many sites have a value at each time of the record's first piece.
    """
    pieces = range(len(job.plan.record) + 1)
    loaded = [[job.load(piece, tile) for piece in pieces] for tile in range(len(job.tiles))]
    counts = [task(measuring.coverage, row[0]) for row in loaded]
    flags, coverage = compute(
        [[task(measuring.has_values, values) for values in row] for row in loaded],
        tree(partial(task, measuring.total), counts, _FAN_IN),
    )
    usable = np.zeros(job.weights.size, bool)
    for ids, (*ours, theirs) in zip(job.tiles, flags, strict=True):
        usable[ids] = np.any(ours, axis=0) & theirs
    return usable, coverage


def _choose(job: _Job, record: Record, usable: np.ndarray, coverage: np.ndarray) -> _Choice:
    plan = job.plan
    steps = sum(piece.runs[:, 1].sum() for piece in plan.pieces)
    probes = choose_probes(usable, steps * len(record.quantity.names))
    frames = choose_frames(plan.record[0], plan.ensemble[0], coverage)
    return _Choice(usable, probes, Stencil.choose(record, usable), frames)


def _measure(job: _Job, choice: _Choice) -> Results:
    plan, setting, ours, usable = job.plan, job.setting, len(job.plan.record), choice.usable
    tiles = [tile for tile, ids in enumerate(job.tiles) if usable[ids].any()]
    counterparts = [
        task(Piece.counterparts, piece, plan.pieces[partner])
        for piece, partner in zip(plan.pieces, plan.partners, strict=True)
    ]
    measured = [_measure_tile(job, tile, choice, counterparts) for tile in tiles]
    merge = partial(task, measuring.merge)
    pools = [tree(merge, _part(row, "pool"), _FAN_IN) for row in zip(*measured, strict=True)]
    pooled = [(pool, piece, setting) for pool, piece in zip(pools, plan.pieces, strict=True)]
    examples = [0, *range(ours, len(plan.pieces))[:EXAMPLE_MEMBERS]]
    spatial = [task(measuring.measure_space, *piece, choice.stencil) for piece in pooled]
    local, space, excerpts, snapshots, frames = compute(
        [task(measuring.compare, setting, ours, *_part(row, "statistics")) for row in measured],
        task(measuring.compare_space, setting, ours, *spatial),
        [task(measuring.excerpt, *pooled[piece]) for piece in examples],
        [_part([row[piece] for piece in examples], "snapshot") for row in measured],
        [_part([row[0], row[ours]], "frames") for row in measured],
    )
    sites = np.concatenate([job.tiles[tile][usable[job.tiles[tile]]] for tile in tiles])
    estimates = {
        name: _spread([part[name] for part, _ in local], sites, job.weights.shape)
        for name in local[0][0]
    }
    tallies = {name: reduce(add, (part[name] for _, part in local)) for name in estimates}
    fields, films = (
        _spread([np.stack(parts) for parts in maps], sites, job.weights.shape)
        for maps in (snapshots, frames)
    )
    return Results(
        estimates=estimates | space[0],
        findings=judge(tallies | space[1]),
        sites=len(sites),
        probes=choice.probes,
        cells_apart=choice.stencil.cells_apart,
        excerpts=excerpts,
        snapshots=fields,
        animation=films,
        frame_steps=choice.frames.steps,
    )


def _measure_tile(
    job: _Job, tile: int, choice: _Choice, counterparts: list[Planned]
) -> list[Planned]:
    usable = choice.usable[job.tiles[tile]]
    kept = job.tiles[tile][usable]
    marks = (np.isin(kept, chosen) for chosen in (choice.probes, choice.stencil.sites))
    sites = task(measuring.Sites, usable, kept, job.weights.ravel()[kept], *marks)
    frames = [np.arange(0)] * len(job.blocks)
    frames[0], frames[len(job.plan.record)] = choice.frames.record, choice.frames.ensemble
    loaded = [job.load(piece, tile) for piece in range(len(job.blocks))]
    present = {piece: task(measuring.presence, loaded[piece]) for piece in set(job.plan.partners)}
    return [
        task(measuring.measure, values, present[partner], dates, piece, job.setting, sites, shown)
        for values, partner, dates, piece, shown in zip(
            loaded, job.plan.partners, counterparts, job.plan.pieces, frames, strict=True
        )
    ]


def _part(items: Any, name: str) -> list[Planned]:
    """Take one field of each item, so that the others can be released."""
    return [task(getattr, item, name) for item in items]


def _spread(parts: list[np.ndarray], sites: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Join the tiles' (row, usable site, ...) into (row, *space, ...)."""
    rows, _, *tail = parts[0].shape
    out = np.full((rows, int(np.prod(shape)), *tail), np.nan, np.float32)
    out[:, sites] = np.concatenate(parts, axis=1)
    return out.reshape(rows, *shape, *tail)
