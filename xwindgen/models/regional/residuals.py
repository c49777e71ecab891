"""Set a record's leading modes against their switching autoregression, one step at a time."""

import numpy as np
from scipy.special import ndtr

from xwindgen.blocks import Arrays, Parameter
from xwindgen.kernels import switching_var
from xwindgen.models.parts import modes, var
from xwindgen.models.parts.calendar import calendar_features
from xwindgen.models.parts.one_step import inside
from xwindgen.models.regional.parameters import Dynamics, Findings
from xwindgen.records.clock import Clock

_DIMS = ("leading_mode_number", "time")
MODE_RESIDUALS = {
    "residual": Parameter(_DIMS, "chance of a lower value of the mode, given the past"),
    "forecast": Parameter(_DIMS, "mean of the mode, given the past"),
}


def mode_residuals(
    totals: np.ndarray,
    dynamics: Dynamics,
    findings: Findings,
    order: int,
    clock: Clock,
    steps: np.ndarray,
) -> Arrays:
    """The arrays of `MODE_RESIDUALS`, from the sum of `decoding.project` over all tiles."""
    residual, forecast = np.full((2, len(totals) - 3, len(steps)), np.nan, np.float32)
    if totals[1].any():
        times = modes.coverage(totals[:3]).times
        values = np.ascontiguousarray(totals[3:, times].T - findings.mode_offset)
        design, steering, usable = switching_var.regressors(
            values, steps[times], order, dynamics.memory_rate
        )
        times, values, chain = times[usable], values[usable], dynamics.chain
        features = np.hstack([calendar_features(clock, steps[times]), steering[usable]])
        weights, means = var.predict_regimes(chain, values, design[usable], features, steps[times])
        spreads = np.sqrt(chain.covariance.diagonal(axis1=1, axis2=2))[:, None]
        residual[:, times] = inside((weights * ndtr((values - means) / spreads)).sum(0)).T
        forecast[:, times] = (weights * means).sum(0).T
    return {"residual": residual, "forecast": forecast}
