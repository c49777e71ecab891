"""Start the regional model.

Each member is simulated through the record's last steps, and its modes are then moved to agree
with the sites that were observed. Its state is what would have given those modes. What the modes
leave out at a site becomes that site's residual.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.signal import lfilter

from xwindgen.blocks import Arrays, Period, Weighed
from xwindgen.kernels import switching_var
from xwindgen.kernels.autoregression import equalise
from xwindgen.kernels.noise import Noise, Stream
from xwindgen.kernels.wind import redirect
from xwindgen.margins.cycles import evaluate
from xwindgen.margins.quantiles import undo_table
from xwindgen.margins.speed_map import undo_speed_map
from xwindgen.margins.vectors import magnitude
from xwindgen.models.parts import var
from xwindgen.models.parts.calendar import calendar_features
from xwindgen.models.parts.recent import Recent, choose
from xwindgen.models.regional import surges
from xwindgen.models.regional.parameters import Dynamics, Findings, Process
from xwindgen.models.regional.rendering import Sites
from xwindgen.models.regional.simulation import Anchor, State, simulate_shared
from xwindgen.models.regional.windiness import windiness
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


class Known(NamedTuple):
    """What the record says of the modes, up to the last `step` with any value.

    `modes` (mode, time) are their means. Along the `axes` (mode, mode), the shares `kept`
    (mode, time) of a member's own modes are left beside them, and at the last steps `last_kept`.
    """

    step: np.ndarray
    modes: np.ndarray
    axes: np.ndarray
    kept: np.ndarray
    last_kept: np.ndarray

    @classmethod
    def read(cls, shared: Arrays) -> Self:
        return cls(*(shared[f"initial_{name}"] for name in cls._fields))

    def arrays(self) -> Arrays:
        return {f"initial_{name}": array for name, array in self._asdict().items()}


def evidence(sites: Sites, findings: Findings, recent: Recent) -> Evidence:
    scores = _scores(sites, findings, recent).reshape(-1, len(recent.steps))
    loadings = sites.scoring.loadings.loadings.reshape(len(scores), -1).astype(float)
    precision = 1 / (sites.scoring.loadings.residual_spread.ravel().astype(float) ** 2 + _NUGGET)
    weighted, seen = loadings.T * precision, ~np.isnan(scores)
    return Evidence(
        weighted @ np.nan_to_num(scores),
        weighted @ loadings,
        np.stack([(weighted * mask) @ loadings for mask in seen.T[-_EXACT_STEPS:]]),
        seen.sum(0),
        np.array([len(scores), precision.sum()]),
    )


def summary(found: Evidence, last: int) -> Arrays:
    """The arrays of `Known`, for a record that ends at the step `last`."""
    share = found.seen / found.totals[0]
    # Before the last steps a missing score counts as zero, and all the others as that much noisier.
    trust = (share > 0) / (1 + (1 - share) * found.totals[1] / found.totals[0])
    information, axes = np.linalg.eigh(found.gram)
    kept = 1 / (1 + information.clip(0)[:, None] * share * trust)
    means = axes @ (kept * trust * (axes.T @ found.products))
    last_kept = np.linalg.inv(found.last_grams + np.eye(len(axes)))
    means[:, -_EXACT_STEPS:] = (last_kept @ found.products.T[-_EXACT_STEPS:, :, None])[..., 0].T
    empty = min(int(np.argmax(share[::-1] > 0)), len(share) - _FILTERED_STEPS)
    used, exact = slice(len(share) - empty), slice(max(_EXACT_STEPS - empty, 0))
    return Known(
        np.array(last - empty), means[:, used], axes, kept[:, used], last_kept[exact]
    ).arrays()


def state(process: Process, known: Known, clock: Clock, noise: Noise) -> State:
    """One member's state at the last step that is `known`."""
    period = Period(clock, known.step + np.arange(1 - known.modes.shape[1], 1), None)
    calendar = calendar_features(clock, period.steps[-_FILTERED_STEPS:])
    weather, free = simulate_shared(process, {}, period, noise, None)
    dynamics, last = process.dynamics, weather.at(slice(-1, None))
    rates, gains, bound = dynamics.filter_rate, dynamics.filter_gain, dynamics.mode_bound
    modes = _unfiltered(_conditioned(known, weather.modes), rates, gains)
    filters = equalise(modes.astype(np.float32), rates, gains, np.zeros_like(free.filters))[1]
    led, surge_mean = surges.unscaled(dynamics, modes[: len(bound)])
    # One more step, whose regressors are the state.
    leading = np.vstack([led.T.clip(-bound, bound), np.zeros_like(bound)])
    steps = np.append(period.steps, period.steps[-1] + 1)
    design, steering, _ = switching_var.regressors(
        np.ascontiguousarray(leading), steps, dynamics.order, dynamics.memory_rate
    )
    times = slice(-len(calendar) - 1, -1)
    features = np.hstack([calendar, steering[times]])
    law = var.smooth_regimes(dynamics.chain, leading[times], design[times], features, steps[times])[
        1
    ][-1]
    uniform = noise.uniform(Stream.INITIAL, np.arange(1), period.steps[-1], 1)[0, 0]
    return replace(
        free,
        regressors=design[-1].copy(),
        regime=int(choose(law, np.array(uniform))),
        minor=modes[len(bound) :, :-3:-1].copy(),
        filters=filters,
        surge_mean=surge_mean,
        anchor=Anchor(int(known.step), last.sources, last.swing * known.modes[:, -1].any()),
        # The scores were found without storminess, so they hold the record's already.
        storminess=free.storminess * (not known.modes[:, -1].any()),
    )


def _conditioned(known: Known, free: np.ndarray) -> np.ndarray:
    """A member's modes (mode, time), moved to agree with the record."""
    axes, last = known.axes, known.last_kept
    own = axes @ (known.kept * (axes.T @ free))
    exact = slice(free.shape[1] - len(last), None)
    own[:, exact] = (last @ free.T[exact, :, None])[..., 0].T
    return known.modes + own


def _unfiltered(modes: np.ndarray, rates: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """The inverse of `equalise`."""
    for rate, gain in zip(rates, gains, strict=True):
        modes = lfilter([1, rate - 1], [1 + (gain - 1) * rate, rate - 1], modes)
    return modes


def left_over(
    sites: Sites, dynamics: Dynamics, findings: Findings, known: Known, last: Recent
) -> Arrays:
    """Each site's residual at the `last` step, or NaN, as further per-site parameters.

    It makes up for the windiness too, which the modes were found without.
    """
    loadings, modes = sites.scoring.loadings, known.modes[:, -1:]
    windy = loadings.windiness_pattern
    change = 0.0 if windy is None else windy @ windiness(dynamics.windiness_form, modes)
    residual = (_scores(sites, findings, last, change) - loadings.loadings @ modes)[..., 0]
    return {"initial_residual": residual, "initial_step": last.steps.repeat(len(residual))}


def _scores(
    sites: Sites, findings: Findings, recent: Recent, change: np.ndarray | float = 0.0
) -> np.ndarray:
    """The scores that `render` would turn into the record, given the log `change` of speed."""
    basis = findings.basis(recent.clock, recent.steps)
    values = undo_speed_map(sites.finish.arrays(), recent.values)
    if values.shape[1] == 2:
        speed = magnitude(values) * np.exp(-evaluate(sites.finish.log_gain_cycle, basis) - change)
        with np.errstate(invalid="ignore"):
            values = redirect(np.nan_to_num(values), speed, _turns_back(sites.finish.turn_table))
    anomalies = values - evaluate(sites.cycles.mean_cycle, basis)
    anomalies *= np.exp(-evaluate(sites.cycles.log_spread_cycle, basis))
    scores = undo_table(anomalies, sites.cycles.anomaly_span, sites.cycles.anomaly_table)
    return scores.clip(-_LARGEST_SCORE, _LARGEST_SCORE)


def _turns_back(turns: np.ndarray) -> np.ndarray:
    grid = np.linspace(0, 4, turns.shape[1])
    return np.array([-np.interp(grid, grid + turn, turn, period=4) for turn in turns])
