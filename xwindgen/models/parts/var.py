"""Fit and decode a switching vector autoregression, whether on sites or on spatial modes."""

from typing import NamedTuple

import numpy as np

from xwindgen.blocks import Arrays, Parameter
from xwindgen.kernels.em import smooth
from xwindgen.kernels.predicting import regime_chances
from xwindgen.models.parts.choices import CLUSTERINGS, Labels, RegimeOptions, regime_count
from xwindgen.models.parts.clustering import k_means
from xwindgen.models.parts.em import Estimate, expectation_maximisation, first_guess, softened
from xwindgen.models.parts.emissions import Gaussians, RegressionEmissions
from xwindgen.models.parts.settling import regime_shares
from xwindgen.models.parts.transitions import TiltedTransitions

DECODED = {
    "regime": Parameter(("time",), "most probable regime, or -1"),
    "regime_probability": Parameter(("time", "regime_number"), "probability of each regime"),
    "log_likelihood": Parameter((), "log-likelihood of the record"),
}
_PATTERNS = 2  # leading EOFs that the "eof" clustering sees


class _Labelled:
    """Emissions that rule out all regimes but the known one, at the steps where one is known."""

    def __init__(self, emissions: RegressionEmissions, allowed: np.ndarray) -> None:
        self._emissions, self._allowed = emissions, allowed
        self.update, self.log_prior = emissions.update, emissions.log_prior

    def add_log_terms(self, terms: np.ndarray) -> None:
        self._emissions.add_log_terms(terms)
        terms[~self._allowed] = -np.inf


def restarts(steps: np.ndarray) -> np.ndarray:
    """True where a step does not follow the one before."""
    return np.diff(steps, prepend=steps[:1] - 2) > 1


def past_first_lags(steps: np.ndarray, lags: int) -> np.ndarray:
    """True where a step follows `lags` others without a gap."""
    position = np.arange(len(steps))
    return position - np.maximum.accumulate(position * restarts(steps)) >= lags


def prior_labels(
    options: RegimeOptions,
    known: Labels | None,
    values: np.ndarray,
    previous: np.ndarray,
    steps: np.ndarray,
) -> np.ndarray | None:
    """Each step's regime if it is settled before the fit (Bessac, 2014, section 4.4).

    `values` and their first lag, `previous`, are (step, series).
    """
    if known is not None:
        return known.at(steps)
    if options.regimes not in CLUSTERINGS:
        return None
    count = regime_count(options)
    if options.regimes == "increments":
        descriptors = values - previous
    else:
        centred = values - values.mean(0)
        descriptors = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -_PATTERNS:]
    free = np.zeros((1, descriptors.shape[1]))
    emissions = RegressionEmissions(descriptors, np.ones((len(steps), 1)), free, count)
    if options.regimes == "increments":
        guess = first_guess(emissions.surprise(0), count)
    else:
        guess = softened(k_means(descriptors, count, starts=3), count)
    transitions = TiltedTransitions(np.zeros((len(steps), 0)), restarts(steps), count)
    return expectation_maximisation(transitions, emissions, guess).posterior.argmax(1)


def estimate_regimes(
    transitions: TiltedTransitions, emissions: RegressionEmissions, labels: np.ndarray | None
) -> Estimate:
    """Fit both parts in place. With `labels`, the likelihood is that of values and labels."""
    count = len(transitions.matrix)
    if labels is None:
        guess = first_guess(emissions.surprise(0), count)
        return expectation_maximisation(transitions, emissions, guess)
    allowed = (labels[:, None] == np.arange(count)) | (labels[:, None] < 0)
    guess = allowed / allowed.sum(1, keepdims=True)
    return expectation_maximisation(transitions, _Labelled(emissions, allowed), guess)


class Chain(NamedTuple):
    """The parameters of a switching autoregression.

    `tilt` (regime, feature) is what each feature adds to the log-odds of entering a regime.
    """

    transition: np.ndarray
    tilt: np.ndarray
    coefficients: np.ndarray
    covariance: np.ndarray


def smooth_regimes(
    chain: Chain, values: np.ndarray, design: np.ndarray, features: np.ndarray, steps: np.ndarray
) -> tuple[float, np.ndarray]:
    """The log-likelihood, and the posterior (step, regime)."""
    transitions = TiltedTransitions(features, restarts(steps), len(chain.transition))
    transitions.assume(chain.transition, chain.tilt)
    emissions = Gaussians(values, design, chain.coefficients, chain.covariance)
    return smooth(transitions, emissions)[:2]


def predict_regimes(
    chain: Chain, values: np.ndarray, design: np.ndarray, features: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each regime's chance (regime, step, 1) and mean (regime, step, series), given the past."""
    matrix = np.ascontiguousarray(chain.transition, float)
    terms, odds = np.zeros((len(steps), len(matrix))), np.exp(features @ chain.tilt.T, dtype=float)
    Gaussians(values, design, chain.coefficients, chain.covariance).add_log_terms(terms)
    chances = regime_chances(terms, matrix, odds, regime_shares(matrix), restarts(steps))
    return chances.T[..., None], design @ chain.coefficients


def decoded(
    probability: np.ndarray, log_likelihood: float | np.ndarray, prefix: str = ""
) -> Arrays:
    """The arrays of `DECODED`, from a `probability` (..., time, regime) that is NaN if unknown."""
    regime = np.where(np.isnan(probability[..., 0]), -1, probability.argmax(-1))
    return {
        f"{prefix}regime": regime,
        f"{prefix}regime_probability": probability,
        "log_likelihood": np.asarray(log_likelihood),
    }


def require_probabilities(transition: np.ndarray) -> None:
    """For checking stored models."""
    if (transition < 0).any() or not np.allclose(transition.sum(-1), 1):
        raise ValueError("the rows of 'transition' are not probabilities")
