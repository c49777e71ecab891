"""The kernel and the sojourn laws of a semi-Markov model at all its sites."""

import numpy as np
import xarray as xr

from xwindgen._checks import whole_number
from xwindgen.engine.state_probability import MAX_STEPS, last_sojourn, over_chains
from xwindgen.models.per_site.chains.recurrence import sojourn_kernel
from xwindgen.store import cf
from xwindgen.store.model_format import Model


def sojourns(
    model: Model, steps: int, previous: int | None, previous_spent: int | None, month: int | None
) -> xr.Dataset:
    depth, month = model.family.semi_markov_chain(month, "sojourns")
    states, steps = model.sizes["state"], whole_number("steps", steps, 1, MAX_STEPS)
    before = last_sojourn(previous, previous_spent, states)
    options = {"before": before, "depth": depth, "month": month, "steps": steps, "states": states}
    axes = dict.fromkeys(["state", "next_state"], np.arange(states))
    ends = over_chains(
        model, sojourn_kernel, options, axes | {"duration": 1 + np.arange(steps + 1)}
    )
    kernel, embedded = ends.isel(duration=slice(steps)), ends.sum("duration", skipna=False)
    ended = kernel.cumsum("duration", skipna=False)
    results = {
        "kernel": (kernel, "chance that a sojourn lasts so long and leads to the next state"),
        "embedded_transition": (embedded, "chance that a sojourn leads to the next state"),
        "sojourn_distribution": (
            ended / embedded.where(embedded > 0),
            "chance that a sojourn lasts at most so long, given the next state",
        ),
        "waiting_distribution": (
            ended.sum("next_state", skipna=False),
            "chance that a sojourn lasts at most so long",
        ),
    }
    return xr.Dataset(
        {name: a.assign_attrs(long_name=text, units="1") for name, (a, text) in results.items()},
        attrs=cf.provenance("Sojourn laws", "sojourns", model.attrs.get("history", "")),
    )
