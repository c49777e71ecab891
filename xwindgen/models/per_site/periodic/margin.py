"""A distribution for each month and time of day, with its own share of zeros.

Zeros are the lowest normal scores, so one process of scores gives both dry spells and flows.
"""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
from scipy.special import ndtr, ndtri

from xwindgen.blocks import Arrays, Parameter, require_sizes, site_parameter
from xwindgen.margins.laws import REACH, Law
from xwindgen.records.clock import MONTHLY, Clock
from xwindgen.records.periods import Periods

_DIMS = ("month_of_year", "time_of_day")


class PeriodicMargin:
    """Maps values (site, time) to normal scores and back. A cell is a month and a time of day."""

    def __init__(self, law: Law, clock: Clock) -> None:
        self.law = law
        self._hours = Periods.of_day(clock)
        self._least_values = 5 if clock.step == MONTHLY else 15

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return {
            "margin": site_parameter((*_DIMS, "margin_parameter"), self.law.meaning),
            "zero_share": site_parameter(_DIMS, "probability of an exact zero"),
        }

    @property
    def min_steps(self) -> int:
        return max(self._least_values * self._hours.count, 60)

    def check(self, sizes: Mapping[str, int]) -> None:
        require_sizes(
            sizes, month_of_year=12, time_of_day=self._hours.count, margin_parameter=self.law.size
        )

    def fit(self, values: np.ndarray, clock: Clock, steps: np.ndarray) -> Arrays:
        cells = dict(self._cells(clock, steps))
        shape = (len(values), 12, self._hours.count)
        margin, zero_share = np.empty((*shape, self.law.size)), np.zeros(shape)
        for site, series in enumerate(values.astype(float)):
            has_zeros = self.law.keeps_zeros and not (series < 0).any()
            for month, hour in np.ndindex(shape[1:]):
                sample = self._sample(series, cells, month, hour)
                if has_zeros:
                    zero_share[site, month, hour] = (sample == 0).mean()
                    sample = sample[sample > 0] if sample.any() else np.ones(1)
                margin[site, month, hour] = self.law.fit(sample)
        return {"margin": margin, "zero_share": zero_share}

    def to_scores(
        self, sites: Arrays, values: np.ndarray, clock: Clock, steps: np.ndarray
    ) -> np.ndarray:
        """A zero gets the median of the scores that give zero."""
        return self._by_cell(self._to_scores, sites, values, clock, steps)

    def from_scores(
        self, sites: Arrays, scores: np.ndarray, clock: Clock, steps: np.ndarray
    ) -> np.ndarray:
        return self._by_cell(self._from_scores, sites, scores, clock, steps)

    def log_density(
        self, sites: Arrays, values: np.ndarray, clock: Clock, steps: np.ndarray
    ) -> np.ndarray:
        """Of each value on its own. For a zero it is a probability."""
        return self._by_cell(self._log_density, sites, values, clock, steps)

    def count_parameters(self, sites: Arrays, clock: Clock, steps: np.ndarray) -> np.ndarray:
        """How many were estimated at each site, in the cells that `steps` reach."""
        months, hours = np.transpose([cell for cell, _ in self._cells(clock, steps)])
        return (self.law.size + (sites["zero_share"][:, months, hours] > 0)).sum(1)

    def _cells(
        self, clock: Clock, steps: np.ndarray
    ) -> Iterator[tuple[tuple[int, int], np.ndarray]]:
        """Each cell that occurs among `steps`, and where."""
        labels = clock.month(steps) * self._hours.count + self._hours.label(clock, steps)
        order = np.argsort(labels, kind="stable")
        for times in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
            yield divmod(int(labels[times[0]]), self._hours.count), times

    def _sample(
        self, series: np.ndarray, cells: Mapping[tuple[int, int], np.ndarray], month: int, hour: int
    ) -> np.ndarray:
        """The cell's values, with those of the nearest months if it has too few of its own."""
        sample = np.empty(0)
        for distance in range(7):
            for other in sorted({(month - distance) % 12, (month + distance) % 12}):
                values = series[cells.get((other, hour), slice(0))]
                sample = np.append(sample, values[~np.isnan(values)])
            if len(sample) >= self._least_values:
                return sample
        return series[~np.isnan(series)]

    def _by_cell(
        self,
        function: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray],
        sites: Arrays,
        series: np.ndarray,
        clock: Clock,
        steps: np.ndarray,
    ) -> np.ndarray:
        out = np.empty(series.shape)
        for (month, hour), times in self._cells(clock, steps):
            margin, zeros = sites["margin"][:, month, hour], sites["zero_share"][:, month, hour]
            out[:, times] = function(series[:, times].astype(float), margin, zeros[:, None])
        return out

    def _to_scores(self, values: np.ndarray, margin: np.ndarray, zeros: np.ndarray) -> np.ndarray:
        if not self.law.keeps_zeros:
            return self.law.to_scores(values, margin)
        dry = self._is_dry(values, zeros)
        scores = self.law.to_scores(np.where(dry, np.nan, values), margin)
        below = np.where(dry, zeros / 2, zeros + (1 - zeros) * ndtr(scores))
        return ndtri(below).clip(-REACH, REACH)

    def _from_scores(self, scores: np.ndarray, margin: np.ndarray, zeros: np.ndarray) -> np.ndarray:
        if not zeros.any():
            return self.law.from_scores(scores, margin)
        above = ndtr(-scores) / np.maximum(1 - zeros, 1e-300)  # among the values that are not zero
        wet = np.where(zeros > 0, -ndtri(np.minimum(above, 1)), scores)
        dry = (zeros == 1) | (zeros > 0) & (above >= 1)
        return np.where(dry, 0, self.law.from_scores(wet, margin))

    def _log_density(self, values: np.ndarray, margin: np.ndarray, zeros: np.ndarray) -> np.ndarray:
        dry = self._is_dry(values, zeros)
        wet = self.law.log_density(np.where(dry, np.nan, values), margin)
        return np.log(np.maximum(np.where(dry, zeros, 1 - zeros), 1e-300)) + np.where(dry, 0, wet)

    def _is_dry(self, values: np.ndarray, zeros: np.ndarray) -> np.ndarray:
        return (values == 0) & ((zeros > 0) | (not self.law.signed))
