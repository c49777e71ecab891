"""The layer of a direction: von Mises about a complex combination of the last directions."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import i0e, i1e, ndtr
from scipy.stats import vonmises

from xwindgen.blocks import Arrays, Parameter, site_parameter
from xwindgen.kernels import site_von_mises
from xwindgen.kernels.em import Part
from xwindgen.kernels.site_em import fit_von_mises
from xwindgen.models.parts.calendar import CALENDAR_FEATURES, calendar_features
from xwindgen.models.parts.settling import regime_memory, regime_shares
from xwindgen.models.per_site.switching.layer import ITERATIONS, Layer, Memory, Series
from xwindgen.records.clock import Clock

_LAG_PRECISION = 1e-5  # lets a concentration reach some thousands, a spread of under a degree
_CALENDAR_PRECISION = 0.25  # keeps the cycle tame in seasons without data


@dataclass(frozen=True)
class CircularLayer(Layer):
    """Its `Series.values` are bearings (site, time), and also the directions that steer it."""

    harmonic: bool

    @property
    def emission_parameters(self) -> Mapping[str, Parameter]:
        dims = ("regime", "regressor", "real_and_imaginary")
        return {"coefficients": site_parameter(dims, "intercept, lag and calendar coefficients")}

    @property
    def precision(self) -> np.ndarray:
        counts = 1 + self.order, CALENDAR_FEATURES * self.harmonic
        return np.repeat([_LAG_PRECISION, _CALENDAR_PRECISION], counts)

    @property
    def emission_sizes(self) -> dict[str, int]:
        return {"regressor": len(self.precision), "real_and_imaginary": 2}

    @property
    def emission_count(self) -> int:
        return 2 * len(self.precision)

    def _calendar(self, clock: Clock, steps: np.ndarray) -> np.ndarray:
        return calendar_features(clock, steps) if self.harmonic else np.zeros((len(steps), 0))

    def run_em(self, series: Series, usable: np.ndarray, below: Arrays | None = None) -> Arrays:
        out = self.outputs(len(usable))
        shape = self.regimes, len(self.precision), 2
        out["coefficients"] = np.zeros((len(usable), *shape))
        if below:
            out = self.raised(below, self.order, 1)
        fit_von_mises(
            np.ascontiguousarray(series.values),
            self._calendar(series.clock, series.steps),
            self.precision,
            np.ascontiguousarray(usable),
            self.steered,
            bool(below),
            np.empty(shape),
            np.empty(ITERATIONS),
            out["transition"],
            out["tilt"],
            _complex(out["coefficients"]),
            out["trace"],
            out["outcome"],
        )
        return out

    def unsteadiness(self, fitted: Arrays) -> np.ndarray:
        coefficients = _complex(fitted["coefficients"])
        lags = slice(1, 1 + self.order) if self.order else slice(1)
        return -np.abs(coefficients[..., lags].sum(-1))

    def memory(self, fitted: Arrays) -> np.ndarray:
        """A direction is forgotten as it diffuses, and as it is pulled to the preferred one."""
        sizes = np.abs(_complex(fitted["coefficients"]))[..., : 1 + self.order]
        concentration = sizes.sum(-1) + 1e-9
        reach = np.maximum(sizes @ np.arange(1 + self.order) / concentration, 1)
        rates = np.minimum((sizes[..., 0] + 0.5 / reach) / (concentration * reach), 1)
        rate = np.vecdot(regime_shares(fitted["transition"]), rates)
        return np.maximum(regime_memory(fitted["transition"]), 1 - rate)

    def emissions(self, fitted: Arrays, series: Series, site: int, times: np.ndarray) -> Part:
        calendar = self._calendar(series.clock, series.steps)
        design = site_von_mises.turned_design(series.values[site], calendar, times, self.order)
        coefficients = _complex(fitted["coefficients"][site])
        return site_von_mises.CellVonMises(design, coefficients, self.precision)

    def one_step(self, sites: Arrays, series: Series) -> tuple[np.ndarray, np.ndarray]:
        """Each bearing's residual and its complex mean, given those before: (site, time).

        A circle has no lowest value, so chances count clockwise from opposite the mean.
        """
        residual = np.full(series.values.shape, np.nan)
        mean = np.full(series.values.shape, np.nan, complex)
        for site, times, chances, part in self.predict(sites, series):
            aims = part.coefficients @ part.design.T  # as seen from the observed bearing
            concentration, angle = np.abs(aims) + 1e-12, np.angle(aims)
            lengths = i1e(concentration) / i0e(concentration)
            resultant = (chances * lengths * np.exp(1j * angle)).sum(0)
            ends = np.zeros(len(times)), np.angle(resultant) - np.pi
            observed, start = (vonmises.cdf(end - angle, concentration) for end in ends)
            residual[site, times] = (chances * (observed - start)).sum(0)
            mean[site, times] = resultant * series.values[site, times]
        return residual, mean

    def advance(
        self,
        rows: Arrays,
        clock: Clock,
        steps: np.ndarray,
        noise: tuple[np.ndarray, np.ndarray],
        memory: Memory | None,
    ) -> tuple[np.ndarray, np.ndarray, Memory]:
        """Give bearings (row, time), the regimes and the new state. `noise` is uniform, normal."""
        shape = noise[0].shape
        if memory is None:
            past = np.ones((shape[0], max(self.order, 1)), complex)
            memory = Memory(past, np.zeros(len(past), np.int64))
        memory = Memory(memory.past.copy(), memory.regimes.copy())
        calendar = self._calendar(clock, steps)
        bearings, path = np.empty(shape, complex), np.empty(shape, np.int8)
        for month, spell in self.months.spells(clock, steps):
            transition, tilt, coefficients = self.pick(rows, month).values()
            uniform, normal = (np.ascontiguousarray(draws[:, spell]) for draws in noise)
            bearings[:, spell], path[:, spell] = site_von_mises.walk(
                *(transition, tilt, _complex(coefficients), calendar[spell], turn_table()),
                *(uniform, normal, *memory),
            )
        return bearings, path, memory


def _complex(pairs: np.ndarray) -> np.ndarray:
    """A view of (..., 2) as complex numbers, which netCDF cannot store."""
    return pairs.view(complex)[..., 0]


@cache
def turn_table() -> np.ndarray:
    """The quantiles that `cell_von_mises.walk` draws from.

    Drawing by quantile and not by rejection takes one random number for each step, and gives
    neighbours with similar noise similar turns.
    """
    scores = np.linspace(0, site_von_mises.LARGEST_SCORE, 241)
    table = [scores]  # the limit of endless concentration is Gaussian
    for width in np.linspace(0, 1, 129)[1:]:
        turns = np.linspace(min(np.pi, 12 * width), 0, 2000)
        density = np.exp((width**-2 - 1) * (np.cos(turns) - 1))
        beyond = cumulative_trapezoid(density, initial=0)
        table.append(np.interp(2 * ndtr(-scores), beyond / beyond[-1], turns) / width)
    return np.array(table)
