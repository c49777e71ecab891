"""Serial numba loops over NumPy arrays. Dask runs them in parallel.

No compiled function calls one from another file: numba's cache would not notice an edit there.
"""
