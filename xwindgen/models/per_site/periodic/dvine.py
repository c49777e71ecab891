"""The periodic D-vine (Pereira 2017, chapter 5).

The whole series is one D-vine, in which the copula of lag k joins a value to the one k steps
before, given those between. Which copula that is depends on the later value's period. So the
periods agree on the pairs that they share, and every value has exactly its margin.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from xwindgen.blocks import Arrays, Parameter
from xwindgen.coupling import pairs
from xwindgen.coupling.pairs import EDGE, INDEPENDENCE, Pair, PairTable, as_pair
from xwindgen.margins.laws import Law
from xwindgen.models.parts.recent import Recent
from xwindgen.models.per_site.base import Draws
from xwindgen.models.per_site.periodic.base import Conditional, Filtered, PeriodicFamily, Scores
from xwindgen.models.per_site.periodic.options import MARGINS, DVine
from xwindgen.records.periods import lagged
from xwindgen.records.record import Record

_PAIRS = PairTable("copula", ("period", "lag"), per_site=True)


class DVineFamily(PeriodicFamily[DVine]):
    """Its state is the probability of each of the last values given those since, latest first."""

    name = "dvine"
    options_type = DVine
    signed_option = "margin='empirical'"

    @property
    def law(self) -> Law:
        return MARGINS[self.options.margin]

    @property
    def score_parameters(self) -> Mapping[str, Parameter]:
        return _PAIRS.parameters

    def bind(self, record: Record, data: Mapping[str, Any]) -> None:
        pairs.library()
        super().bind(record, data)

    def check_dynamics(self, sizes: Mapping[str, int]) -> None:
        pairs.library()
        super().check_dynamics(sizes)

    def fit_scores(self, scores: Scores) -> tuple[Arrays, int]:
        table = np.zeros((self.periods.count, self.options.order, len(Pair._fields)))
        order, tree = np.zeros(self.periods.count, np.int8), _Tree(scores)
        for lag in range(self.options.order):
            for period in np.flatnonzero(order == lag).tolist():
                both = tree.sample(period)
                if lag == 0 or pairs.are_dependent(*both):
                    table[period, lag] = pairs.choose(*both)
                    order[period] += 1
            tree.climb(table[:, lag])
        used = table[np.unique(scores.periods)].reshape(-1, table.shape[-1])
        return _PAIRS.pack(table) | {"period_order": order}, sum(as_pair(p).size for p in used)

    def filter_scores(self, site: Arrays, scores: Scores) -> Filtered:
        tree, gain = _Tree(scores), np.zeros(len(scores.values))
        for copulas in _PAIRS.unpack(site).swapaxes(0, 1):
            gain += np.where(np.isnan(tree.earlier + tree.later), 0, tree.log_density(copulas))
            tree.climb(copulas)
        return Filtered(ndtri(tree.later.clip(EDGE, 1 - EDGE)), gain)

    def conditional(self, site: Arrays, scores: Scores) -> Conditional:
        tree, links = _Tree(scores), []
        for copulas in _PAIRS.unpack(site).swapaxes(0, 1):
            for period, fields in enumerate(copulas):
                times = np.flatnonzero(scores.periods == period)
                links.append((as_pair(fields), times, tree.earlier[times]))
            tree.climb(copulas)

        def to_noise(values: np.ndarray) -> np.ndarray:
            chances = ndtr(values)
            for pair, times, earlier in links:
                chances[times] = pair.condition(earlier, chances[times])[1]
            return ndtri(chances.clip(EDGE, 1 - EDGE))

        def from_noise(noise: np.ndarray) -> np.ndarray:
            chances = ndtr(noise)
            for pair, times, earlier in reversed(links):
                chances[times] = pair.invert(earlier, chances[times])
            return ndtri(chances.clip(EDGE, 1 - EDGE))

        return Conditional(to_noise, from_noise)

    def advance_scores(
        self, rows: Arrays, periods: np.ndarray, draws: Draws, past: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        table, series = _PAIRS.unpack(rows), draws.uniform().T.copy()
        plans = {
            period: [_Batch(copulas) for copulas in table[:, period].swapaxes(0, 1)]
            for period in np.unique(periods).tolist()
        }
        start = int(past is None)
        if past is None:  # the first draw is the first value, and its own past was typical
            past = np.full((len(table), self.options.order), 0.5)
            past[:, 0] = series[0]
        for row, period in zip(series[start:], periods[start:].tolist(), strict=True):
            past = _step(plans[period], row, past)
            row[:] = past[:, 0]
        return ndtri(series.T.clip(EDGE, 1 - EDGE)), past

    def recall(self, sites: Arrays, recent: Recent) -> np.ndarray:
        chances = ndtr(super().recall(sites, recent)).clip(EDGE, 1 - EDGE)
        periods = self.periods.label(recent.clock, recent.steps[-1] - np.arange(chances.shape[1]))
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


class _Tree:
    """A record's pairs of one lag: the `earlier` and `later` value, each given those between."""

    def __init__(self, scores: Scores) -> None:
        self._scores = scores
        self.later = ndtr(scores.values)
        self.earlier = lagged(self.later, scores.steps, 1)

    def sample(self, period: int) -> tuple[np.ndarray, np.ndarray]:
        """The period's pairs, or those of all periods if the record hardly has it."""
        times = self._scores.periods == period
        if len(pairs.complete(self.earlier[times], self.later[times])) < pairs.LEAST_PAIRS:
            return self.earlier, self.later
        return self.earlier[times], self.later[times]

    def log_density(self, copulas: np.ndarray) -> np.ndarray:
        out = np.empty(len(self.later))
        for period, fields in enumerate(copulas):
            times = self._scores.periods == period
            out[times] = as_pair(fields).log_density(self.earlier[times], self.later[times])
        return out

    def climb(self, copulas: np.ndarray) -> None:
        """Go on to the next lag, through this one's `copulas` (period, field)."""
        for period, fields in enumerate(copulas):
            times = self._scores.periods == period
            both = self.earlier[times], self.later[times]
            self.earlier[times], self.later[times] = as_pair(fields).condition(*both)
        self.earlier = lagged(self.earlier, self._scores.steps, 1)


class _Batch:
    """A copula for each row. Rows of one family and rotation are evaluated in one call."""

    def __init__(self, copulas: np.ndarray) -> None:
        self._groups = []
        kinds = copulas[:, 0] * 360 + copulas[:, 1]
        for kind in np.unique(kinds[copulas[:, 0] != INDEPENDENCE]):
            rows = np.flatnonzero(kinds == kind)
            pair = as_pair(copulas[rows[0]])
            parameters = np.asfortranarray(copulas[rows, 2 : 2 + pair.size])
            self._groups.append((pair.build(), rows, parameters))

    def invert(self, both: np.ndarray) -> None:
        """In (row, 2), turn the later value given the earlier into the later value."""
        for copula, rows, parameters in self._groups:
            both[rows, 1] = copula.hinv1(both[rows], parameters=parameters)

    def condition(self, both: np.ndarray, out: np.ndarray) -> None:
        """Write the earlier value given the later to `out`."""
        out[:] = both[:, 0]
        for copula, rows, parameters in self._groups:
            out[rows] = copula.hfunc2(both[rows], parameters=parameters)


def _step(batches: list[_Batch], noise: np.ndarray, past: np.ndarray) -> np.ndarray:
    """The state one step on. Its first column is the new value."""
    both, state = np.empty((len(past), 2)), np.empty_like(past)
    both[:, 1] = noise
    for lag in reversed(range(len(batches))):
        both[:, 0] = past[:, lag]
        batches[lag].invert(both)
        if lag + 1 < len(batches):
            batches[lag].condition(both, state[:, lag + 1])
    state[:, 0] = both[:, 1]
    return state
