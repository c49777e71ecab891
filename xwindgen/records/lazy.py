"""Read a small lazy variable at once."""

import numpy as np
import xarray as xr


def read_now(variable: xr.Variable) -> np.ndarray:
    """Read off the user's scheduler, unless the values are held by a cluster's workers."""
    graph = variable.__dask_graph__() or {}
    clients = (task.client for task in graph.values() if hasattr(task, "client"))
    return variable.compute(scheduler=next(clients, "synchronous")).values
