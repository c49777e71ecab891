"""The state of each per-site model after a record whose last step is observed at every site."""

from dataclasses import dataclass
from functools import singledispatch
from typing import Any

import numpy as np
from scipy.special import ndtr

from xwindgen.blocks import Arrays
from xwindgen.coupling.pairs import EDGE, as_pair
from xwindgen.kernels.chains import SYMBOLS, classify
from xwindgen.margins import power
from xwindgen.margins.cycles import Harmonics, evaluate
from xwindgen.margins.evening import even_out
from xwindgen.margins.seasons import Harmonic, Season
from xwindgen.margins.trends import RecordTrend, SimulatedTrend, cycle_slots
from xwindgen.margins.undoing import undo_speed_map
from xwindgen.margins.vectors import magnitude
from xwindgen.models.cells.family import CellFamily, PolarFamily
from xwindgen.models.cells.layer import Layer, Series
from xwindgen.models.chains.family import ChainFamily
from xwindgen.models.periodic.dvine import _PAIRS, DVineFamily
from xwindgen.models.periodic.family import PeriodicFamily
from xwindgen.models.sites.family import SiteFamily
from xwindgen.models.starting.recent import Recent, latest_first
from xwindgen.models.weibull import STATES, WeibullFamily, chance_beyond
from xwindgen.records.calendars import DAY
from xwindgen.records.clock import from_runs


@dataclass(frozen=True)
class Chances:
    """Stands in a state for a layer's regime, which each member draws from (site, regime)."""

    regimes: np.ndarray
    layer: int


def recall(family: SiteFamily[Any], sites: Arrays, shared: Arrays, recent: Recent) -> Any:
    """The states of the dynamics and of the season, nested as the simulation has them."""
    values, season = _without_season(family.season, sites, shared, recent)
    return _dynamics(family, sites, recent._replace(values=values)), season


def _without_season(
    season: Season, sites: Arrays, shared: Arrays, recent: Recent
) -> tuple[np.ndarray, Any]:
    """The inverse of `season.restore`, and the season's state."""
    values, clock, steps = recent
    if not season.parameters:
        return values, None
    raw = undo_speed_map(sites, values)
    if isinstance(season, Harmonic):
        return even_out(sites, raw, clock, steps), None
    raw = raw[:, 0] - sites["hourly_mean"].reshape(len(raw), -1)[:, cycle_slots(clock, steps)]
    if isinstance(season, RecordTrend):
        times = np.searchsorted(from_runs(shared["record_runs"]), steps)
        return (raw - sites["trend"].take(times, axis=1, mode="clip"))[:, None], None
    assert isinstance(season, SimulatedTrend)
    level = np.nanmean(raw[:, -round(DAY / clock.step) :], 1, keepdims=True)
    basis = Harmonics(sites["trend_mean_cycle"].shape[-1] // 2, 0).basis(clock.phase(steps[-1:]))
    mean, log_spread = (evaluate(sites[f"trend_{n}_cycle"], basis) for n in ("mean", "log_spread"))
    return (raw - level)[:, None], ((level - mean) * np.exp(-log_spread)).repeat(2, 1)


@singledispatch
def _dynamics(family: SiteFamily[Any], sites: Arrays, recent: Recent) -> Any:
    raise TypeError(f"The {family.name!r} model cannot start from a record. Leave out initial=.")


@_dynamics.register(ChainFamily)
def _chain(family: ChainFamily[Any], sites: Arrays, recent: Recent) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        classes = classify(recent.values[:, 0].astype(np.float32), sites["edges"])[:, ::-1]
    memory = np.full((len(classes), SYMBOLS), -1)
    for row, path in zip(memory, classes, strict=True):
        unbroken = path[np.logical_and.accumulate(path >= 0)]
        symbols = _sojourns(unbroken) if family.semi else unbroken[:SYMBOLS].tolist()
        row[: len(symbols)] = symbols
    return memory


def _sojourns(path: np.ndarray) -> list[int]:
    """The last two states and the time in each, as far as a `path`, latest first, tells."""
    ends = (np.flatnonzero(np.diff(path))[:2] + 1).tolist()
    symbols = [int(path[0])]
    for start, end in zip([0, *ends], ends, strict=False):
        symbols += [end - start, int(path[end])]
    return symbols[:4]


@_dynamics.register(WeibullFamily)
def _weibull(family: WeibullFamily, sites: Arrays, recent: Recent) -> np.ndarray:
    shape = sites["weibull_shape"]
    chance = np.exp(-((recent.values[:, 0, -1].clip(0) / sites["weibull_scale"]) ** shape))
    return (chance_beyond(shape, STATES)[:, 1:] > chance[:, None]).sum(1)


@_dynamics.register(PeriodicFamily)
def _last_scores(family: PeriodicFamily[Any], sites: Arrays, recent: Recent) -> np.ndarray:
    order = family.options.order
    values, steps = recent.values[:, 0, -order:], recent.steps[-order:]
    return latest_first(family.margin.to_scores(sites, values, recent.clock, steps), order)


@_dynamics.register(DVineFamily)
def _vine(family: DVineFamily, sites: Arrays, recent: Recent) -> np.ndarray:
    chances = ndtr(_last_scores(family, sites, recent)).clip(EDGE, 1 - EDGE)
    periods = family.periods.label(recent.clock, recent.steps[-1] - np.arange(chances.shape[1]))
    state = chances.copy()
    for site, copulas in enumerate(_PAIRS.unpack(sites)):
        # Each pair is some lags apart, and both of its values are given those between them.
        earlier, later = chances[site, 1:].copy(), chances[site, :-1].copy()
        for lag in range(len(later)):
            for pair in range(len(later)):
                one = slice(pair, pair + 1)
                copula = as_pair(copulas[periods[pair], lag])
                earlier[one], later[one] = copula.condition(earlier[one], later[one])
            state[site, lag + 1] = earlier[0]
            earlier, later = earlier[1:], later[:-1]
    return state


@_dynamics.register(CellFamily)
def _cell(family: CellFamily[Any], sites: Arrays, recent: Recent) -> Any:
    (series,) = family.series(sites, recent.values, recent.steps)
    return _memory(family.layers[0], sites, series._replace(clock=recent.clock), 0)


@_dynamics.register(PolarFamily)
def _polar(family: PolarFamily, sites: Arrays, recent: Recent) -> Any:
    speeds = recent._replace(values=magnitude(recent.values)[:, None])
    even = _without_season(family.speed_season, sites, {}, speeds)[0]
    turns = family.series(sites, recent.values, recent.steps)[1]._replace(clock=recent.clock)
    both = turns._replace(values=power.transform(even, sites["power"])), turns
    return tuple(_memory(family.layers[n], sites, both[n], n) for n in range(2))


def _memory(layer: Layer, sites: Arrays, series: Series, number: int) -> tuple[np.ndarray, Chances]:
    lags = max(layer.order, 1)
    if np.iscomplexobj(series.values):  # a calm keeps the direction before it
        times = np.where(np.isnan(series.values), 0, np.arange(len(series.steps)))
        held = np.take_along_axis(series.values, np.maximum.accumulate(times, 1), 1)
        past = latest_first(held, lags, 1.0)
    else:
        past = latest_first(series.values, lags).swapaxes(1, 2)
    return past, Chances(_filtered(layer, sites, series), number)


def _filtered(layer: Layer, sites: Arrays, series: Series) -> np.ndarray:
    """The law of the last regime: carried on by the chain from the last step that has its lags."""
    probability = layer.smooth(sites, series)[1]
    month = int(layer.months.masks(series.clock, series.steps[-1:]).argmax())
    transition = layer.pick(sites, month)["transition"]
    law = np.full(transition.shape[:2], 1 / layer.regimes)
    for found in probability.swapaxes(0, 1):
        law = np.where(np.isnan(found), (law[:, None] @ transition)[:, 0], found)
    return law
