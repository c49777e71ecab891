"""Set a record's leading modes against their switching autoregression, one step at a time."""

import numpy as np
from scipy.special import ndtr

from xwindgen.blocks import Arrays, Parameter
from xwindgen.models.parts import var
from xwindgen.models.parts.one_step import inside
from xwindgen.models.regional.decoding import regression
from xwindgen.models.regional.parameters import Dynamics, Findings
from xwindgen.records.clock import Clock

_DIMS = ("leading_mode_number", "time")
MODE_RESIDUALS = {
    "residual": Parameter(_DIMS, "chance of a lower value of the mode, given the past"),
    "forecast": Parameter(_DIMS, "mean of the mode, given the past"),
}


def mode_residuals(
    totals: np.ndarray, dynamics: Dynamics, findings: Findings, clock: Clock, steps: np.ndarray
) -> Arrays:
    """The arrays of `MODE_RESIDUALS`, from the sum of `decoding.project` over all tiles."""
    residual, forecast = np.full((2, dynamics.leading, len(steps)), np.nan, np.float32)
    times, arguments = regression(totals, dynamics, findings, clock, steps)
    if times.size:
        weights, means = var.predict_regimes(dynamics.chain, *arguments)
        spreads = np.sqrt(dynamics.innovation_covariance.diagonal(axis1=1, axis2=2))[:, None]
        residual[:, times] = inside((weights * ndtr((arguments[0] - means) / spreads)).sum(0)).T
        forecast[:, times] = (weights * means).sum(0).T
    return {"residual": residual, "forecast": forecast}
