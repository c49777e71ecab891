"""The law of each value of a record given the steps before, and the residuals that follow from it.

A law describes values (site, component, time) without their cycles. It is NaN where the past that
it needs is missing.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, Protocol

import numpy as np
from scipy.special import ndtr, roots_hermitenorm, roots_legendre, softmax

from xwindgen.blocks import Arrays, site_parameter
from xwindgen.kernels.noise import Noise, Stream
from xwindgen.margins import power
from xwindgen.margins.seasons import Season
from xwindgen.margins.vectors import from_components, magnitude
from xwindgen.records.variables import Quantity

RESIDUALS = {
    "residual": site_parameter(("component", "time"), "chance of a lower value, given the past"),
    "forecast": site_parameter(("variable", "time"), "mean, given the past"),
}
_JUST_ABOVE_ZERO = np.float32(1e-12)
_NODES = {1: 16, 2: 6}  # along each axis of a Gaussian, by its dimension
_NODES_IN_CLASS = 4
_NOISE = Noise(2**63, 0)

Nodes = Iterator[tuple[np.ndarray | float, np.ndarray]]


class OneStepLaw(Protocol):
    def cdf(self, values: np.ndarray) -> np.ndarray:
        """The chance of a lower value. That of a second component is also given the first."""

    def nodes(self) -> Nodes:
        """Weights (site, time) and values, whose weighted sums are means under the law."""


def normal_nodes(size: int = 1) -> Iterator[tuple[float, np.ndarray]]:
    """The weights and points of Gauss-Hermite quadrature, for `size` standard normal variables."""
    points, weights = roots_hermitenorm(_NODES[size])
    for index in map(list, product(range(len(points)), repeat=size)):
        yield np.prod(weights[index] / weights.sum()), points[index]


@dataclass(frozen=True)
class Mixture:
    """Gaussians of the transformed values, one for each regime.

    Attributes
    ----------
    weights : (regime, site, time)
    means : (regime, site, component, time)
    factors : (regime, site, component, component, time)
        The lower Cholesky factors of the covariances.
    powers, limits : (site,), (site, 2)
        Of the transform.
    """

    weights: np.ndarray
    means: np.ndarray
    factors: np.ndarray
    powers: np.ndarray
    limits: np.ndarray

    def cdf(self, values: np.ndarray) -> np.ndarray:
        errors = power.transform(values, self.powers) - self.means
        first = errors[:, :, 0] / self.factors[:, :, 0, 0]
        chances = [(self.weights * ndtr(first)).sum(0)]
        if values.shape[1] == 2:
            second = (errors[:, :, 1] - self.factors[:, :, 1, 0] * first) / self.factors[:, :, 1, 1]
            evidence = np.log(self.weights / self.factors[:, :, 0, 0] + 1e-300) - first**2 / 2
            chances.append((softmax(evidence, 0) * ndtr(second)).sum(0))
        return np.stack(chances, 1)

    def nodes(self) -> Nodes:
        for weights, mean, factor in zip(self.weights, self.means, self.factors, strict=True):
            for weight, point in normal_nodes(mean.shape[1]):
                values = mean + point @ factor
                yield weight * weights, power.untransform(values, self.powers, self.limits)


@dataclass(frozen=True)
class Classes:
    """A chance for each class of one variable, and a law inside each.

    Attributes
    ----------
    chances : (site, time, class)
    edges : (site, class + 1)
        A class includes its upper edge.
    quantiles : (site, class, knot)
        At the probabilities `knots`, among the values that are not calms.
    calms : (site, class)
    """

    chances: np.ndarray
    edges: np.ndarray
    knots: np.ndarray
    quantiles: np.ndarray
    calms: np.ndarray

    def cdf(self, values: np.ndarray) -> np.ndarray:
        out = np.full(values.shape, np.nan)
        for site, series in enumerate(values[:, 0]):
            classes = np.searchsorted(self.edges[site, 1:-1], series)
            for state in np.unique(classes).tolist():
                times, calm = classes == state, self.calms[site, state]
                inside = np.interp(series[times], self.quantiles[site, state], self.knots)
                chances = self.chances[site, times, : state + 1]
                share = calm + (1 - calm) * inside
                out[site, 0, times] = chances[:, :-1].sum(1) + chances[:, -1] * share
        return out

    def nodes(self) -> Nodes:
        points, weights = roots_legendre(_NODES_IN_CLASS)
        places = np.interp((points + 1) / 2, self.knots, np.arange(len(self.knots)))
        ones = np.ones_like(self.chances[:, None, :, 0])
        yield np.vecdot(self.chances, self.calms[:, None]), 0 * ones
        for state, (weight, place) in product(
            range(self.calms.shape[1]), zip(weights / 2, places, strict=True)
        ):
            low, high = self.quantiles[:, state, int(place) : int(place) + 2].T
            share = weight * (1 - self.calms[:, state, None]) * self.chances[..., state]
            yield share, ones * (low + place % 1 * (high - low))[:, None, None]


@dataclass(frozen=True)
class Observation:
    """A record (site, component, time), and what takes its cycles out and puts them back."""

    values: np.ndarray
    steps: np.ndarray
    sites: Arrays
    season: Season

    def even(self, values: np.ndarray | None = None) -> np.ndarray:
        """The record, or other values at its steps, as the dynamics would have had to give them."""
        values = self.values if values is None else values
        return self.season.undo(self.sites, {}, values, self.season.clock, self.steps)[0]

    def residuals(self, law: OneStepLaw) -> np.ndarray:
        """A calm takes a random place within the chance of one, which keeps residuals uniform."""
        calm = (self.values == 0) & ~power.is_signed(self.values)[:, None, None]
        if self.values.shape[1] > 1 or not calm.any():
            return law.cdf(self.even())
        below = law.cdf(self.even(np.where(calm, _JUST_ABOVE_ZERO, self.values)))
        places = _NOISE.uniform(Stream.SITE, self.sites["site_id"], 0, len(self.steps))
        return below * np.where(calm, places[:, None], 1)

    def means(self, law: OneStepLaw) -> tuple[np.ndarray, np.ndarray]:
        """The mean of the components, and that of the speed (site, time)."""
        mean, speed = np.zeros(self.values.shape), np.zeros(self.values[:, 0].shape)
        unused: Any = None  # these seasons draw no noise
        for weights, values in law.nodes():
            values = np.nan_to_num(values).astype(np.float32)  # `results` masks what had no past
            when = self.season.clock, self.steps
            values = self.season.restore(self.sites, {}, values, *when, unused, None)[0]
            mean += np.atleast_2d(weights)[:, None] * values
            speed += weights * magnitude(values)
        return mean, speed

    def against(self, law: OneStepLaw, quantity: Quantity) -> Arrays:
        return results(self.residuals(law), *self.means(law), quantity)


def results(
    residual: np.ndarray, mean: np.ndarray, speed: np.ndarray, quantity: Quantity
) -> Arrays:
    """The arrays of `RESIDUALS`. A vector's mean is shorter than its mean `speed`."""
    forecast = from_components(mean.astype(np.float32), quantity)
    if quantity.form == "polar":
        forecast[:, 0] = speed
    unknown = np.isnan(residual).all(1, keepdims=True)
    return {"residual": inside(residual), "forecast": np.where(unknown, np.nan, forecast)}


def inside(chances: np.ndarray) -> np.ndarray:
    """As float32, kept from rounding to 0 or 1."""
    return chances.clip(2**-24, 1 - 2**-24).astype(np.float32)
