"""The state probabilities of a semi-Markov model at all its sites."""

import numpy as np
import xarray as xr

from xwindgen._checks import whole_number
from xwindgen.store.model_format import Model

_MAX_STEPS = 1000
_LONGEST = 10**9


def state_probability(
    model: Model,
    steps: int,
    state: int,
    spent: int,
    previous: int | None,
    previous_spent: int | None,
    month: int | None,
) -> xr.DataArray:
    family, states = model.family, model.sizes.get("state", 0)
    forecast = family.state_forecaster(month)
    memory = [
        whole_number("state", state, 0, states - 1),
        whole_number("spent", spent, 1, _LONGEST),
    ]
    if previous is not None:
        memory.append(whole_number("previous", previous, 0, states - 1))
        if previous == state:
            raise ValueError("previous is the state before this sojourn, so it cannot be state.")
    if previous_spent is not None:
        if previous is None:
            raise ValueError("previous_spent is the time spent in previous. Give that too.")
        memory.append(whole_number("previous_spent", previous_spent, 1, _LONGEST))
    options = {
        "memory": memory,
        "steps": whole_number("steps", steps, 1, _MAX_STEPS),
        "states": states,
    }
    edges = [model.sites[name] for name in ("context", "successor", "count")]
    chance = xr.apply_ufunc(
        forecast,
        *(edge.chunk({"edge": -1}) if edge.chunks else edge for edge in edges),
        input_core_dims=[["edge"]] * 3,
        output_core_dims=[["lead", "state"]],
        kwargs=options,
        vectorize=True,
        dask="parallelized",
        keep_attrs=False,
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"lead": steps + 1, "state": states}},
    )
    coords = {k: v for k, v in model.coords.items() if set(v.dims) <= set(model.space)}
    coords |= {"lead": xr.Variable("lead", np.arange(steps + 1))}
    coords |= {"state": xr.Variable("state", np.arange(states))}
    attrs = {"long_name": "chance of each state, lead steps ahead", "units": "1"}
    return xr.DataArray(chance, coords, name="state_probability", attrs=attrs)
