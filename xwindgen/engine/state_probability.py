"""The state probabilities of a semi-Markov model at all its sites."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xwindgen._checks import whole_number
from xwindgen.models.per_site.chains.recurrence import Sojourn, state_probabilities
from xwindgen.store.model_format import Model

MAX_STEPS = 1000
_LONGEST = 10**9


def state_probability(
    model: Model,
    steps: int,
    state: int,
    spent: int,
    previous: int | None,
    previous_spent: int | None,
    month: int | None,
    final_spent: int | None,
    final_previous: int | None,
) -> xr.DataArray:
    depth, month = model.family.semi_markov_chain(month, "state_probability")
    states, steps = model.sizes["state"], whole_number("steps", steps, 1, MAX_STEPS)
    memory = [
        whole_number("state", state, 0, states - 1),
        whole_number("spent", spent, 1, _LONGEST),
        *last_sojourn(previous, previous_spent, states),
    ]
    if previous == state:
        raise ValueError("previous is the state before this sojourn, so it cannot be state.")
    if final_spent is not None:
        final_spent = whole_number("final_spent", final_spent, 1, _LONGEST)
    if final_previous is not None:
        final_previous = whole_number("final_previous", final_previous, 0, states - 1)
        if previous is None:
            raise ValueError("final_previous needs previous, as the present sojourn may go on.")
    options = {"memory": memory, "depth": depth, "month": month, "steps": steps, "states": states}
    options["final"] = Sojourn(final_spent, final_previous)
    axes = {"lead": np.arange(steps + 1), "state": np.arange(states)}
    chance = over_chains(model, state_probabilities, options, axes).rename("state_probability")
    return chance.assign_attrs(long_name="chance of each state, lead steps ahead", units="1")


def last_sojourn(previous: int | None, previous_spent: int | None, states: int) -> list[int]:
    """As much of the state before, and of the time in it, as was given."""
    if previous is None:
        if previous_spent is not None:
            raise ValueError("previous_spent is the time spent in previous. Give that too.")
        return []
    known = [whole_number("previous", previous, 0, states - 1)]
    if previous_spent is not None:
        known.append(whole_number("previous_spent", previous_spent, 1, _LONGEST))
    return known


def over_chains(
    model: Model,
    function: Callable[..., np.ndarray],
    options: dict[str, Any],
    axes: dict[str, np.ndarray],
) -> xr.DataArray:
    """Apply `function` to each site's edges. It gives an array over `axes`."""
    edges = [model.sites[name] for name in ("context", "successor", "count")]
    result = xr.apply_ufunc(
        function,
        *(edge.chunk({"edge": -1}) if edge.chunks else edge for edge in edges),
        input_core_dims=[["edge"]] * 3,
        output_core_dims=[list(axes)],
        kwargs=options,
        vectorize=True,
        dask="parallelized",
        keep_attrs=False,
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {dim: len(axis) for dim, axis in axes.items()}},
    )
    coords = {k: v for k, v in model.coords.items() if set(v.dims) <= set(model.space)}
    return xr.DataArray(result, coords | {dim: xr.Variable(dim, a) for dim, a in axes.items()})
