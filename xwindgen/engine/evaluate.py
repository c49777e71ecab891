"""Compare an ensemble with a record, one tile of sites and one piece of time at once.

A first pass finds the sites that both have, and what kind each variable is. The second measures
each piece of each tile, and reduces in two directions: over pieces for a tile's bands, and over
tiles for a piece's spatial statistics. Only the statistics come back, and a few maps to show.
"""

from dataclasses import dataclass, replace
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
    Examples,
    Results,
    build_report,
    require_free_names,
)
from xwindgen.diagnostics.statistics import measuring, surveying
from xwindgen.diagnostics.statistics.frames import Frames, choose_frames
from xwindgen.diagnostics.statistics.links import links_of
from xwindgen.diagnostics.statistics.pieces import Piece, Plan, plan_pieces
from xwindgen.diagnostics.statistics.scalars import Climate
from xwindgen.diagnostics.statistics.series import Arrays, Setting
from xwindgen.diagnostics.statistics.spatial import choose_probes
from xwindgen.diagnostics.statistics.texture import Stencil
from xwindgen.diagnostics.statistics.verdicts import Tally, judge
from xwindgen.engine.graph.execution import compute
from xwindgen.engine.graph.planning import Chunks, Planned, as_dask, task, tree
from xwindgen.engine.graph.tiles import split_evenly, split_space
from xwindgen.engine.runs import each_run
from xwindgen.records.record import Record
from xwindgen.records.variables import Selection

_TILE_VALUES = 2**22  # of all variables in one piece
_TILE_SITES = (4, 2048)
_TILE_WIDTH = 64
_OPENING = 300  # steps; the animation of a 10-minute record spans nearly as many
_FAN_IN = 8

# By variable and tile; and how many values the record's first piece has at each time.
_Found = tuple[list[list[surveying.Conclusion]], np.ndarray]


@dataclass(frozen=True)
class _Job:
    """An evaluation that is planned. `blocks` is indexed by piece, tile and name.

    `openings` is like it, for the first steps of the record's first piece and of the ensemble's.
    """

    record: Record
    plan: Plan
    tiles: list[np.ndarray]  # the flat positions of each one's sites
    blocks: list[list[tuple[Delayed | np.ndarray, ...]]]
    openings: list[list[tuple[Delayed | np.ndarray, ...]]]

    def load(self, piece: int, tile: int) -> list[Planned]:
        """Each variable, a wind being one."""
        quantity, screen = self.record.quantity, piece < len(self.plan.record)
        return [
            task(surveying.load, part, screen, *self.blocks[piece][tile][span])
            for part, span in zip(quantity.parts, quantity.spans, strict=True)
        ]


@dataclass(frozen=True)
class _Choice:
    """What the second pass takes.

    `usable` is (variable, flat position). `climates` is indexed by variable and tile.
    """

    subjects: measuring.Subjects
    usable: np.ndarray
    climates: list[list[Climate]]
    probes: np.ndarray
    stencil: Stencil
    frames: Frames

    @property
    def excerpt_sites(self) -> list[int]:
        return [int(self.probes[own[self.probes]][0]) for own in self.usable]


def evaluate(
    record: xr.Dataset, ensemble: xr.Dataset, variables: Selection = None, runs: Any = None
) -> xr.Dataset:
    """Compute a report on the active Dask scheduler."""
    matched, *others = (match(run, ensemble, variables) for run in each_run(record, runs))
    require_free_names(matched.record)
    job = _prepare(matched, [other.record for other in others])
    choice = _survey(job)
    report = build_report(matched, job.plan, choice.subjects, _measure(job, choice))
    return report.assign_attrs(record_source=str(record.attrs.get("source", ""))[:200])


def _prepare(matched: Match, other_runs: list[Record]) -> _Job:
    record, runs = matched.record, [matched.record, *other_runs]
    plan = plan_pieces(record, matched.member, matched.arrays[0].shape[0], len(runs))
    longest = max(piece.runs[:, 1].sum() for piece in plan.pieces) * len(record.arrays)
    chunks = _tiling(record.weights.shape, int(np.clip(_TILE_VALUES // longest, *_TILE_SITES)))
    ids = np.arange(record.weights.size).reshape(record.weights.shape)
    tiles = [np.ravel(ids[window]) for window in da.core.slices_from_chunks(chunks)]
    sources = [run.arrays for run in runs for _ in range(len(plan.record) // len(runs))]
    sources += [[array[member] for array in matched.arrays] for member in plan.members]

    def cut(piece: int, steps: int | None = None) -> list[tuple[Delayed | np.ndarray, ...]]:
        parts = (array[..., plan.pieces[piece].window][..., :steps] for array in sources[piece])
        return list(zip(*(_cut(part, chunks) for part in parts), strict=True))

    blocks = [cut(piece) for piece in range(len(sources))]
    openings = [cut(piece, _OPENING) for piece in (0, len(plan.record)) if record.quantity.is_wind]
    return _Job(record, plan, tiles, blocks, openings)


def _tiling(shape: tuple[int, ...], sites: int) -> Chunks:
    """Wide tiles, because a map's rows lie together in memory."""
    if len(shape) < 2:
        return split_space(shape, sites)
    columns = split_evenly(shape[-1], min(sites, _TILE_WIDTH))
    return *split_space(shape[:-1], sites // columns[0]), columns


def _cut(part: xr.Variable, chunks: Chunks) -> list[Delayed | np.ndarray]:
    if isinstance(part._data, np.ndarray):  # in memory, where Dask would first copy it all
        return [part.data[window] for window in da.core.slices_from_chunks(chunks)]
    # Joined as maps, the chunks of a file are copied in long rows. `load` turns them into series.
    maps = as_dask(part.transpose(part.dims[-1], ...), (part.shape[-1:], *chunks))
    # Optimised apart, pieces that share a chunk would each read or simulate it for themselves.
    return list(da.moveaxis(maps, 0, -1).to_delayed(optimize_graph=False).ravel())


def _survey(job: _Job) -> _Choice:
    record, plan, parts = job.record, job.plan, job.record.quantity.parts
    common = Setting.choose(record.quantity, plan.record[0], plan.ensemble[0])
    settings = [replace(common, quantity=part, alone=len(parts) == 1) for part in parts]
    found, coverage = _glance(job) or _look(job, settings)
    usable, climates = np.zeros((len(parts), record.weights.size), bool), []
    for index, (part, tiles) in enumerate(zip(parts, found, strict=True)):
        flags, own, evidence = zip(*tiles, strict=True)
        usable[index, np.concatenate(job.tiles)] = np.concatenate(flags)
        if not usable[index].any():
            raise ValueError(
                f"No site has {surveying.FEWEST_VALUES} values of {listing(part.names)} a year in "
                "both the record and the ensemble. Check the variables and the selection."
            )
        chosen = record.margins.get(part.names[0])
        settings[index] = surveying.with_kind(settings[index], chosen, np.sum(evidence, 0))
        climates.append(list(own))
    steps = sum(piece.runs[:, 1].sum() for piece in plan.pieces)
    return _Choice(
        measuring.Subjects(settings, links_of(record.quantity)),
        usable,
        climates,
        choose_probes(usable, steps * len(record.arrays)),
        Stencil.choose(record, usable.max(0)),
        choose_frames(plan.record[0], plan.ensemble[0], coverage),
    )


def _glance(job: _Job) -> _Found | None:
    """A wind whose first steps have no gap has every site, and need not be read any further."""
    if not job.openings:
        return None
    whole = [
        task(surveying.opens_whole, job.record.quantity, screen, *blocks)
        for screen, tiles in zip((True, False), job.openings, strict=True)
        for blocks in tiles
    ]
    if not all(compute(*whole)):
        return None
    found = [surveying.of_whole_wind(len(ids)) for ids in job.tiles]
    return [found], np.ones(len(job.plan.record[0].steps), int)


def _look(job: _Job, settings: list[Setting]) -> _Found:
    """Read the record, and the ensemble's first piece."""
    plan, by_tile, counts = job.plan, [], []
    for tile in range(len(job.tiles)):
        loaded = [job.load(piece, tile) for piece in range(len(plan.record) + 1)]
        counts += [task(surveying.coverage, values) for values in loaded[0]]
        by_tile.append([_survey_tile(plan, *row) for row in zip(settings, *loaded, strict=True)])
    found, coverage = compute(list(zip(*by_tile, strict=True)), _sum(counts))
    return found, coverage


def _survey_tile(plan: Plan, setting: Setting, *loaded: Planned) -> Planned:
    """`loaded` is one variable in each piece of the record, and then in one of the ensemble."""
    pieces = zip(loaded[:-1], plan.record, strict=True)
    ours = _sum([task(surveying.survey, values, piece, setting) for values, piece in pieces])
    return task(surveying.conclude, ours, task(surveying.has_values, loaded[-1]))


def _sum(parts: list[Planned]) -> Planned:
    return tree(partial(task, _total), parts, _FAN_IN)


def _total(*parts: Any) -> Any:
    return reduce(add, parts)


def _measure(job: _Job, choice: _Choice) -> Results:
    plan, subjects, ours = job.plan, choice.subjects, len(job.plan.record)
    usable = choice.usable.max(0)
    tiles = [tile for tile, ids in enumerate(job.tiles) if usable[ids].any()]
    counterparts = [
        task(Piece.counterparts, piece, plan.pieces[partner])
        for piece, partner in zip(plan.pieces, plan.partners, strict=True)
    ]
    measured = [_measure_tile(job, tile, choice, counterparts) for tile in tiles]
    merge = partial(task, measuring.merge)
    pools = [tree(merge, _part(row, "pools"), _FAN_IN) for row in zip(*measured, strict=True)]
    pooled = [(pool, piece, subjects) for pool, piece in zip(pools, plan.pieces, strict=True)]
    examples = [0, *range(ours, len(plan.pieces))[:EXAMPLE_MEMBERS]]
    spatial = [task(measuring.measure_space, *piece, choice.stencil) for piece in pooled]
    compare = partial(task, measuring.compare, subjects, ours)
    local, space, excerpts, snapshots, frames = compute(
        [compare(False, *_part(row, "statistics")) for row in measured],
        compare(True, *spatial),
        [task(measuring.excerpts, *pooled[piece], choice.excerpt_sites) for piece in examples],
        [_part([row[piece] for piece in examples], "snapshots") for row in measured],
        [_part([row[0], row[ours]], "frames") for row in measured],
    )
    sites = np.concatenate([job.tiles[tile][usable[job.tiles[tile]]] for tile in tiles])
    spread = partial(_spread, sites=sites, shape=job.record.weights.shape)
    estimates: list[Arrays] = []
    tallies: list[dict[str, Tally]] = []
    for (of_all, counted), *parts in zip(space, *local, strict=True):
        names = parts[0][0]
        estimates.append({name: spread([x[name] for x, _ in parts]) for name in names} | of_all)
        tallies.append({name: _total(*(x[name] for _, x in parts)) for name in names} | counted)

    def maps(index: int, by_tile: list[list[np.ndarray]]) -> np.ndarray:
        return spread([np.stack([piece[index] for piece in tile]) for tile in by_tile])

    shown = [
        Examples(
            site, [row[index] for row in excerpts], maps(index, snapshots), maps(index, frames)
        )
        for index, site in enumerate(choice.excerpt_sites)
    ]
    return Results(
        estimates=estimates,
        findings=judge(*tallies),
        examples=shown,
        usable=choice.usable,
        probes=choice.probes,
        cells_apart=choice.stencil.cells_apart,
        frame_steps=choice.frames.steps,
    )


def _measure_tile(
    job: _Job, tile: int, choice: _Choice, counterparts: list[Planned]
) -> list[Planned]:
    plan, usable = job.plan, choice.usable[:, job.tiles[tile]].max(0)
    kept = job.tiles[tile][usable]
    marks = (np.isin(kept, chosen) for chosen in (choice.probes, choice.stencil.sites))
    climates = [tiles[tile].at(usable) for tiles in choice.climates]
    sites = task(measuring.Sites, kept, job.record.weights.ravel()[kept], *marks, climates)
    frames = [np.arange(0)] * len(job.blocks)
    frames[0], frames[len(plan.record)] = choice.frames.record, choice.frames.ensemble
    loaded = [job.load(piece, tile) for piece in range(len(job.blocks))]
    present = {
        piece: [task(measuring.presence, values) for values in loaded[piece]]
        for piece in set(plan.partners)
    }
    measured = []
    for variables, partner, dates, piece, shown in zip(
        loaded, plan.partners, counterparts, plan.pieces, frames, strict=True
    ):
        pairs = zip(variables, present[partner], strict=True)
        alike = [task(measuring.like_for_like, *pair, dates, usable) for pair in pairs]
        measured.append(
            task(measuring.measure, choice.subjects, piece, dates, sites, shown, *alike)
        )
    return measured


def _part(items: Any, name: str) -> list[Planned]:
    """Take one field of each item, so that the others can be released."""
    return [task(getattr, item, name) for item in items]


def _spread(parts: list[np.ndarray], sites: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Join the tiles' (row, usable site, ...) into (row, *space, ...)."""
    rows, _, *tail = parts[0].shape
    out = np.full((rows, int(np.prod(shape)), *tail), np.nan, np.float32)
    out[:, sites] = np.concatenate(parts, axis=1)
    return out.reshape(rows, *shape, *tail)
