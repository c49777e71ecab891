"""Each site's mean, given the covariates: its parameters, its fit and its values.

Slopes on the modes hold all year and all day. Where cross-validation says that it helps, those on
the leading modes also change with the season, and within a step of the covariates with the hour.
"""

import numpy as np

from xwindgen.blocks import Arrays, Weighed, site_parameter
from xwindgen.margins.cycles import evaluate, waves
from xwindgen.models.covariates.response import Response
from xwindgen.models.covariates.sunshine import as_shares
from xwindgen.models.parts.refining import refine, window
from xwindgen.records.clock import Clock

MEAN = {
    "driven_cycle": site_parameter(("component", "driven_term"), "harmonics added to the mean"),
    "covariate_slope": site_parameter(
        ("component", "covariate_mode"), "value per unit of each mode"
    ),
}
CHANGING = {
    "covariate_seasonal_slope": site_parameter(
        ("component", "covariate_seasonal_term"),
        "slopes on the leading modes times the year's waves",
    ),
    "covariate_daily_slope": site_parameter(
        ("component", "covariate_daily_term"), "slopes on the leading modes times the day's waves"
    ),
}
_LEADING_MODES, _DATES_PER_MODE, _LEADING_VALUES = 128, 8, 2**22
_WORTHWHILE = 0.01  # the share of the squared errors that a change of the slopes must remove


def _by_season(modes: np.ndarray, spans: np.ndarray, clock: Clock) -> np.ndarray:
    """The `modes` (mode, date) times the cosine of the year, and then times its sine."""
    phase = clock.phase(np.floor(spans.mean(1)).astype(np.int64)).year
    return _modulated(modes, phase)


def _modulated(modes: np.ndarray, phase: np.ndarray) -> np.ndarray:
    return (waves(phase, 1).astype(np.float32)[:, None] * modes).reshape(-1, len(phase))


def mean_of(
    sites: Arrays, modes: np.ndarray, spans: np.ndarray, clock: Clock, steps: np.ndarray
) -> np.ndarray:
    """What the slopes give: (site, component, time)."""
    near = window(spans, steps)
    modes, spans = modes[:, near], spans[near]
    seasonal, daily = (sites.get(name, np.zeros(0)) for name in CHANGING)
    coarse = evaluate(sites["covariate_slope"], modes)
    if seasonal.any():
        coarse += evaluate(seasonal, _by_season(modes[: seasonal.shape[-1] // 2], spans, clock))
    mean = refine(as_shares(sites, coarse, clock, spans), spans, steps)
    if daily.any():
        turns = waves(clock.phase(steps).day, 1).astype(np.float32)
        for slopes, wave in zip(np.split(daily, 2, -1), turns, strict=True):
            mean += refine(evaluate(slopes, modes[: slopes.shape[-1]]), spans, steps) * wave
    return mean


class MeanFitter(Weighed):
    """Three regressions with penalties of their own, each on what the one before leaves.

    `basis` (term, time) has the cycles. Without annual ones, there is no change with the season.
    """

    def __init__(
        self, inputs: Arrays, basis: np.ndarray, clock: Clock, steps: np.ndarray, is_daily: bool
    ) -> None:
        modes, spans, share = (inputs[f"covariate_{name}"] for name in ("modes", "spans", "share"))
        most = _LEADING_MODES, len(spans) // _DATES_PER_MODE, _LEADING_VALUES // len(steps)
        self._count = count = max(min(len(modes), *most), 1)
        fine = refine(modes, spans, steps)
        self.basis, self._steady = basis, Response(basis, fine, share)
        self._seasonal = self._daily = None
        if len(basis) > 1:
            seasonal = refine(_by_season(modes[:count], spans, clock), spans, steps)
            both = np.vstack([fine[:count], seasonal])
            self._seasonal = Response(basis, both, np.tile(share[:count], 3))
        # Warm days often have a wide range, which is no reason for a warmer climate to have one.
        warming = inputs["covariate_warming"][:count, None]
        self._without_warming = np.eye(count) - warming @ np.linalg.pinv(warming)
        if is_daily:
            daily = _modulated(self._without_warming @ fine[:count], clock.phase(steps).day)
            self._daily = Response(basis, daily, np.tile(share[:count], 2))

    def zeros(self, values: np.ndarray) -> Arrays:
        """Parameters of the right shapes."""
        terms, stages = len(self.basis), (self._seasonal, self._daily)
        changing = (2 * self._count * (stage is not None) for stage in stages)
        sizes = zip(
            MEAN | CHANGING, (terms, len(self._steady.design) - terms, *changing), strict=True
        )
        return {name: np.zeros((*values.shape[:2], size), np.float32) for name, size in sizes}

    def split(self, values: np.ndarray) -> tuple[Arrays, np.ndarray, np.ndarray]:
        """The parameters, the mean, and the errors out of sample."""
        sites, terms = self.zeros(values), len(self.basis)
        cycle, slope, seasonal, daily = sites.values()
        fitted, errors = self._steady.split(values)
        mean = evaluate(fitted, self._steady.design)
        cycle[:], slope[:] = np.split(fitted, [terms], -1)
        if self._seasonal:
            fitted = _improve(self._seasonal, mean, errors)
            cycle += fitted[..., :terms]
            slope[..., : self._count] += fitted[..., terms : terms + self._count]
            seasonal[:] = fitted[..., terms + self._count :]
        if self._daily:
            fitted = _improve(self._daily, mean, errors)
            cycle += fitted[..., :terms]
            daily[:] = fitted[..., terms:] @ np.kron(np.eye(2), self._without_warming)
        return sites, mean.astype(np.float32), errors


def _improve(response: Response, mean: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Move what `response` explains from `errors` to `mean`, where it helps. Gives its terms."""
    fitted, left = response.split(errors)
    before, after = (np.nansum(np.square(e, dtype=float), -1) for e in (errors, left))
    helps = after < (1 - _WORTHWHILE) * before
    fitted[~helps], errors[helps] = 0, left[helps]
    mean += evaluate(fitted, response.design)
    return fitted
