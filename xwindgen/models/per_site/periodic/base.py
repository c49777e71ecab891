"""What the periodic models share: a margin that gives normal scores, and dynamics on those."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from scipy.special import ndtr

from xwindgen._checks import listing
from xwindgen.blocks import Arrays, Parameter, join_sites, require_sizes, site_parameter
from xwindgen.margins.laws import Law
from xwindgen.models.parts.one_step import Nodes, normal_nodes
from xwindgen.models.parts.recent import Recent, latest_first
from xwindgen.models.per_site.base import Draws, PerSiteFamily
from xwindgen.models.per_site.periodic.margin import PeriodicMargin
from xwindgen.models.per_site.periodic.options import PAR, DVine
from xwindgen.records.clock import Clock
from xwindgen.records.periods import Periods
from xwindgen.records.record import Record

PeriodicOptions = TypeVar("PeriodicOptions", bound=PAR | DVine)

_PARAMETERS = {
    "period_order": site_parameter(("period",), "number of lags that the period uses"),
    "log_likelihood": site_parameter((), "log-likelihood of the site's record"),
    "bic": site_parameter((), "Bayesian information criterion"),
}


class Scores(NamedTuple):
    """One site's record as normal scores, with the step number and the period of each."""

    values: np.ndarray
    steps: np.ndarray
    periods: np.ndarray
    zero_share: float = 0.0


class Filtered(NamedTuple):
    """The normal noise that drives a model to give a record, NaN where a lag is missing.

    `gain` is how much knowing its past adds to each value's log density, and is 0 there.
    """

    noise: np.ndarray
    gain: np.ndarray


class Conditional(NamedTuple):
    """Given one site's past at each step: maps from scores to their normal noise, and back."""

    to_noise: Callable[[np.ndarray], np.ndarray]
    from_noise: Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class _OneStepLaw:
    margin: PeriodicMargin
    sites: Arrays
    when: tuple[Clock, np.ndarray]
    conditionals: list[Conditional]

    def cdf(self, values: np.ndarray) -> np.ndarray:
        scores = self.margin.to_scores(self.sites, values[:, 0], *self.when)
        pairs = zip(self.conditionals, scores, strict=True)
        return ndtr([site.to_noise(row) for site, row in pairs])[:, None]

    def nodes(self) -> Nodes:
        for weight, point in normal_nodes():
            noise = point.repeat(len(self.when[1]))
            scores = np.stack([site.from_noise(noise) for site in self.conditionals])
            yield weight, self.margin.from_scores(self.sites, scores, *self.when)[:, None]


class PeriodicFamily(PerSiteFamily[PeriodicOptions]):
    """Its state is an array (row, lag)."""

    forms = ("speed", "scalar")
    recovers_noise = True
    signed_option: ClassVar[str]  # the option under which it takes negative values

    # What a subclass supplies

    @property
    @abstractmethod
    def law(self) -> Law: ...

    @property
    @abstractmethod
    def score_parameters(self) -> Mapping[str, Parameter]: ...

    @abstractmethod
    def fit_scores(self, scores: Scores) -> tuple[Arrays, int]:
        """One site's `score_parameters` and `period_order`, and how many numbers were estimated."""

    @abstractmethod
    def filter_scores(self, site: Arrays, scores: Scores) -> Filtered: ...

    @abstractmethod
    def conditional(self, site: Arrays, scores: Scores) -> Conditional: ...

    @abstractmethod
    def advance_scores(
        self, rows: Arrays, periods: np.ndarray, draws: Draws, past: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Normal scores (row, time), and the new state."""

    # The rest

    @cached_property
    def margin(self) -> PeriodicMargin:
        return PeriodicMargin(self.law, self.clock)

    @property
    def periods(self) -> Periods:
        hours = Periods.of_day(self.clock)
        return hours if hours.count > 1 and self.options.period != "month" else Periods()

    @property
    def dynamics_parameters(self) -> Mapping[str, Parameter]:
        return {**self.margin.parameters, **self.score_parameters, **_PARAMETERS}

    @property
    def dynamics_min_steps(self) -> int:
        return self.margin.min_steps

    @property
    def keeps_zeros(self) -> bool:
        return self.law.keeps_zeros

    def bind(self, record: Record, data: Mapping[str, Any]) -> None:
        if self.options.period == "hour" and not self.periods.daily:
            raise ValueError(
                f"period='hour' needs several steps a day, and the record's step is {self.clock}. "
                "Use period='month'."
            )
        super().bind(record, data)

    def check_dynamics(self, sizes: Mapping[str, int]) -> None:
        self.margin.check(sizes)
        require_sizes(sizes, period=self.periods.count, lag=self.options.order)

    def fit_dynamics(self, values: np.ndarray, steps: np.ndarray) -> Arrays:
        series, when = values[:, 0], (self.clock, steps)
        self._require_sign(series)
        margins = self.margin.fit(series, *when)
        likelihood = self.margin.log_density(margins, series, *when).sum(1, where=~np.isnan(series))
        estimated = self.margin.count_parameters(margins, *when)
        sites = []
        for index, scores in enumerate(self._scores(margins, series, steps)):
            site, count = self.fit_scores(scores)
            likelihood[index] += self.filter_scores(site, scores).gain.sum()
            estimated[index] += count
            sites.append({name: array[None] for name, array in site.items()})
        bic = estimated * np.log(np.isfinite(series).sum(1)) - 2 * likelihood
        return margins | join_sites(sites) | {"log_likelihood": likelihood, "bic": bic}

    def residuals(self, sites: Arrays, values: np.ndarray, steps: np.ndarray) -> np.ndarray:
        noise = [
            self.filter_scores({name: array[site] for name, array in sites.items()}, scores).noise
            for site, scores in enumerate(self._scores(sites, values[:, 0], steps))
        ]
        return np.stack(noise)[:, None]

    def one_step_law(self, sites: Arrays, values: np.ndarray, steps: np.ndarray) -> _OneStepLaw:
        self._require_sign(values)
        conditionals = [
            self.conditional({name: array[site] for name, array in sites.items()}, scores)
            for site, scores in enumerate(self._scores(sites, values[:, 0], steps))
        ]
        return _OneStepLaw(self.margin, sites, (self.clock, steps), conditionals)

    def advance(
        self, rows: Arrays, clock: Clock, steps: np.ndarray, draws: Draws, state: Any
    ) -> tuple[np.ndarray, Any]:
        scores, state = self.advance_scores(rows, self.periods.label(clock, steps), draws, state)
        values = self.margin.from_scores(rows, scores, clock, steps)
        return values.astype(np.float32)[:, None], state

    def recall(self, sites: Arrays, recent: Recent) -> np.ndarray:
        order = self.options.order
        values, steps = recent.values[:, 0, -order:], recent.steps[-order:]
        return latest_first(self.margin.to_scores(sites, values, recent.clock, steps), order)

    def describe(self, sizes: Mapping[str, int], shared: Arrays) -> list[str]:
        kind = "times of day" if self.periods.daily else "months"
        return [f"periods: {sizes['period']} {kind}, each with up to {sizes['lag']} lags"]

    def _scores(self, sites: Arrays, series: np.ndarray, steps: np.ndarray) -> list[Scores]:
        periods = self.periods.label(self.clock, steps)
        scores = self.margin.to_scores(sites, series, self.clock, steps)
        zeros = sites["zero_share"].mean((1, 2))
        return [
            Scores(row, steps, periods, share) for row, share in zip(scores, zeros, strict=True)
        ]

    def _require_sign(self, series: np.ndarray) -> None:
        if not self.law.signed and (series < 0).any():
            raise ValueError(
                f"{listing(self.quantity.names)} has negative values, such as "
                f"{np.nanmin(series):.4g}, which the {self.name!r} model takes only with "
                f"{self.signed_option}. Give that option, or clip the record at 0."
            )
