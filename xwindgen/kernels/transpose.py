"""Turn series, which most kernels work along, into maps, which users store."""

import numpy as np

from xwindgen.kernels.compilation import jit

_SITES, _STEPS = 16, 128  # one cache line of float32 wide


def put_columns(values: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    """``out[:, columns] = values.T``, for ascending `columns`, but faster."""
    unbroken = columns[-1] - columns[0] == len(columns) - 1
    if unbroken and values.strides[0] == values.itemsize:  # they lie as maps already
        out[:, columns[0] : columns[-1] + 1] = values.T
    else:
        _scatter(values, columns.astype(np.uint32), out)


@jit
def _scatter(values: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    for start in range(0, len(out), _STEPS):
        for first in range(0, len(values), _SITES):
            block, places = values[first : first + _SITES], columns[first : first + _SITES]
            for t in range(start, min(start + _STEPS, len(out))):
                row = out[t]
                for site in range(len(places)):
                    row[places[site]] = block[site, t]
