"""A vine whose first tree follows an equation in distance (Pereira 2017, chapter 4).

    atanh(tau) = intercept + b log(distance) + c . covariates + effect of the period

Each edge and period keeps a family of its own, and the equation sets its strength.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.optimize import minimize
from scipy.stats import kendalltau
from scipy.stats import t as student

from xwindgen.blocks import Arrays, Parameter
from xwindgen.coupling.pairs import MOST_FREEDOM, STUDENT, Pair, choose, complete, is_informative
from xwindgen.coupling.rvine import Structure
from xwindgen.coupling.vine import Vine
from xwindgen.records.record import Record
from xwindgen.records.site_pairs import distances, read_pair_covariates

_LEAST_FREEDOM = 2.5
_STRONGEST = 0.995  # Kendall's tau; that of two copies of a gauge has no Fisher z
_LEVEL = 0.05
_REDUCED_TREES = 4
_NUDGE = 1e-2  # for differences; Frank's parameter comes from a search with few digits


class SpatialVine(Vine):
    reduced: ClassVar[bool] = False

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        terms = ", ".join(["intercept", *self.model.inputs])
        return {
            **super().parameters,
            "spatial_coefficient": Parameter(("spatial_term",), f"Fisher z of tau: {terms}"),
            "spatial_period_effect": Parameter(
                ("vine_period",), "Fisher z of tau, less that of the first period"
            ),
            "spatial_freedom": Parameter(
                ("vine_period",), "degrees of freedom of the first tree's t copulas"
            ),
        }

    def _pair_terms(self, record: Record, pair_covariates: Any) -> Arrays:
        apart = distances(record)
        # Sites at one spot are put at half the shortest distance that there is.
        closest = apart[apart > 0].min() / 2 if apart.any() else 1.0
        covariates = read_pair_covariates(record, pair_covariates)
        if taken := {"intercept", "log_distance"} & set(covariates):
            raise ValueError(f"The equation has its own {min(taken)!r}. Rename that covariate.")
        return {"log_distance": np.log(np.maximum(apart, closest)), **covariates}

    def _fit_pairs(
        self, structure: Structure, samples: list[np.ndarray], ids: np.ndarray
    ) -> tuple[np.ndarray, Arrays]:
        first, second = structure.order[:-1], structure.partner[0, :-1]
        terms = np.column_stack([x[ids[first], ids[second]] for x in self.model.inputs.values()])
        edges = [
            [Edge.of(sample[:, a], sample[:, b]) for a, b in zip(first, second, strict=True)]
            for sample in samples
        ]
        equation = fit_equation(edges, terms, self.reduced)
        trees = zip(samples, equation.pairs(edges, terms), strict=True)
        pairs = np.stack([structure.fit(sample, tree) for sample, tree in trees])
        if self.reduced:
            pairs[:, _REDUCED_TREES:] = Pair()
        return pairs, {
            "spatial_coefficient": np.append(equation.levels[0], equation.slopes),
            "spatial_period_effect": equation.levels - equation.levels[0],
            "spatial_freedom": equation.freedom,
        }


class ReducedSpatialVine(SpatialVine):
    """Section 4.6: the significant terms alone, fixed degrees of freedom, and four trees."""

    reduced = True


@dataclass(frozen=True)
class Edge:
    """An edge in one period: its probabilities (draw, 2), its free fit and its Fisher z."""

    sample: np.ndarray
    pair: Pair
    strength: float

    @classmethod
    def of(cls, first: np.ndarray, second: np.ndarray) -> "Edge":
        sample, pair = complete(first, second), choose(first, second, independence=False)
        if not is_informative(sample):
            return cls(sample[:0], pair, 0.0)
        tau = np.clip(kendalltau(*sample.T).statistic, -_STRONGEST, _STRONGEST)
        return cls(sample, pair, np.arctanh(tau))

    def at(self, strength: float, freedom: float) -> Pair:
        tau = min(max(np.tanh(strength), -_STRONGEST), _STRONGEST)
        return self.pair.with_tau(tau, min(freedom, MOST_FREEDOM))

    def score(self, strength: float, freedom: float) -> tuple[float, float, float]:
        """The log-likelihood, and its slopes in `strength` and in the log of `freedom`."""

        def log_likelihood(stronger: float, freer: float) -> float:
            pair = self.at(strength + stronger, freedom * np.exp(freer))
            return pair.log_density(*self.sample.T).sum()

        here = log_likelihood(0, 0)
        slope = (log_likelihood(_NUDGE, 0) - log_likelihood(-_NUDGE, 0)) / (2 * _NUDGE)
        if self.pair.family != STUDENT:
            return here, slope, 0.0
        return here, slope, (here - log_likelihood(0, -_NUDGE)) / _NUDGE


@dataclass(frozen=True)
class Equation:
    """An intercept for each period, a slope for each term, and each period's t freedom."""

    levels: np.ndarray
    slopes: np.ndarray
    freedom: np.ndarray

    def pairs(self, edges: list[list[Edge]], terms: np.ndarray) -> list[list[Pair]]:
        return [
            [edge.at(level + z, freedom) for edge, z in zip(row, terms @ self.slopes, strict=True)]
            for row, level, freedom in zip(edges, self.levels, self.freedom, strict=True)
        ]


def fit_equation(edges: list[list[Edge]], terms: np.ndarray, reduced: bool = False) -> Equation:
    """Maximise the likelihood of `edges` (period, edge), which have `terms` (edge, term).

    A term that is the same on all edges gets a slope of 0. If the equation is `reduced`, so does
    one that is not significant, and each period keeps the mean freedom of its edges' own fits.
    """
    periods, count = len(edges), len(terms)
    flat = [edge for row in edges for edge in row]
    sizes = np.array([len(edge.sample) for edge in flat])
    freedom = np.array([_mean_freedom(row) for row in edges])
    if not sizes.any():
        return Equation(np.zeros(periods), np.zeros(terms.shape[1]), freedom)
    centre = terms.mean(0)
    varies = np.ptp(terms, axis=0) > 1e-6 * np.abs(terms).max(0)
    scale = np.where(varies, terms.std(0), np.inf)
    dummies = np.repeat(np.eye(periods), count, axis=0)
    design = np.hstack([dummies, np.tile((terms - centre) / scale, (periods, 1))])
    strengths, selection = np.array([edge.strength for edge in flat]), np.eye(design.shape[1])
    if reduced:
        selection[:periods, 0] = 1  # an intercept, and each later period's departure from it
        keep = _significant((design @ selection)[sizes > 0], strengths[sizes > 0])
        selection = selection[:, np.append(True, keep[1:])]
    # In these coordinates the likelihood curves about equally in all directions, and terms that
    # repeat each other drop out.
    weights = np.sqrt(sizes)
    left, singular, right = np.linalg.svd(
        weights[:, None] * design @ selection, full_matrices=False
    )
    kept = singular > 1e-6 * singular[0]
    to_coefficients = selection @ right[kept].T / singular[kept]
    regression = left[:, kept].T @ (weights * strengths)
    best, freedom = _maximise(flat, design @ to_coefficients, regression, freedom, reduced)
    levels, slopes = np.split(to_coefficients @ best, [periods])
    return Equation(levels - (slopes / scale) @ centre, slopes / scale, freedom)


def _significant(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Which columns pass Student's test in a least-squares fit. Too few values test none."""
    inverse = np.linalg.pinv(design, rtol=1e-6)
    freedom = len(values) - np.linalg.matrix_rank(design, rtol=1e-6)
    if freedom < 1:
        return np.ones(design.shape[1], bool)
    coefficients = inverse @ values
    variance = np.square(values - design @ coefficients).sum() / freedom
    errors = np.sqrt(variance * np.square(inverse).sum(1))
    return np.abs(coefficients) > student.isf(_LEVEL / 2, freedom) * errors


def _mean_freedom(edges: list[Edge]) -> float:
    found = [edge.pair.freedom for edge in edges if edge.pair.family == STUDENT]
    return max(float(np.mean(found)), _LEAST_FREEDOM) if found else MOST_FREEDOM


def _maximise(
    edges: list[Edge], design: np.ndarray, start: np.ndarray, freedom: np.ndarray, held: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The best coefficients of `design`, and the best `freedom` unless it is `held`.

    Edges run period by period.
    """
    period = np.repeat(np.arange(len(freedom)), len(edges) // len(freedom))

    def cost(point: np.ndarray) -> tuple[float, np.ndarray]:
        coefficients, logs = np.split(point, [len(start)])
        where = zip(edges, design @ coefficients, np.exp(logs)[period], strict=True)
        values, by_strength, by_freedom = np.transpose([e.score(z, f) for e, z, f in where])
        return -values.sum(), -np.append(by_strength @ design, np.bincount(period, by_freedom))

    limits = np.log([(f, f) if held else (_LEAST_FREEDOM, MOST_FREEDOM) for f in freedom])
    result = minimize(
        cost,
        np.append(start, np.log(freedom)),
        jac=True,
        method="L-BFGS-B",
        bounds=[(None, None)] * len(start) + list(limits),
        options={"maxfun": 60, "maxls": 8, "ftol": 1e-6},
    )
    coefficients, logs = np.split(result.x, [len(start)])
    return coefficients, np.exp(logs).clip(_LEAST_FREEDOM, MOST_FREEDOM)
