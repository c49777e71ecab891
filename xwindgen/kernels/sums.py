"""Reductions and element-wise steps on which NumPy would spend several passes and temporaries."""

import numpy as np

from xwindgen.kernels.compilation import jit, summing


@summing
def observed_means(values: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The means of `values` (site, component, time) where `observed` (site or 1, time)."""
    out = np.empty(values.shape[:2])
    for site in range(len(values)):
        seen = observed[site if len(observed) > 1 else 0]
        for i in range(values.shape[1]):
            row, total, count = values[site, i], 0.0, 0
            for t in range(row.size):
                value = row[t]
                total += value if seen[t] else 0.0
                count += seen[t]
            out[site, i] = total / count
    return out


@summing
def capped_sums(values: np.ndarray, caps: np.ndarray) -> np.ndarray:
    """The sums (row, cap) of `values` (row, time), each cut off at the cap. NaN counts as 0."""
    out = np.zeros(caps.shape)
    for row in range(len(values)):
        for start in range(0, values.shape[1], 2048):  # short enough for float32 and for the cache
            part = values[row, start : start + 2048]
            for k in range(caps.shape[1]):
                total, cap = np.float32(0), np.float32(caps[row, k])
                for t in range(part.size):
                    total += part[t] if part[t] < cap else cap if part[t] >= cap else np.float32(0)
                out[row, k] += total
    return out


@jit
def lengths(vectors: np.ndarray) -> np.ndarray:
    """The lengths (site, time) of `vectors` (site, 2, time)."""
    out = np.empty((len(vectors), vectors.shape[2]), vectors.dtype)
    for site in range(len(vectors)):
        u, v, row = vectors[site, 0], vectors[site, 1], out[site]
        for t in range(row.size):
            row[t] = np.sqrt(u[t] * u[t] + v[t] * v[t])
    return out
