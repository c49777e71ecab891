"""The layer of a speed, any other single variable, or a vector: Gaussian, after a transform."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from xwindgen.blocks import Arrays, Parameter, site_parameter
from xwindgen.kernels import site_regression
from xwindgen.kernels.em import Part
from xwindgen.kernels.site_em import fit_regression
from xwindgen.margins import power
from xwindgen.models.parts.one_step import Mixture
from xwindgen.models.parts.settling import switching_memory
from xwindgen.models.per_site.switching.layer import ITERATIONS, Layer, Memory, Series
from xwindgen.records.clock import Clock

TRANSFORM = {
    "power": site_parameter((), "power of the transform"),
    "limits": site_parameter(("end",), "lowest and highest speed, before the cycles are put back"),
}


@dataclass(frozen=True)
class LinearLayer(Layer):
    """Its `Series.values` are transformed, and (site, series, time)."""

    series: int

    @property
    def emission_parameters(self) -> Mapping[str, Parameter]:
        return {
            "coefficients": site_parameter(
                ("regime", "regressor", "series"), "intercept and lag coefficients"
            ),
            "innovation_covariance": site_parameter(
                ("regime", "series", "other_series"), "covariance of the innovations"
            ),
        }

    @property
    def regressors(self) -> int:
        return 1 + self.order * self.series

    @property
    def emission_sizes(self) -> dict[str, int]:
        series = self.series
        return {"regressor": self.regressors, "series": series, "other_series": series, "end": 2}

    @property
    def emission_count(self) -> int:
        return self.regressors * self.series + self.series * (self.series + 1) // 2

    def run_em(self, series: Series, usable: np.ndarray, below: Arrays | None = None) -> Arrays:
        out = self.outputs(len(usable))
        shape = len(usable), self.regimes
        out["coefficients"] = np.zeros((*shape, self.regressors, self.series))
        out["innovation_covariance"] = np.zeros((*shape, self.series, self.series))
        if below:
            out = self.raised(below, self.regressors - self.series, self.series)
        data = map(np.ascontiguousarray, (series.values, series.directions, usable))
        sizes = np.empty((self.regimes, self.regressors, 2)), np.empty(ITERATIONS)
        names = "transition", "tilt", "coefficients", "innovation_covariance", "trace", "outcome"
        fit_regression(*data, self.steered, bool(below), *sizes, *(out[name] for name in names))
        return out

    def unsteadiness(self, fitted: Arrays) -> np.ndarray:
        return np.linalg.det(fitted["innovation_covariance"])

    def memory(self, fitted: Arrays) -> np.ndarray:
        return switching_memory(fitted["transition"], fitted["coefficients"])

    def emissions(self, fitted: Arrays, series: Series, site: int, times: np.ndarray) -> Part:
        values = np.ascontiguousarray(series.values[site])
        return site_regression.CellRegression(
            site_regression.lagged_columns(values, times, self.order),
            fitted["coefficients"][site],
            fitted["innovation_covariance"][site],
            0.0,
        )

    def one_step_law(self, sites: Arrays, series: Series) -> Mixture:
        shape, steps = (self.regimes, len(series.values), self.series), len(series.steps)
        weights, means = np.full((*shape[:2], steps), np.nan), np.zeros((*shape, steps))
        factors = np.ones((*shape, self.series, steps))
        for site, times, chances, part in self.predict(sites, series):
            weights[:, site, times] = chances
            means[:, site][..., times] = part.coefficients.mT @ part.columns[: self.regressors]
            factors[:, site][..., times] = np.linalg.cholesky(part.covariances)[..., None]
        return Mixture(weights, means, factors, sites["power"], sites["limits"])

    def advance(
        self,
        rows: Arrays,
        clock: Clock,
        steps: np.ndarray,
        noise: tuple[np.ndarray, np.ndarray],
        directions: np.ndarray | None,
        memory: Memory | None,
    ) -> tuple[np.ndarray, np.ndarray, Memory]:
        """Give untransformed values (row, series, time), the regimes and the new state.

        `noise` is uniform (row, time) and normal (row, series, time). `directions` are those that
        steer a single series into each step.
        """
        uniform, normal = noise
        bounds = power.transformed_limits(rows["limits"], rows["power"], self.series)
        if memory is None:
            past = np.tile(bounds.mean(1)[:, None, None], (1, max(self.order, 1), self.series))
            memory = Memory(past, np.zeros(len(past), np.int64))
        memory = Memory(memory.past.copy(), memory.regimes.copy())
        if directions is None:
            directions = np.zeros(uniform.shape, complex)
        values, path = np.empty(normal.shape), np.empty(uniform.shape, np.int8)
        for month, spell in self.months.spells(clock, steps):
            drivers = (np.ascontiguousarray(a[..., spell]) for a in (directions, uniform, normal))
            arguments = (*self.pick(rows, month).values(), bounds, *drivers, *memory)
            values[..., spell], path[:, spell] = site_regression.walk(*arguments)
        return power.untransform(values, rows["power"], rows["limits"]), path, memory


def fit_transform(values: np.ndarray, chosen: float | None, signed: np.ndarray) -> Arrays:
    """The `TRANSFORM` parameters. `signed` marks the sites whose record can be negative."""
    found = power.default_power(values, signed) if chosen is None else np.full(len(values), chosen)
    return {"power": found, "limits": power.limits_of(values)}
