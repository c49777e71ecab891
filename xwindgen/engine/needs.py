"""Rough figures for the memory and the disk that a fit or a run needs.

docs/describing.md sets them beside measurements, which benchmarks/needs.py makes.
"""

import math

from xwindgen.engine.graph.reading import fit_tiling
from xwindgen.engine.simulate.request import resolve_chunks
from xwindgen.engine.summary import counted, in_bytes, in_words
from xwindgen.models.regional.family import RegionalFamily
from xwindgen.models.regional.options import Regional
from xwindgen.models.regional.pieces import BYTES_PER_SITE
from xwindgen.records.clock import YEAR
from xwindgen.records.record import Record
from xwindgen.store.model_format import Model

_FLOAT = 4  # bytes
_PROCESS = 0.5e9  # the libraries, the compiled kernels and a fit's trial runs
_COPIES_HELD = 2.5  # of the record during a fit: its values, their scores and the modes
_COPIES_OF_TILE = 10
_COPIES_OF_CHUNK = 4


def fit_memory(record: Record) -> tuple[float, float]:
    """Of the default model: what a thread works in, and what is held besides and can be spilled."""
    series = _FLOAT * len(record.steps) * len(record.arrays)
    tile = math.prod(max(lengths) for lengths in fit_tiling(record))
    return _PROCESS + _COPIES_OF_TILE * tile * series, _COPIES_HELD * record.weights.size * series


def run_memory(model: Model) -> float:
    """What a thread works in while it writes a long run in the default chunks."""
    chunk = math.prod(map(max, resolve_chunks(model, 10, 2**20, None).values()))
    return _PROCESS + _COPIES_OF_CHUNK * _FLOAT * chunk * len(model.family.quantity.names)


def fit_needs(record: Record) -> list[str]:
    if record.quantity.form == "direction":
        return ["a direction alone needs the model 'von_mises'"]
    fewest = RegionalFamily(Regional(), record.quantity, record.clock).min_steps
    if len(record.steps) < fewest:
        return [f"a regional fit needs a longer record: at least {fewest} steps"]
    working, held = fit_memory(record)
    size = BYTES_PER_SITE * record.weights.size * len(record.quantity.parts)
    return [
        f"a regional fit of {in_words(record.quantity.names)} needs, roughly:",
        f"  memory: {in_bytes(working + held)}, and {in_bytes(working - _PROCESS)} for each thread "
        f"after the first; or {in_bytes(working)} for each of --workers",
        f"  disk: up to {in_bytes(size)} for the model, and {in_bytes(held)} for workers to spill",
    ]


def run_needs(model: Model) -> list[str]:
    family, sites = model.family, math.prod(model.sizes[dim] for dim in model.space)
    step = sites * (_FLOAT * len(family.quantity.names) + len(family.site_regimes))
    winds = sum(len(p.names) for p in family.quantity.parts if p.form != "scalar")
    year, steps = YEAR / family.clock.mean_step, int(model.shared["record_runs"][:, 1].sum())
    disk = f"up to {in_bytes(step * year)} for each member and year"
    disk += f" ({in_bytes((step - 2 * winds * sites) * year)} with --pack)" * bool(winds)
    disk += f", so {in_bytes(step * steps)} for the record's {counted(steps, 'step')}" * bool(steps)
    return [
        "a run needs, roughly:",
        f"  memory: {in_bytes(run_memory(model))} for each worker",
        f"  disk: {disk}",
    ]
