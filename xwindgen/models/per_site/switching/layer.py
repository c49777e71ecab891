"""One hidden chain at each site, with the series that it switches.

`Layer` does what does not depend on the law of that series: gaps, months, order, scores, state.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from xwindgen.blocks import Arrays, Parameter, require_sizes, select_sites, site_parameter
from xwindgen.kernels.em import Part, smooth
from xwindgen.kernels.predicting import regime_chances
from xwindgen.kernels.site_em import chain_of
from xwindgen.kernels.site_transitions import SiteTransitions
from xwindgen.models.parts.calendar import Months
from xwindgen.models.parts.recent import latest_first
from xwindgen.models.parts.settling import regime_shares
from xwindgen.models.parts.var import past_first_lags, restarts
from xwindgen.models.per_site.starting import Chances
from xwindgen.records.clock import Clock
from xwindgen.records.screening import Status

ITERATIONS = 1000
_STEPS_PER_PARAMETER = 4


class Series(NamedTuple):
    """What a layer models, and the `directions` (site, time) that may steer it. NaN is missing."""

    values: np.ndarray
    directions: np.ndarray
    clock: Clock
    steps: np.ndarray

    def of(self, sites: np.ndarray) -> "Series":
        return self._replace(values=self.values[sites], directions=self.directions[sites])


class Outcome(NamedTuple):
    """What became of each site's fit."""

    log_likelihood: np.ndarray
    bic: np.ndarray
    status: np.ndarray


class Memory(NamedTuple):
    """A simulation's state: the last values (row, lag, ...), latest first, and `regimes` (row,)."""

    past: np.ndarray
    regimes: np.ndarray


@dataclass(frozen=True)
class Layer(ABC):
    """`prefix` starts the names of its parameters, and the likelihood skips `conditioning` lags."""

    prefix: str
    regimes: int
    order: int
    steered: bool
    months: Months
    conditioning: int

    # What a subclass supplies

    @property
    @abstractmethod
    def emission_parameters(self) -> Mapping[str, Parameter]:
        """Each with a leading ``regime`` dimension, and no prefix."""

    @property
    @abstractmethod
    def emission_sizes(self) -> dict[str, int]: ...

    @property
    @abstractmethod
    def emission_count(self) -> int:
        """The free parameters of one regime."""

    @abstractmethod
    def run_em(self, series: Series, usable: np.ndarray, below: Arrays | None = None) -> Arrays:
        """Fit every site, from scratch or on from the fit of the order `below`.

        Gives the parameters, and the kernel's `trace` and `outcome`.
        """

    @abstractmethod
    def unsteadiness(self, fitted: Arrays) -> np.ndarray:
        """What the regimes are sorted by: (site, regime)."""

    @abstractmethod
    def memory(self, fitted: Arrays) -> np.ndarray:
        """The factor by which each site's slowest disturbance shrinks in a step."""

    @abstractmethod
    def emissions(self, fitted: Arrays, series: Series, site: int, times: np.ndarray) -> Part:
        """One site's emission part at `times`."""

    # What all layers share

    @property
    def _own(self) -> dict[str, Parameter]:
        return {
            "transition": site_parameter(("regime", "next_regime"), "transition probability"),
            "tilt": site_parameter(
                ("regime", "east_and_north"), "log-odds of entering, per unit of the last direction"
            ),
            **self.emission_parameters,
        }

    @property
    def parameters(self) -> dict[str, Parameter]:
        named = {
            self.prefix + name: p._replace(dims=tuple(self.prefix + dim for dim in p.dims))
            for name, p in self._own.items()
        }
        return self.months.label(named)

    @property
    def count(self) -> int:
        """The free parameters of one fit."""
        tilts = 2 * (self.regimes - 1) * self.steered
        return self.regimes * (self.regimes - 1 + self.emission_count) + tilts

    @property
    def min_steps(self) -> int:
        return max(_STEPS_PER_PARAMETER * self.count, 20)

    def check(self, sizes: Mapping[str, int]) -> None:
        own = {"regime": self.regimes, "next_regime": self.regimes, "east_and_north": 2}
        own |= self.emission_sizes
        require_sizes(sizes, **{self.prefix + dim: size for dim, size in own.items()})
        self.months.check(sizes)

    def pick(self, sites: Arrays, month: int) -> Arrays:
        """The parameters that hold in a month, without their prefix."""
        return {
            name: self.months.pick(np.asarray(sites[self.prefix + name], float), month, 1)
            for name in self._own
        }

    def usable(self, series: Series) -> np.ndarray:
        """Flags (site, time) for `chain_of`, which keep the steps that have all their lags."""
        seen = np.isfinite(series.values).reshape(len(series.values), -1, len(series.steps)).all(1)
        lags = max(self.order, self.conditioning)
        usable = seen & past_first_lags(series.steps, lags)
        for lag in range(1, lags + 1):
            usable[:, lag:] &= seen[:, :-lag]
        return (usable * (1 + restarts(series.steps))).astype(np.int8)

    def fit(self, series: Series) -> tuple[Arrays, Outcome]:
        usable = self.usable(series)
        whole = self._fit_where_possible(series, usable)
        parts, fits = [whole], np.ones(len(usable), int)
        if self.months.separate:
            masks = self.months.masks(series.clock, series.steps)
            parts = [self._fit_where_possible(series, usable * mask) for mask in masks]
            # A month with too few values borrows the fit to the whole year.
            short = np.array([np.isnan(part["outcome"][:, 0]) for part in parts])
            for part, sites in zip(parts, short, strict=True):
                for name, array in part.items():
                    array[sites] = whole[name][sites]
            fits = (~short).sum(0) + (short & (masks @ (usable > 0).T)).any(0)
        stacked = self.months.stack(parts, 1)
        fitted = {self.prefix + name: stacked[name] for name in self._own}
        failed = np.isnan(whole["outcome"][:, 0])
        log_likelihood = whole["outcome"][:, 0]
        if self.months.separate:
            log_likelihood = np.where(failed, np.nan, self.smooth(fitted, series)[0])
        converged = np.all([part["outcome"][:, 1] > 0 for part in parts], axis=0)
        status = np.select(
            [failed, converged], [Status.FAILED, Status.FITTED], Status.NOT_CONVERGED
        )
        penalty = fits * self.count * np.log(np.count_nonzero(usable, axis=1).clip(1))
        return fitted, Outcome(log_likelihood, penalty - 2 * log_likelihood, status.astype(np.int8))

    def _fit_where_possible(self, series: Series, usable: np.ndarray) -> Arrays:
        """A site that cannot be fitted has a NaN `outcome`, and zeros that are safe to simulate."""
        enough = np.flatnonzero(np.count_nonzero(usable, axis=1) >= self.min_steps // 2)
        with np.errstate(all="ignore"):  # whatever goes wrong shows in the site's status
            found = self._climb(series.of(enough), usable[enough])
        del found["trace"]
        good = np.all([np.isfinite(a).all(tuple(range(1, a.ndim))) for a in found.values()], axis=0)
        found = self._in_order({name: array[good] for name, array in found.items()})
        fitted = {name: np.zeros((len(usable), *array.shape[1:])) for name, array in found.items()}
        fitted["outcome"][:], fitted["transition"][:] = np.nan, 1 / self.regimes
        for name, array in found.items():
            fitted[name][enough[good]] = array
        return fitted

    def _climb(self, series: Series, usable: np.ndarray) -> Arrays:
        """Start each order from the one below, whose likelihood it then cannot fall short of.

        That is Bessac's (2014) section 3.3.1. A start from scratch often ends higher, so each site
        keeps the better of the two.
        """
        found = replace(self, order=0).run_em(series, usable)
        for order in range(1, self.order + 1):
            layer, below = replace(self, order=order), found
            found = layer.run_em(series, usable)
            reached = np.nan_to_num(found["outcome"][:, 0], nan=-np.inf)
            # Regimes without lags differ in level, so they are a start of last resort.
            sites = np.flatnonzero((order > 1) | (reached < below["outcome"][:, 0]))
            nested = layer.run_em(series.of(sites), usable[sites], select_sites(below, sites))
            better = nested["outcome"][:, 0] > reached[sites]
            for name, array in nested.items():
                found[name][sites[better]] = array[better]
        return found

    def _in_order(self, fitted: Arrays) -> Arrays:
        rank = np.argsort(self.unsteadiness(fitted), axis=1, kind="stable")
        sites = np.arange(len(rank))[:, None]
        ordered = fitted | {name: fitted[name][sites, rank] for name in self._own}
        ordered["transition"] = np.take_along_axis(ordered["transition"], rank[:, None], 2)
        return ordered

    def outputs(self, sites: int) -> Arrays:
        """The arrays that the kernels of all layers fill."""
        return {
            "transition": np.empty((sites, self.regimes, self.regimes)),
            "tilt": np.empty((sites, self.regimes, 2)),
            "trace": np.empty((sites, ITERATIONS)),
            "outcome": np.empty((sites, 2)),
        }

    @staticmethod
    def raised(below: Arrays, place: int, count: int) -> Arrays:
        """A copy of a fit, with `count` more coefficients of zero before the one at `place`."""
        coefficients = np.insert(below["coefficients"], [place] * count, 0, axis=2)
        return {name: a.copy() for name, a in (below | {"coefficients": coefficients}).items()}

    def smooth(self, sites: Arrays, series: Series) -> tuple[np.ndarray, np.ndarray]:
        """The log-likelihood (site,) and the regimes' probabilities (site, time, regime)."""
        usable = self.usable(series)
        log_likelihood = np.where(usable.any(1), 0.0, np.nan)
        probability = np.full((*usable.shape, self.regimes), np.nan, np.float32)
        for month, mask in enumerate(self.months.masks(series.clock, series.steps)):
            fitted = self.pick(sites, month)
            for site in np.flatnonzero((usable * mask).any(1)).tolist():
                times, *chain = chain_of(series.directions[site], usable[site] * mask)
                parameters = fitted["transition"][site], fitted["tilt"][site]
                transitions = SiteTransitions(chain[0], chain[1], *parameters, self.steered)
                part, posterior, _ = smooth(
                    transitions, self.emissions(fitted, series, site, times)
                )
                log_likelihood[site] += part
                probability[site, times] = posterior
        return log_likelihood, probability

    def predict(
        self, sites: Arrays, series: Series
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray, Any]]:
        """For each site and month, the usable times and what the steps before say of them.

        Gives the site, the times, the regimes' chances (regime, time), and the emission part.
        """
        usable = self.usable(series)
        for month, mask in enumerate(self.months.masks(series.clock, series.steps)):
            fitted = self.pick(sites, month)
            for site in np.flatnonzero((usable * mask).any(1)).tolist():
                times, before, restart = chain_of(series.directions[site], usable[site] * mask)
                emissions = self.emissions(fitted, series, site, times)
                terms, matrix = np.zeros((len(times), self.regimes)), fitted["transition"][site]
                emissions.add_log_terms(terms)
                odds = np.exp(before @ fitted["tilt"][site].T)
                chances = regime_chances(terms, matrix, odds, regime_shares(matrix), restart)
                yield site, times, chances.T, emissions

    def recall(self, sites: Arrays, series: Series, number: int) -> tuple[np.ndarray, Chances]:
        """The state after `series`. `number` is the layer's place in its model."""
        lags = max(self.order, 1)
        if np.iscomplexobj(series.values):  # a calm keeps the direction before it
            times = np.where(np.isnan(series.values), 0, np.arange(len(series.steps)))
            held = np.take_along_axis(series.values, np.maximum.accumulate(times, 1), 1)
            past = latest_first(held, lags, 1.0)
        else:
            past = latest_first(series.values, lags).swapaxes(1, 2)
        return past, Chances(self._filtered(sites, series), number)

    def _filtered(self, sites: Arrays, series: Series) -> np.ndarray:
        """The law of the last regime, carried on from the last step that has its lags."""
        probability = self.smooth(sites, series)[1]
        month = int(self.months.masks(series.clock, series.steps[-1:]).argmax())
        transition = self.pick(sites, month)["transition"]
        law = np.full(transition.shape[:2], 1 / self.regimes)
        for found in probability.swapaxes(0, 1):
            law = np.where(np.isnan(found), (law[:, None] @ transition)[:, 0], found)
        return law
