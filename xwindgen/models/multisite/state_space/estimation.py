"""Fit the state-space model by its moments, and from there by EM (Bessac, 2014, section 2.3.3).

`basis` (site, term) has orthonormal columns that span the loadings.
"""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from xwindgen.models.multisite.state_space import memory
from xwindgen.models.multisite.state_space.filtering import (
    BOUND,
    Filtered,
    Latent,
    Observations,
    System,
)
from xwindgen.models.multisite.state_space.noise import FullNoise, SpatialNoise, with_floor

Noise = FullNoise | SpatialNoise

_LAGS = 4  # the fewest that identify the parameters
_RHO_BOUNDS = (-BOUND, BOUND)
_STARTS = ([0.2, 0.6, 0.2], [0.7, 0.3, 0.0], [0.0, 0.3, 0.7])
_NUDGE = 1e-6
_SLACK = 0.03
_TRIAL_ITERATIONS = 3
_FIRST_REACH, _LONGEST_REACH = 2.0, 1e4


class Estimate(NamedTuple):
    """`trace` is the log-likelihood at the start and after each iteration; it never falls."""

    system: System
    trace: list[float]
    converged: bool


def lagged_covariances(record: Observations) -> np.ndarray:
    """``cov(Y[t + lag], Y[t])`` as (lag, site, site), over the pairs that span no gap."""
    seen = record.seen[record.pattern].astype(float)
    covariances = []
    for lag in range(_LAGS):
        now = np.flatnonzero(record.steps[lag:] - record.steps[: len(seen) - lag] == lag)
        pairs = seen[now + lag].T @ seen[now]
        if not pairs.any():
            raise ValueError(
                f"The record has no values {lag} step(s) apart without a gap in its time axis "
                "between, which the 'state_space' model needs. Give a more complete record."
            )
        covariances.append(record.values[now + lag].T @ record.values[now] / pairs.clip(1))
    return np.array(covariances)


def match_moments(record: Observations, order: int, basis: np.ndarray, noise: Noise) -> Estimate:
    """Least squares on the covariances. The noise takes up what is left at lag 0."""
    target = lagged_covariances(record)
    unit = target[0].diagonal().mean()
    target /= unit
    variances, patterns = np.linalg.eigh(target[0])
    # Without a floor, the likelihood would rule out whatever the loadings overexplain.
    floor = max(variances[0] / 2, 1e-6)

    # If all sites see the weather at once, huge loadings that cancel fit as well as any. A ridge
    # below the sampling error picks the small ones.
    ridge = 0.1 * len(variances) / len(record.steps)

    def misfit(latent: Latent, loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        powers = [np.linalg.matrix_power(latent.dynamics, lag) for lag in range(_LAGS)]
        lagged = np.array(powers) @ latent.stationary
        errors = loadings @ lagged @ loadings.T - target
        errors[0] += with_floor(-errors[0], floor)
        return errors, lagged

    def unpack(vector: np.ndarray) -> tuple[Latent, np.ndarray]:
        return _latent(vector[:order]), basis @ vector[order:].reshape(-1, 3)

    def loss(vector: np.ndarray) -> tuple[float, np.ndarray]:
        latent, loadings = unpack(vector)
        errors, lagged = misfit(latent, loadings)
        value = np.square(errors).sum()
        slope = 2 * (errors @ loadings @ lagged.mT + errors.mT @ loadings @ lagged).sum(0)
        nudged = (_latent(vector[:order] + nudge) for nudge in _NUDGE * np.eye(order))
        by_rho = [(np.square(misfit(n, loadings)[0]).sum() - value) / _NUDGE for n in nudged]
        slope += 2 * ridge * loadings
        return value + ridge * np.square(loadings).sum(), np.r_[by_rho, (basis.T @ slope).ravel()]

    leading = basis.T @ patterns[:, -1] * np.sqrt(variances[-1])
    rho = np.clip(target[1].trace() / target[0].trace(), -0.9, 0.9)
    bounds = [_RHO_BOUNDS] * order + [(None, None)] * (3 * len(leading))
    starts = (np.r_[[rho, 0][:order], np.outer(leading, lags).ravel()] for lags in _STARTS)
    fits = (minimize(loss, s, jac=True, bounds=bounds, options={"maxiter": 500}) for s in starts)
    best = min(fits, key=lambda fit: fit.fun)
    latent, loadings = unpack(best.x)
    rest = with_floor(target[0] - loadings @ latent.stationary @ loadings.T, floor)
    system = _signed(System(latent, loadings * np.sqrt(unit), noise.nearest(rest * unit)))
    return Estimate(system, [record.filter(system).log_likelihood], best.nit < 500)


def start_with_memory(record: Observations, order: int, basis: np.ndarray, noise: Noise) -> System:
    """The most promising of a few starts, in which the leading pattern is the regional wind.

    Moments without the noise's memory are no guide: they make the regional wind stand in for it.
    """
    covariance = record.values.T @ record.values
    rho = np.clip((record.values * record.previous).sum() / covariance.trace(), -0.9, 0.9)
    covariance /= len(record.steps)
    variances, patterns = np.linalg.eigh(covariance)
    leading = basis @ basis.T @ patterns[:, -1] * np.sqrt(0.8 * variances[-1])
    rest = noise.nearest((1 - rho**2) * (covariance - np.outer(leading, leading)))
    starts = (
        System(Latent(rho, 0), np.outer(leading, lags), rest, np.full(len(leading), rho))
        for lags in _STARTS
    )
    trials = (
        maximise_likelihood(record, start, order, basis, copy(noise), iterations=_TRIAL_ITERATIONS)
        for start in starts
    )
    return max(trials, key=lambda trial: trial.trace[-1]).system


def maximise_likelihood(
    record: Observations,
    system: System,
    order: int,
    basis: np.ndarray,
    noise: Noise,
    *,
    tolerance: float = 2e-6,
    iterations: int = 300,
) -> Estimate:
    """EM from `system`, until an iteration gains less than `tolerance` per step.

    Plain EM crawls along the ridge on which loadings trade against noise. So an iteration takes two
    steps and then tries a leap along their path (Varadhan and Roland, 2008).
    """

    def step(system: System, filtered: Filtered, noise: Noise) -> tuple[System, Filtered]:
        system = _improve(record, system, filtered, order, basis, noise)
        return system, record.filter(system)

    # Moments leave some pattern almost free of noise, and EM cannot move a pattern that it believes
    # to be observed exactly. So it starts with a little more.
    signal = system.loadings @ system.latent.stationary @ system.loadings.T
    system = system._replace(noise=system.noise + _SLACK * signal)
    system, filtered = step(system, record.filter(system), noise)
    trace, converged, reach = [filtered.log_likelihood], False, _FIRST_REACH
    while not converged and len(trace) <= iterations:
        start = system
        middle, filtered = step(start, filtered, noise)
        system, filtered = step(middle, filtered, noise)
        leap, gained = _extrapolate(start, middle, system, reach), False
        if leap is not None:
            trial = copy(noise)  # it remembers its last answer, which may have to be dropped
            landing = step(leap, record.filter(leap), trial)
            if gained := landing[1].log_likelihood > filtered.log_likelihood:
                (system, filtered), noise = landing, trial
        reach = min(2 * reach, _LONGEST_REACH) if gained else max(reach / 4, _FIRST_REACH)
        trace.append(filtered.log_likelihood)
        converged = trace[-1] - trace[-2] < tolerance * len(record.steps)
    return Estimate(_signed(system), trace, converged)


def _extrapolate(start: System, middle: System, end: System, reach: float) -> System | None:
    """The SQUAREM point, at most `reach` steps on, or None if it is no valid model."""
    paths = [np.array(path) for path in zip(start, middle, end, strict=True) if path[0] is not None]
    speed, bend = (np.linalg.norm(np.diff(paths[1], n, axis=0)[0]) for n in (1, 2))
    length = np.clip(speed / (bend + 1e-300), 1, reach)
    weights = [(1 - length) ** 2, 2 * length * (1 - length), length**2]
    latent, loadings, noise, *own = (np.tensordot(weights, path, 1) for path in paths)
    if np.abs(np.hstack([latent, *own])).max() > BOUND or np.linalg.eigvalsh(noise)[0] <= 0:
        return None
    return System(_latent(latent), loadings, noise, *own)


def _improve(
    record: Observations,
    system: System,
    filtered: Filtered,
    order: int,
    basis: np.ndarray,
    noise: Noise,
) -> System:
    squares = filtered.covariances + filtered.means[:, :, None] * filtered.means[:, None]
    seen, own = record.seen_by(system), None
    sites, cross, states = _expected_moments(seen, system, filtered, squares)
    if system.memory is None:
        weighted = np.linalg.solve(system.noise, basis).T
        regression = weighted @ cross @ np.linalg.inv(states)
        loadings = basis @ np.linalg.solve(weighted @ basis, regression)
        scatter = sites - loadings @ cross.T - cross @ loadings.T + loadings @ states @ loadings.T
    else:
        moments = _with_previous(seen, system, filtered, sites, cross, states)
        loadings, own, scatter = memory.improve(moments, system, basis)
    latent, variance = _improve_latent(
        system.latent, states, squares[record.restart], record, order
    )
    # The latent variance moves freely, which speeds EM up, and is then handed to the loadings.
    covariance = noise.likeliest(scatter / len(squares))
    return System(latent, loadings * np.sqrt(variance), covariance, own)


def _regression_of_missing(system: System, filtered: Filtered) -> tuple[np.ndarray, np.ndarray]:
    """A missing value is expected at `fill` times the observed ones plus `rest` times the state."""
    fill = system.noise @ filtered.precision
    return fill, system.design - fill @ system.design


def _with_previous(
    differences: Observations,
    system: System,
    filtered: Filtered,
    sites: np.ndarray,
    cross: np.ndarray,
    states: np.ndarray,
) -> memory.Moments:
    """Join the `_expected_moments` of the differences to those of the values a step before."""
    assert system.memory is not None
    previous, count = differences.previous, len(sites)
    fill, rest = _regression_of_missing(system, filtered)
    with_states = differences.products_of(filtered.means, previous)
    with_sites = fill @ differences.products_of(differences.values, previous) + rest @ with_states
    with_sites, with_states = with_sites.sum(0), with_states.sum(0)
    products = np.block(
        [
            [sites, with_sites, cross],
            [with_sites.T, previous.T @ previous, with_states.T],
            [cross.T, with_states, states],
        ]
    )
    undo = np.eye(len(products))
    undo[:count, count : 2 * count] = np.diag(system.memory)
    return memory.Moments(undo @ products @ undo.T, count)


def _expected_moments(
    record: Observations, system: System, filtered: Filtered, squares: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The expected sums of products of sites with sites, sites with states, and states."""
    states = record.by_pattern(squares)
    cross = record.by_pattern(record.values[:, :, None] * filtered.means[:, None])
    fill, rest = _regression_of_missing(system, filtered)
    with_states = fill @ cross + rest @ states
    with_sites = (fill @ record.products + rest @ cross.mT) @ fill.mT + with_states @ rest.mT
    unknown = np.tensordot(record.counts, system.noise - fill @ system.noise, 1)
    return with_sites.sum(0) + unknown, with_states.sum(0), states.sum(0)


def _improve_latent(
    latent: Latent, states: np.ndarray, firsts: np.ndarray, record: Observations, order: int
) -> tuple[Latent, float]:
    """The exact M-step of the regional wind, with each block starting in the stationary law."""
    steps, blocks, first = len(record.steps), len(firsts), firsts.sum(0)
    if len(first) > 3:  # a state of four lags starts with one shock more
        states, first, steps = states[:3, :3] + first[1:, 1:], first[1:, 1:], steps + blocks

    def variance_of(latent: Latent) -> float:
        shock = np.r_[1, -latent.coefficients]
        start = (first[1, 1] + first[2, 2] - 2 * latent.rho * first[1, 2]) / (1 - latent.rho**2)
        return (shock @ states @ shock / latent.innovation_variance + start) / (steps + 2 * blocks)

    def loss(vector: np.ndarray) -> float:
        latent = _latent(vector)
        volume = steps * np.log(latent.innovation_variance) + blocks * np.log(1 - latent.rho**2)
        return np.log(variance_of(latent)) + volume / (steps + 2 * blocks)

    best = minimize(loss, latent[:order], bounds=[_RHO_BOUNDS] * order, options={"ftol": 1e-12})
    return _latent(best.x), variance_of(_latent(best.x))


def _latent(vector: np.ndarray) -> Latent:
    return Latent(float(vector[0]), float(vector[1]) if len(vector) > 1 else 0.0)


def _signed(system: System) -> System:
    """The sign of the regional wind is arbitrary. Make it rise with the sites' wind."""
    return system._replace(loadings=system.loadings * np.copysign(1, system.loadings.sum()))
