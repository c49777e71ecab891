"""Turn simulated modes into values at sites."""

import numpy as np

from xwindgen.blocks import Arrays, Period, select_sites
from xwindgen.kernels.autoregression import second_order
from xwindgen.kernels.lookup import look_up
from xwindgen.kernels.noise import Noise, Stream
from xwindgen.kernels.wind import redirect
from xwindgen.margins.cycles import Harmonics, evaluate
from xwindgen.margins.vectors import magnitude
from xwindgen.models.regional.simulation import blend

MAX_RESIDUAL_MEMORY = 0.95
# Long enough for a residual to forget its start below float32 rounding, so it needs no state.
_RESIDUAL_WARMUP = 330
_BATCH_VALUES = 2**19  # sites are rendered in batches that stay in the processor's cache


def render(
    sites: Arrays, shared: Arrays, period: Period, noise: Noise, driver: Arrays
) -> np.ndarray:
    basis = Harmonics(*shared["harmonics"].tolist()).basis(period.clock.phase(period.steps))
    storminess = blend(shared["storminess_spread"], driver["storminess"])
    count, components = sites["loadings"].shape[:2]
    out = np.empty((count, components, len(period.steps)), np.float32)
    size = max(_BATCH_VALUES // out[0].size, 32)
    for start in range(0, count, size):
        batch = select_sites(sites, slice(start, start + size))
        scores = evaluate(batch["loadings"], driver["modes"])
        if batch["residual_spread"].any():
            scores += residuals(batch, period, noise)
        values = restore(batch, scores, basis)
        speed = raw_speed(batch, values, basis, storminess)
        speed = look_up(speed, batch["speed_span"], batch["speed_table"])
        np.maximum(speed, batch["floor"][:, None], out=speed)
        out[start : start + size] = (
            speed[:, None] if components == 1 else redirect(values, speed, batch["turn_table"])
        )
    return out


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
        shocks = shocks.reshape(*lags.shape[:2], -1) * scale
        values, past = second_order(shocks, lags, past * (not stretch.restart))
        parts.append(values[..., stretch.keep])
    return np.concatenate(parts, -1)


def restore(sites: Arrays, scores: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Map scores to anomalies, and put the cycles back."""
    values = look_up(scores, sites["anomaly_span"], sites["anomaly_table"])
    values *= np.exp(evaluate(sites["log_spread_cycle"], basis))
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
    return magnitude(values) * np.exp(sites["log_gain_cycle"] @ basis + pattern @ storminess)
