"""Turn series, which kernels work along, into maps, which users store."""

import numpy as np

from xwindgen.kernels.compilation import jit

_SITES = 16  # one cache line of float32
_STEPS = 256


@jit
def scatter_columns(
    values: np.ndarray, variable: int, columns: np.ndarray, out: np.ndarray
) -> None:
    """``out[:, columns] = values[:, variable].T``, in blocks that stay in the cache."""
    sites, _, steps = values.shape
    for start in range(0, steps, _STEPS):
        for first in range(0, sites, _SITES):
            for t in range(start, min(start + _STEPS, steps)):
                for site in range(first, min(first + _SITES, sites)):
                    out[t, np.uint64(columns[site])] = values[site, variable, t]
