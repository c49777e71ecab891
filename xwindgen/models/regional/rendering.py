"""Turn simulated modes into values at sites."""

import numpy as np

from xwindgen.blocks import Arrays, Period
from xwindgen.kernels.autoregression import second_order
from xwindgen.kernels.lookup import look_up
from xwindgen.kernels.noise import Noise, Stream
from xwindgen.kernels.wind import redirect
from xwindgen.margins.cycles import evaluate
from xwindgen.margins.vectors import magnitude

MAX_RESIDUAL_MEMORY = 0.95
# Long enough for a residual to forget its start below float32 rounding, so it needs no state.
_RESIDUAL_WARMUP = 330


def render(sites: Arrays, period: Period, noise: Noise, driver: Arrays) -> np.ndarray:
    scores = evaluate(sites["loadings"], driver["modes"])
    if sites["residual_spread"].any():
        scores += residuals(sites, period, noise)
    if "initial_residual" in sites:
        _follow_initial(scores, sites, period, noise)
    values = restore(sites, scores, driver["basis"])
    speed = raw_speed(sites, values, driver["basis"], driver["storminess"])
    speed = look_up(speed, sites["speed_span"], sites["speed_table"])
    np.maximum(speed, sites["floor"][:, None], out=speed)
    return speed[:, None] if values.shape[1] == 1 else redirect(values, speed, sites["turn_table"])


def residuals(sites: Arrays, period: Period, noise: Noise) -> np.ndarray:
    """What the modes leave out: an AR(1) at each site, independent of the others."""
    memory = sites["residual_memory"].astype(float).clip(0, MAX_RESIDUAL_MEMORY)[..., None]
    lags = memory * [1.0, 0.0]
    scale = (sites["residual_spread"][..., None] * np.sqrt(1 - memory**2)).astype(np.float32)
    series = (2 * sites["site_id"][:, None].astype(np.int64) + np.arange(lags.shape[1])).ravel()
    parts = []
    past = np.zeros_like(lags)
    for stretch in Period(period.clock, period.steps, None).stretches(_RESIDUAL_WARMUP):
        shocks = noise.normal(Stream.SITE, series, stretch.first, stretch.length)
        shocks = shocks.reshape(*lags.shape[:2], -1)
        shocks *= scale
        values, past = second_order(shocks, lags, past * (not stretch.restart))
        parts.append(values[..., stretch.keep])
    return parts[0] if len(parts) == 1 else np.concatenate(parts, -1)


def _follow_initial(scores: np.ndarray, sites: Arrays, period: Period, noise: Noise) -> None:
    """Add what moves the residuals onto an initial record's at its last step, and then fades."""
    last = sites["initial_step"][:1]
    lead = (period.steps - last)[period.steps <= last + _RESIDUAL_WARMUP].astype(np.float32)
    if lead.size:
        own = residuals(sites, Period(period.clock, last, None), noise)
        shift = np.nan_to_num(sites["initial_residual"][..., None] - own)
        memory = sites["residual_memory"].clip(0, MAX_RESIDUAL_MEMORY)[..., None]
        scores[..., : lead.size] += shift * memory**lead


def restore(sites: Arrays, scores: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Map scores to anomalies, and put the cycles back."""
    values = look_up(scores, sites["anomaly_span"], sites["anomaly_table"])
    spread = evaluate(sites["log_spread_cycle"], basis)
    values *= np.exp(spread, out=spread)
    values += evaluate(sites["mean_cycle"], basis)
    return values


def raw_speed(
    sites: Arrays, values: np.ndarray, basis: np.ndarray, storminess: np.ndarray
) -> np.ndarray:
    """The speed before its quantile map. A scalar variable is its own speed."""
    if values.shape[1] == 1:
        return values[:, 0]
    # Storminess borrows the leading modes' patterns, so it is as widespread as the weather is.
    pattern = sites["loadings"][..., : len(storminess)].sum(1)
    pattern /= np.linalg.norm(pattern, axis=1, keepdims=True) + np.float32(1e-6)
    gain = np.hstack([sites["log_gain_cycle"], pattern]) @ np.vstack([basis, storminess])
    return np.multiply(np.exp(gain, out=gain), magnitude(values), out=gain)
