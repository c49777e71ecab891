"""A chain's classes, and how values lie inside each."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from xwindgen.kernels.walking import knot_probabilities
from xwindgen.margins.spi import AGNEW_EDGES
from xwindgen.models.per_site.chains.options import Markov, SemiMarkov

KNOTS = 65
_GRID = 4096
_REACH = 3  # bandwidths beyond the record's extremes

Options = Markov | SemiMarkov


def count_classes(options: Options) -> int:
    if isinstance(options.states, int):
        return options.states
    return len(AGNEW_EDGES) + 1 if options.states == "agnew" else len(options.states) - 1


def class_edges(values: np.ndarray, options: Options) -> np.ndarray:
    """The edges (site, edge) for `values` (site, time). The outer two span the record."""
    low, high = np.nanmin(values, 1), np.nanmax(values, 1)
    shares = np.linspace(0, 1, count_classes(options) + 1)
    if options.classes == "probability":
        return np.nanquantile(values, shares, axis=1).T.astype(np.float32)
    if isinstance(options.states, int):
        return (low[:, None] + (high - low)[:, None] * shares).astype(np.float32)
    given = [-np.inf, *AGNEW_EDGES, np.inf] if options.states == "agnew" else options.states
    edges = np.tile(np.array(given, np.float32), (len(values), 1))
    open_ended = np.abs(edges[:, [0, -1]]) >= 1e30
    edges[:, 0] = np.minimum(np.where(open_ended[:, 0], edges[:, 1], edges[:, 0]), low)
    edges[:, -1] = np.maximum(np.where(open_ended[:, 1], edges[:, -2], edges[:, -1]), high)
    return edges


def fit_within(
    values: np.ndarray, states: np.ndarray, edges: np.ndarray, options: Options
) -> tuple[np.ndarray, np.ndarray]:
    """For one site's observed values: quantiles (state, knot), and each class's share of calms."""
    count = len(edges) - 1
    probabilities = knot_probabilities(KNOTS)
    if options.within == "uniform":
        quantiles = edges[:-1, None] + np.diff(edges)[:, None] * probabilities
        for state in (0, count - 1) if options.ends else ():
            inside = values[states == state]
            excess = inside.mean() - edges[state] if inside.size else 0
            # The first class must not spill into the second. The last is open.
            top = edges[1] - edges[0] if state == 0 else 9 * excess
            if excess > 0:
                exponential = -excess * np.log1p(
                    probabilities * np.expm1(-top / excess) * (1 - 1e-12)
                )
                quantiles[state] = edges[state] + exponential
        return quantiles, np.zeros(count)

    calm = (values == 0) & (values.min() >= 0)
    sizes = np.maximum(np.bincount(states, minlength=count), 1)
    grid, cumulative = kernel_distribution(values[~calm], bounded=values.min() >= 0)
    bounds = np.concatenate([grid[:1], edges[1:-1].clip(grid[0], grid[-1]), grid[-1:]])
    mass = np.interp(bounds, grid, cumulative)
    quantiles = np.interp(
        mass[:-1, None] + np.diff(mass)[:, None] * probabilities, cumulative, grid
    )
    quantiles = quantiles.clip(bounds[:-1, None], bounds[1:, None])
    return quantiles, np.bincount(states, calm, count) / sizes


def chain_quantiles(states: np.ndarray, within: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """The quantiles of a chain that visits `states`, and has quantiles `within` (state, knot)."""
    shares = np.bincount(states, minlength=len(within)) / len(states)
    below = (shares.cumsum() - shares)[:, None] + shares[:, None] * knot_probabilities(KNOTS)
    return np.interp(chances, below[shares > 0].ravel(), within[shares > 0].ravel())


def bandwidth(values: np.ndarray) -> float:
    """Silverman's rule of thumb."""
    quartiles = np.ptp(np.quantile(values, [0.25, 0.75])) / 1.34
    spread = min(values.std(dtype=float), quartiles or np.inf) or 1e-3 * abs(values[0]) or 1e-3
    return float(0.9 * spread * len(values) ** -0.2)


def kernel_distribution(values: np.ndarray, bounded: bool) -> tuple[np.ndarray, np.ndarray]:
    """A grid, and the distribution function there of a Gaussian kernel density.

    If the variable is `bounded` by zero, what would fall below is reflected back.
    """
    width = bandwidth(values)
    low, high = float(values.min()) - _REACH * width, float(values.max()) + _REACH * width
    counts, grid = np.histogram(
        values.astype(float), _GRID, (max(low, 0) if bounded else low, high)
    )
    density = gaussian_filter1d(counts.astype(float), width / (grid[1] - grid[0]), mode="reflect")
    cumulative = np.append(0, np.cumsum(density + 1e-9))
    return grid, cumulative / cumulative[-1]
