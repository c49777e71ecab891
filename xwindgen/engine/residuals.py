"""Set a record against a model's law of each step, given the steps before."""

import xarray as xr

from xwindgen.engine.decode import run_over
from xwindgen.engine.matching import read_given
from xwindgen.margins.perturbing import is_perturbed
from xwindgen.store.analyses import build_residuals
from xwindgen.store.model_format import Model


def residuals(model: Model, dataset: xr.Dataset) -> xr.Dataset:
    if is_perturbed(model.family.quantity, model.sites):
        raise ValueError(
            "This model is of a perturbed climate, which no record follows. Take the residuals "
            "of the model that perturb() was called on."
        )
    record = read_given(model, dataset, "residuals()")
    layout = model.family.residual_layout
    arrays = run_over(model, record, layout, type(model.family).one_step)
    return build_residuals(model, record, arrays)
