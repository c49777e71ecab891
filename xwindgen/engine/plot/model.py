"""Draw any model from a short run of it, on a thinned grid if it is large."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xwindgen.diagnostics.pictures.drawing import place
from xwindgen.diagnostics.pictures.model import Regimes, Sample, draw_model
from xwindgen.engine.graph.execution import compute
from xwindgen.engine.plot.choosing import central_site, lead_first, one_level, opening, space_of
from xwindgen.engine.summary import model_lines
from xwindgen.records.clock import YEAR, Clock
from xwindgen.records.screening import is_simulated
from xwindgen.store.model_format import Model, read_model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RUN_VALUES = 2**24  # four times as many if sites have no state, which is faster
_RUN_STEPS = 100_000
_KEPT_VALUES = 2**23
_SITES = (64, 4096)
_MEMBERS = 50
_SEQUENCES = 32  # of sites whose own regimes are timed


def plot_model(dataset: xr.Dataset, covariates: Any) -> "Figure":
    model = read_model(dataset)
    family, lines = model.family, model_lines(model, brief=True)
    budget = _RUN_VALUES * (1 if family.sites_remember else 4) // len(family.quantity.names)
    year = round(YEAR / family.clock.mean_step)
    level = dataset.isel(one_level(dataset, model.space))
    thinned = _thinned(level, int(np.clip(budget // year, *_SITES)))
    statuses = [thinned[f"{prefix}status"].values for prefix in family.quantity.prefixes]
    usable = thinned["status"].copy(data=np.sum(is_simulated(np.array(statuses)), 0))
    if not usable.any():
        raise ValueError("The model has no fitted site to draw. Check the selection.")
    wanted = min(budget // usable.size, _RUN_STEPS)
    clock, steps = _dates(model, thinned, covariates)
    steps = steps[: max(wanted // year, 1) * year]
    members = int(np.clip(wanted // len(steps), 1, _MEMBERS))
    if held := covariates is None and family.covariate_layout is not None:
        covariates = _usual_covariates(model, steps)
    options = {"members": members, "seed": 0, "covariates": covariates}
    run = thinned.weathergen.simulate(clock.stamps(steps), **options)
    lines.append(
        f"Drawn from {members * len(steps):,} simulated steps{place(level, space_of(dataset))}"
        + f", at {usable.size:,} of the sites" * (usable.size < level["status"].size)
        + ", with the covariates held at their mean: give covariates= to let them vary" * held
    )
    return draw_model(lines, _sample(model, run, usable, steps))


def _dates(model: Model, dataset: xr.Dataset, covariates: Any) -> tuple[Clock, np.ndarray]:
    """Those that a run has by default, or else one year."""
    clock, steps = model.family.clock, model.record_steps
    if covariates is not None:
        return clock.locate(dataset.weathergen.simulate(covariates=covariates).indexes[model.time])
    return clock, steps if len(steps) else np.arange(round(YEAR / clock.mean_step))


def _thinned(model: xr.Dataset, most: int) -> xr.Dataset:
    sizes, stride = model["status"].sizes, 1
    while math.prod(-(-size // stride) for size in sizes.values()) > most:
        stride += 1
    return model.isel({dim: slice(None, None, stride) for dim in sizes})


def _usual_covariates(model: Model, steps: np.ndarray) -> xr.Dataset:
    """Covariates that stay at their mean in the fit, around `steps`."""
    layout, fine = model.family.covariate_layout, model.family.clock
    assert layout is not None
    clock = Clock(fine.calendar, layout["step"])
    first, last = (clock.first_step_from(second) for second in fine.seconds(steps[[0, -1]]))
    time, means = clock.stamps(np.arange(first - 2, last + 2)), model.shared["covariate_mean"]
    variables: dict[str, Any] = {}
    for name, variable in layout["variables"].items():
        shape = [len(layout["grid"][dim]) for dim in variable["dims"]]
        mean, means = np.split(means, [math.prod(shape)])
        values = np.broadcast_to(mean.reshape(shape), (len(time), *shape))
        variables[name] = (model.time, *variable["dims"]), values, {"units": variable["units"]}
    return xr.Dataset(variables, {model.time: time} | layout["grid"])


def _sample(model: Model, run: xr.Dataset, usable: xr.DataArray, steps: np.ndarray) -> Sample:
    names, count = [*model.family.quantity.names], model.sizes.get("regime", 0)
    has_regimes = "regime" in run and count > 1
    run = run[names + ["regime"] * has_regimes]
    run = run.transpose("realization", model.time, *usable.dims)
    stride = -(-run[names[0]].size * len(names) // _KEPT_VALUES)
    while math.gcd(stride, 6) > 1:  # or some hours or months would be missed
        stride += 1
    site = run.isel(central_site(usable))
    draws, excerpt, sequences = compute(
        run.isel({model.time: slice(None, None, stride)}),
        site.isel({"realization": 0, model.time: opening(steps)}),
        _sequences(run["regime"], usable) if has_regimes else None,
    )
    draws = xr.Dataset(
        {
            name: xr.Variable(
                ("draw", *usable.dims),
                array.broadcast_like(draws[names[0]]).values.reshape(-1, *usable.shape),
                array.attrs,
            )
            for name, array in draws.items()
        },
        usable.coords,
    )
    regimes = (
        Regimes.of(sequences.values.reshape(-1, len(steps)), steps, count) if has_regimes else None
    )
    if regimes and "regime_share" in model.shared and not model.family.covariate_layout:
        # As in the summary, and free of chance.
        regimes = replace(regimes, share=model.shared["regime_share"].reshape(-1, count).mean(0))
    parts, step = lead_first(model.family.quantity), model.family.clock.mean_step
    return Sample(parts, draws, excerpt, place(site, space_of(run)), step, regimes)


def _sequences(regime: xr.DataArray, usable: xr.DataArray) -> xr.DataArray:
    """The regimes that all sites share, or those of a few sites, with time last."""
    if regime.ndim == 2:
        return regime
    sites = np.argwhere(usable.values)
    sites = sites[:: -(-len(sites) // _SEQUENCES)]
    chosen = {dim: xr.Variable("sequence", i) for dim, i in zip(usable.dims, sites.T, strict=True)}
    return regime.isel(chosen).transpose(..., regime.dims[1])
