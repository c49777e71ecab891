"""The options of the chain models."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Number

import numpy as np

from xwindgen._checks import one_of, whole_number
from xwindgen.coupling import COUPLINGS
from xwindgen.kernels.chains import MAX_STATES
from xwindgen.models.per_site.base import SEASONS


@dataclass(frozen=True, kw_only=True)
class _Chain:
    states: int | Sequence[float] | str = 16
    classes: str = "width"
    within: str = "kde"
    ends: str | None = None
    season: str | None = "harmonic"
    spatial: str = "gaussian"

    def __post_init__(self) -> None:
        object.__setattr__(self, "states", _states(self.states))
        one_of("classes", self.classes, ["width", "probability"])
        one_of("within", self.within, ["kde", "uniform"])
        one_of("ends", self.ends, [None, "exponential"])
        one_of("season", self.season, SEASONS)
        one_of("spatial", self.spatial, COUPLINGS)
        if self.classes != "width" and not isinstance(self.states, int):
            raise ValueError("classes='probability' chooses the edges. Give states as a count.")
        if self.ends and self.within != "uniform":
            raise ValueError("ends='exponential' goes with within='uniform'. Give both or neither.")


@dataclass(frozen=True, kw_only=True)
class Markov(_Chain):
    """Options of the ``"markov"`` model, a chain on classes of the variable at each site.

    Parameters
    ----------
    order : int, default 1
        How many past states the next depends on, from 1 to 5.
    states : int, sequence of float or "agnew", default 16
        A number of classes from 2 to 100, their ascending edges with the two outer ones, or
        Agnew's seven classes of the SPI. A class includes its upper edge, and the outer classes
        take in whatever lies beyond them.
    classes : {"width", "probability"}, default "width"
        Whether a number of classes are equally wide or equally likely.
    within : {"kde", "uniform"}, default "kde"
        How values lie inside a class: as the record's kernel density, or evenly.
    ends : {None, "exponential"}, default None
        With ``within="uniform"``, give the two outer classes shifted exponential laws.
    season : {"harmonic", "month", "trend", "record_trend", None}, default "harmonic"
        Fit the chain with the seasonal and daily cycles evened out; fit one for each month; fit
        it about a one-day trend that is simulated, or is the record's own; or ignore cycles.
    spatial : str, default "gaussian"
        How sites are tied together: also ``"vine"``, ``"spatial_vine"``,
        ``"reduced_spatial_vine"`` or ``"independent"``.
    """

    order: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "order", whole_number("order", self.order, 1, 5))


@dataclass(frozen=True, kw_only=True)
class SemiMarkov(_Chain):
    """Options of the ``"semi_markov"`` model, a chain that knows how long it has been in a state.

    Parameters
    ----------
    variant : {1, 2, 3}, default 1
        What a sojourn's length and its successor depend on: the state (1), also the state before
        (2), also how long that one lasted (3).
    states, classes, within, ends, season, spatial
        As for `Markov`.
    """

    variant: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "variant", whole_number("variant", self.variant, 1, 3))


def _states(states: int | Sequence[float] | str) -> int | tuple[float, ...] | str:
    if isinstance(states, str):
        one_of("states given by name", states, ["agnew"])
        return states
    if isinstance(states, int | Number) or not np.iterable(states):
        return whole_number("states", states, 2, MAX_STATES)
    edges = np.asarray(states, float)
    if (
        edges.ndim != 1
        or not 3 <= len(edges) <= MAX_STATES + 1
        or not (edges[1:] > edges[:-1]).all()
    ):
        raise ValueError(f"states must list 3 to {MAX_STATES + 1} ascending edges, not {states!r}.")
    # JSON has no infinity.
    return tuple(np.clip(edges, -1e30, 1e30).tolist())
