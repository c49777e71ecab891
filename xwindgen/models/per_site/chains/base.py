"""What the two chain models share."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np
from scipy.special import ndtr

from xwindgen.blocks import Arrays, Parameter, Tile, join_sites, require_sizes, site_parameter
from xwindgen.coupling.base import Fitted
from xwindgen.kernels.chains import ANY_MONTH, SYMBOLS, classify
from xwindgen.kernels.walking import Chains, walk
from xwindgen.margins.intermittent import LEVELS, Intermittent
from xwindgen.margins.seasons import Season
from xwindgen.models.parts.recent import Recent
from xwindgen.models.per_site.base import SEASONS, Draws, PerSiteFamily
from xwindgen.models.per_site.chains.counting import count_edges, first_order
from xwindgen.models.per_site.chains.options import Markov, SemiMarkov
from xwindgen.models.per_site.chains.states import (
    chain_quantiles,
    class_edges,
    count_classes,
    fit_within,
)
from xwindgen.records.clock import Clock

ChainOptions = TypeVar("ChainOptions", bound=Markov | SemiMarkov)

_PARAMETERS = {
    "edges": site_parameter(("class_edge",), "edges of the classes"),
    "transition": site_parameter(("state", "next_state"), "first-order transition probability"),
    "context": site_parameter(("edge",), "code of a history that the record holds; 0 is padding"),
    "successor": site_parameter(("edge",), "state that followed it"),
    "count": site_parameter(("edge",), "times that it did"),
    "class_quantiles": site_parameter(("state", "class_knot"), "quantiles within each class"),
    "class_calms": site_parameter(("state",), "share of exact zeros within each class"),
}
_WALKED = "context", "successor", "count", "class_quantiles", "class_calms"


class ChainFamily(PerSiteFamily[ChainOptions]):
    forms = ("speed", "scalar")
    semi: ClassVar[bool]
    least_count: ClassVar[int]

    @property
    def depth(self) -> int:
        """How many symbols of its memory the chain uses."""
        options: Markov | SemiMarkov = self.options
        return options.order if isinstance(options, Markov) else options.variant + 1

    @cached_property
    def season(self) -> Season:
        if self.options.season == "harmonic" and not self.predates(2):
            return Intermittent(self.clock)
        return SEASONS[self.options.season](self.clock)

    @property
    def dynamics_parameters(self) -> Mapping[str, Parameter]:
        return _PARAMETERS

    @property
    def dynamics_min_steps(self) -> int:
        return 20

    @property
    def keeps_zeros(self) -> bool:
        return self.options.within == "kde" or super().keeps_zeros

    def months(self, clock: Clock, steps: np.ndarray) -> np.ndarray:
        monthly = self.options.season == "month"
        return clock.month(steps) if monthly else np.full(len(steps), ANY_MONTH)

    def fit_tile(self, tile: Tile, steps: np.ndarray) -> Fitted:
        fitted = super().fit_tile(tile, steps)
        sites = fitted.sites
        # The share of zeros rests on the chain's own law, which its classes blur.
        for site in np.flatnonzero(sites.get("intermittent", [])):
            states = classify(fitted.anomalies[site, 0], sites["edges"][site])
            law = states[states >= 0], sites["class_quantiles"][site]
            sites["even_quantiles"][site] = chain_quantiles(*law, ndtr(LEVELS))
        return fitted

    def fit_dynamics(self, values: np.ndarray, steps: np.ndarray) -> Arrays:
        series, months = values[:, 0], self.months(self.clock, steps)
        edges = class_edges(series, self.options)
        sites = []
        for site, states in enumerate(classify(series, edges)):
            seen = states >= 0
            path = states[seen], steps[seen]
            chain = count_edges(*path, months[seen], self.semi, self.depth, self.least_count)
            quantiles, calms = fit_within(series[site, seen], path[0], edges[site], self.options)
            chain["transition"] = first_order(*path, len(calms))
            chain["class_quantiles"] = quantiles.astype(np.float32)
            chain["class_calms"] = calms.astype(np.float32)
            sites.append({name: array[None] for name, array in chain.items()})
        return join_sites(sites) | {"edges": edges}

    def check_dynamics(self, sizes: Mapping[str, int]) -> None:
        states = count_classes(self.options)
        require_sizes(sizes, state=states, next_state=states, class_edge=states + 1)
        require_sizes(sizes, edge=max(sizes["edge"], 1), class_knot=max(sizes["class_knot"], 2))

    def advance(
        self, rows: Arrays, clock: Clock, steps: np.ndarray, draws: Draws, state: Any
    ) -> tuple[np.ndarray, Any]:
        chains = [rows[name] for name in _WALKED]
        memory = np.full((len(chains[0]), SYMBOLS), -1) if state is None else state.copy()
        months = self.months(clock, steps)

        def walked(some: slice, uniform: np.ndarray, out: np.ndarray) -> None:
            own = Chains(*(array[some] for array in chains))
            walk(uniform, months, own, memory[some], self.semi, self.depth, out)

        return draws.transformed(walked)[:, None], memory

    def recall(self, sites: Arrays, recent: Recent) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            classes = classify(recent.values[:, 0].astype(np.float32), sites["edges"])[:, ::-1]
        memory = np.full((len(classes), SYMBOLS), -1)
        for row, path in zip(memory, classes, strict=True):
            unbroken = path[np.logical_and.accumulate(path >= 0)]
            symbols = _sojourns(unbroken) if self.semi else unbroken[:SYMBOLS].tolist()
            row[: len(symbols)] = symbols
        return memory

    def describe(self, sizes: Mapping[str, int], shared: Arrays) -> list[str]:
        return [f"chain: {sizes['state']} states, up to {sizes['edge']:,} transitions at a site"]


def _sojourns(path: np.ndarray) -> list[int]:
    """The last two states and the time in each, as far as a `path`, latest first, tells."""
    ends = (np.flatnonzero(np.diff(path))[:2] + 1).tolist()
    symbols = [int(path[0])]
    for start, end in zip([0, *ends], ends, strict=False):
        symbols += [end - start, int(path[end])]
    return symbols[:4]
