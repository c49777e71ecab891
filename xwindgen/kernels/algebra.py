"""Linear algebra on tiny matrices, where calling LAPACK would cost more than the work."""

import numpy as np

from xwindgen.kernels.compilation import jit

_SMALLEST_PIVOT = 1e-12  # relative to the diagonal


@jit
def cholesky(matrix: np.ndarray) -> np.ndarray:
    """The lower factor, from the lower triangle. A singular matrix is taken as barely regular."""
    size = len(matrix)
    lower = np.zeros((size, size))
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            if i == j:
                lower[i, i] = np.sqrt(max(rest, _SMALLEST_PIVOT * matrix[i, i] + 1e-200))
            else:
                lower[i, j] = rest / lower[j, j]
    return lower


@jit
def solve(lower: np.ndarray, vector: np.ndarray) -> None:
    """Replace `vector` by ``inv(lower @ lower.T) @ vector``, on its leading rows and columns."""
    size = len(vector)
    for i in range(size):
        for j in range(i):
            vector[i] -= lower[i, j] * vector[j]
        vector[i] /= lower[i, i]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            vector[i] -= lower[j, i] * vector[j]
        vector[i] /= lower[i, i]
