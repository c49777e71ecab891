"""Kendall's rank correlation of many short samples."""

import numpy as np

from xwindgen.kernels.compilation import jit


@jit
def kendall_tau(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Tau-b between the rows of two (row, time) arrays, which may hold NaN: (row,).

    SciPy's scales better with length, but its cost per call is that of 1,000 values here.
    """
    out = np.empty(len(first))
    for row in range(len(first)):
        present = ~(np.isnan(first[row]) | np.isnan(second[row]))
        x, y = first[row][present], second[row][present]
        agreement = untied_x = untied_y = 0.0
        for i in range(len(x)):
            both = in_x = in_y = 0
            for j in range(i):
                sign_x = np.int32(x[i] > x[j]) - np.int32(x[i] < x[j])
                sign_y = np.int32(y[i] > y[j]) - np.int32(y[i] < y[j])
                both += int(sign_x * sign_y)
                in_x += x[i] != x[j]
                in_y += y[i] != y[j]
            agreement += both
            untied_x += in_x
            untied_y += in_y
        out[row] = agreement / np.sqrt(untied_x * untied_y)
    return out
