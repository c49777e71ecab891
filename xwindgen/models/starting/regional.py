"""Start the regional model.

Each member is simulated through the record's last steps, and its modes are then moved to agree
with the sites that were observed. Its state is what would have given those modes. What the modes
leave out at a site becomes that site's residual.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from scipy.signal import lfilter

from xwindgen.blocks import Arrays, Period, Weighed
from xwindgen.kernels import switching_var
from xwindgen.kernels.autoregression import equalise
from xwindgen.kernels.noise import Noise, Stream
from xwindgen.kernels.wind import redirect
from xwindgen.margins.cycles import Harmonics, evaluate
from xwindgen.margins.undoing import undo_speed_map, undo_table
from xwindgen.margins.vectors import magnitude
from xwindgen.models.regional.family import RegionalFamily
from xwindgen.models.regional.simulation import State, simulate_shared
from xwindgen.models.starting.recent import Recent, choose
from xwindgen.models.switching import var
from xwindgen.models.switching.calendar import calendar_features
from xwindgen.records.clock import Clock

_EXACT_STEPS = 6  # the last ones, at which it counts just which sites are missing
_FILTERED_STEPS = 48
_NUGGET = 1e-4  # variance that a score has beyond the model's
_LARGEST_SCORE = 6


@dataclass(frozen=True)
class Evidence(Weighed):
    """The normal equations of the modes, given the sites' scores.

    Attributes
    ----------
    products : (mode, time)
    gram : (mode, mode)
        With all sites.
    last_grams : (step, mode, mode)
        With the sites observed at each of the last steps.
    seen : (time,)
        The number of series observed.
    totals : (2,)
        The number of series, and the sum of their precisions.
    """

    products: np.ndarray
    gram: np.ndarray
    last_grams: np.ndarray
    seen: np.ndarray
    totals: np.ndarray

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


def evidence(sites: Arrays, shared: Arrays, recent: Recent) -> Evidence:
    scores = _scores(sites, shared, recent).reshape(-1, len(recent.steps))
    loadings = sites["loadings"].reshape(len(scores), -1).astype(float)
    precision = 1 / (sites["residual_spread"].ravel().astype(float) ** 2 + _NUGGET)
    weighted, seen = loadings.T * precision, ~np.isnan(scores)
    return Evidence(
        weighted @ np.nan_to_num(scores),
        weighted @ loadings,
        np.stack([(weighted * mask) @ loadings for mask in seen.T[-_EXACT_STEPS:]]),
        seen.sum(0),
        np.array([len(scores), precision.sum()]),
    )


def summary(found: Evidence, last: int) -> Arrays:
    """The modes' means given the record, and how much of a member's own modes is left beside them.

    It ends at the last step with any value, from which the run goes on.
    """
    share = found.seen / found.totals[0]
    # Before the last steps a missing score counts as zero, and all the others as that much noisier.
    trust = (share > 0) / (1 + (1 - share) * found.totals[1] / found.totals[0])
    information, axes = np.linalg.eigh(found.gram)
    kept = 1 / (1 + information.clip(0)[:, None] * share * trust)
    means = axes @ (kept * trust * (axes.T @ found.products))
    last_kept = np.linalg.inv(found.last_grams + np.eye(len(axes)))
    means[:, -_EXACT_STEPS:] = (last_kept @ found.products.T[-_EXACT_STEPS:, :, None])[..., 0].T
    empty = min(int(np.argmax(share[::-1] > 0)), len(share) - _FILTERED_STEPS)
    return {
        "initial_step": np.array(last - empty),
        "initial_modes": means[:, : len(share) - empty],
        "initial_axes": axes,
        "initial_kept": kept[:, : len(share) - empty],
        "initial_last_kept": last_kept[: max(_EXACT_STEPS - empty, 0)],
    }


def states(
    family: RegionalFamily, shared: Arrays, clock: Clock, noises: Sequence[Noise]
) -> list[State]:
    steps = shared["initial_step"] + np.arange(1 - shared["initial_modes"].shape[1], 1)
    period = Period(clock, steps, None)
    calendar = calendar_features(clock, steps[-_FILTERED_STEPS:])
    return [_state(shared, period, calendar, family.options.order, noise) for noise in noises]


def _state(shared: Arrays, period: Period, calendar: np.ndarray, order: int, noise: Noise) -> State:
    driver, free = simulate_shared(shared, period, noise, None)
    assert free is not None
    rates, gains, bound = shared["filter_rate"], shared["filter_gain"], shared["mode_bound"]
    modes = _unfiltered(_conditioned(shared, driver["modes"]), rates, gains)
    filters = equalise(modes.astype(np.float32), rates, gains, np.zeros_like(free.filters))[1]
    # One more step, whose regressors are the state.
    leading = np.vstack([modes[: len(bound)].T.clip(-bound, bound), np.zeros_like(bound)])
    steps = np.append(period.steps, period.steps[-1] + 1)
    design, steering, _ = switching_var.regressors(
        np.ascontiguousarray(leading), steps, order, shared["memory_rate"]
    )
    times = slice(-len(calendar) - 1, -1)
    tilt = np.hstack([shared["calendar_tilt"], shared["steering_tilt"]])
    features = np.hstack([calendar, steering[times]])
    law = var.smooth_regimes(
        shared | {"tilt": tilt}, leading[times], design[times], features, steps[times]
    )[1][-1]
    uniform = noise.uniform(Stream.INITIAL, np.arange(1), period.steps[-1], 1)[0, 0]
    return replace(
        free,
        regressors=design[-1].copy(),
        regime=int(choose(law, np.array(uniform))),
        minor=modes[len(bound) :, :-3:-1].copy(),
        filters=filters,
        # The scores were found without storminess, so they hold the record's already.
        storminess=free.storminess * (not shared["initial_modes"][:, -1].any()),
    )


def _conditioned(shared: Arrays, free: np.ndarray) -> np.ndarray:
    """A member's modes (mode, time), moved to agree with the record."""
    axes, last = shared["initial_axes"], shared["initial_last_kept"]
    own = axes @ (shared["initial_kept"] * (axes.T @ free))
    exact = slice(free.shape[1] - len(last), None)
    own[:, exact] = (last @ free.T[exact, :, None])[..., 0].T
    return shared["initial_modes"] + own


def _unfiltered(modes: np.ndarray, rates: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """The inverse of `equalise`."""
    for rate, gain in zip(rates, gains, strict=True):
        modes = lfilter([1, rate - 1], [1 + (gain - 1) * rate, rate - 1], modes)
    return modes


def left_over(sites: Arrays, shared: Arrays, last: Recent) -> Arrays:
    """Each site's residual at the `last` step, or NaN, as further per-site parameters."""
    residual = (
        _scores(sites, shared, last)[..., 0] - sites["loadings"] @ shared["initial_modes"][:, -1]
    )
    return {"initial_residual": residual, "initial_step": last.steps.repeat(len(residual))}


def _scores(sites: Arrays, shared: Arrays, recent: Recent) -> np.ndarray:
    """The scores that `render` would turn into the record, were there no storminess."""
    basis = Harmonics(*shared["harmonics"].tolist()).basis(recent.clock.phase(recent.steps))
    values = undo_speed_map(sites, recent.values)
    if values.shape[1] == 2:
        speed = magnitude(values) * np.exp(-evaluate(sites["log_gain_cycle"], basis))
        with np.errstate(invalid="ignore"):
            values = redirect(np.nan_to_num(values), speed, _turns_back(sites["turn_table"]))
    anomalies = values - evaluate(sites["mean_cycle"], basis)
    anomalies *= np.exp(-evaluate(sites["log_spread_cycle"], basis))
    scores = undo_table(anomalies, sites["anomaly_span"], sites["anomaly_table"])
    return scores.clip(-_LARGEST_SCORE, _LARGEST_SCORE)


def _turns_back(turns: np.ndarray) -> np.ndarray:
    grid = np.linspace(0, 4, turns.shape[1])
    return np.array([-np.interp(grid, grid + turn, turn, period=4) for turn in turns])
