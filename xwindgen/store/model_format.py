"""The layout of a model Dataset, which docs/model-format.md describes."""

import dataclasses
import hashlib
import json
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

import numpy as np
import xarray as xr

from xwindgen._checks import whole_number
from xwindgen._version import __version__
from xwindgen.blocks import Arrays, Parameter, require_sizes
from xwindgen.margins.change import CLIMATE, FACTORS
from xwindgen.margins.perturbing import SHIFT
from xwindgen.models import FAMILIES
from xwindgen.models.base import Family
from xwindgen.models.covariates.family import CovariateFamily
from xwindgen.models.joint.family import JointFamily
from xwindgen.records.calendars import DAY
from xwindgen.records.clock import MAX_STEPS, Clock, from_runs, to_runs
from xwindgen.records.lazy import read_now
from xwindgen.records.record import Record
from xwindgen.records.screening import Status
from xwindgen.records.variables import Quantity
from xwindgen.store import cf
from xwindgen.store.kinds import KIND

FORMAT_VERSION = 5
FORMAT = "xwindgen_format"
SETTINGS = "xwindgen_settings"
MODEL_ID = "xwindgen_model_id"

COMMON_PARAMETERS = {
    "status": Parameter((), "outcome of the fit", per_site=True),
    "site_id": Parameter((), "number that selects the site's random noise", per_site=True),
    "constant_value": Parameter(("component",), "value of a constant site", per_site=True),
    "record_runs": Parameter(("run", "first_and_length"), "step numbers of the record"),
    "month_seen": Parameter(("month_of_year",), "1 if the record has data in the month"),
}


@dataclass(frozen=True)
class Model:
    """A model Dataset that has been checked. Its per-site parameters have not been read.

    Attributes
    ----------
    sites
        Each with the dimensions `space` first. Those are what the user's selection left.
    dims
        The time dimension and `space`, in the ensemble's order.
    """

    family: Family[Any]
    sites: dict[str, xr.Variable]
    shared: Arrays
    sizes: dict[str, int]
    time: str
    space: tuple[str, ...]
    dims: tuple[str, ...]
    coords: dict[str, xr.Variable]
    attrs: dict[Any, Any]

    @property
    def record_steps(self) -> np.ndarray:
        return from_runs(self.shared["record_runs"])


def parameters_of(family: Family[Any]) -> dict[str, Parameter]:
    each = _for_each_part(family, {"status": COMMON_PARAMETERS["status"], **CLIMATE})
    return COMMON_PARAMETERS | each | dict(family.parameters)


def _for_each_part(family: Family[Any], parameters: dict[str, Parameter]) -> dict[str, Parameter]:
    return {p + name: item for p in family.quantity.prefixes for name, item in parameters.items()}


def require_free_names(family: Family[Any], record: Record) -> None:
    """Refuse a record whose coordinates would collide with the model's own names."""
    parameters = parameters_of(family)
    taken = {*parameters, *(dim for parameter in parameters.values() for dim in parameter.dims)}
    names = {*record.coords, *record.space}
    for name in sorted(names & taken | {*record.quantity.names} & {"regime", "realization"}):
        raise ValueError(
            f"The record uses the name {name!r}, which the model needs for itself. "
            f"Rename it first, as in .rename({name}='my_{name}')."
        )


def build_model(family: Family[Any], record: Record, arrays: Mapping[str, Any]) -> xr.Dataset:
    """Label fitted `arrays`, whose per-site members may be lazy."""
    arrays = {**arrays, "record_runs": to_runs(record.clock.first_run(record.steps))}
    variables = {
        name: xr.Variable(
            record.space * parameter.per_site + parameter.dims,
            arrays[name],
            {"long_name": parameter.long_name},
        )
        for name, parameter in parameters_of(family).items()
    }
    for prefix in {"", *record.quantity.prefixes}:
        outcomes = [status.name.lower() for status in Status]
        variables[f"{prefix}status"].attrs = cf.flags("outcome of the fit", outcomes)
    options = dataclasses.asdict(family.options)
    settings: dict[str, Any] = {
        "model": family.name,
        "options": options,
        "quantity": dataclasses.asdict(record.quantity),
        "clock": record.clock.settings(),
        "time": record.time,
        "dims": record.dims,
    }
    if record.clock.runs:
        settings["runs"] = {record.clock.runs.dim: len(record.clock.runs)}
    if family.covariate_layout is not None:
        settings["covariates"] = family.covariate_layout
    if family.has_margins:
        settings["margins"] = True
    if record.quantity.noise_key:
        settings["noise_key"] = record.quantity.noise_key
    names = ", ".join(record.quantity.names)
    attrs = cf.provenance(f"Weather model of {names}", f"fit {family.name} {json.dumps(options)}")
    attrs |= {KIND: "model", FORMAT: FORMAT_VERSION, SETTINGS: json.dumps(settings)}
    # A model too large for memory is not read again for this. It is taken to be unlike any other.
    attrs[MODEL_ID] = digest(
        np.array(uuid4().hex) if v.chunks else v.values for v in variables.values()
    )
    return xr.Dataset(variables, cf.spatial_coordinates(record.coords), attrs).isel(record.reversal)


def digest(arrays: Iterable[np.ndarray]) -> str:
    """A name for some parameters, by which a store can tell its model from another."""
    found = hashlib.sha256()
    for array in arrays:
        found.update(array.tobytes())
    return found.hexdigest()[:16]


def read_model(dataset: xr.Dataset) -> Model:
    """Check a model before any kernel sees it."""
    version = dataset.attrs.get(FORMAT)
    if isinstance(version, int | np.integer) and version > FORMAT_VERSION:
        raise ValueError(
            f"This model has format version {version}, from xwindgen "
            f"{dataset.attrs.get('xwindgen_version', '(unknown)')}, and xwindgen {__version__} "
            f"reads versions up to {FORMAT_VERSION}. Upgrade xwindgen to use it."
        )
    try:
        model = _unpack(dataset)
    except (KeyError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(
            f"This model is damaged or was edited: {cause}. Open the original again, or refit. "
            "A model may be selected along its spatial dimensions only."
        ) from error
    if model.sites["site_id"].dtype.kind == "f":  # every release has stored whole numbers
        warnings.warn(
            "This model's sites were interpolated or averaged, as by .interp. That blends their "
            "tables and the numbers that select their noise, so its weather is that of no fitted "
            "site. Take the nearest ones instead, with .sel(..., method='nearest'), or "
            "interpolate the ensemble.",
            stacklevel=3,
        )
    return model


def _unpack(dataset: xr.Dataset) -> Model:
    version = dataset.attrs[FORMAT]
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(f"its format version is {version!r}")
    settings = json.loads(dataset.attrs[SETTINGS])
    if settings["model"] not in FAMILIES:
        raise ValueError(f"its family {settings['model']!r} is unknown to xwindgen {__version__}")
    family_type = FAMILIES[settings["model"]]
    family = family_type(
        family_type.options_type(**family_type.migrate_options(settings["options"], version)),
        Quantity(**settings["quantity"]),
        Clock(**settings["clock"]),
    )
    family.format_version = int(version)
    if "covariates" in settings:
        family = CovariateFamily(family, settings["covariates"])
    if settings.get("margins"):
        family = JointFamily(family)
    family.noise_key = whole_number("its noise key", settings.get("noise_key", 0), 0, 2**63)
    space = tuple(map(str, dataset.variables["status"].dims))
    sites, shared = {}, {}
    parameters = parameters_of(family)
    for change in settings.get("perturbations", []):
        parameters |= _for_each_part(family, FACTORS | (SHIFT if "shift" in change else {}))
    for name, parameter in parameters.items():
        dims = space * parameter.per_site + parameter.dims
        variable = dataset.variables[name].to_base_variable()
        if set(variable.dims) != set(dims):
            raise ValueError(f"{name!r} has dimensions {variable.dims} and not {dims}")
        if parameter.per_site:
            sites[name] = variable.transpose(*dims)
        else:
            shared[name] = _read_shared(name, variable.transpose(*dims))
    sizes = {str(dim): size for dim, size in dataset.sizes.items()}
    _check_common(family, sizes, shared)
    family.check(sizes, shared)
    time, order = settings["time"], settings["dims"]
    coords = cf.spatial_coordinates(dataset.coords.variables)
    if len(order) == 2 and not any(d in coords and "axis" in coords[d].attrs for d in space):
        order = [*space, time]  # CF puts a list of stations before time
    dims = (*(d for d in order if d == time or d in space), *(d for d in space if d not in order))
    return Model(family, sites, shared, sizes, time, space, dims, coords, dict(dataset.attrs))


def _check_common(family: Family[Any], sizes: dict[str, int], shared: Arrays) -> None:
    quantity = family.quantity
    count = len(quantity.names) if quantity.form == "joint" else 1 + quantity.is_vector
    if len(quantity.names) != count or len(quantity.attrs) != count:
        raise ValueError("its settings name the wrong number of variables")
    require_sizes(sizes, component=count, month_of_year=12, first_and_length=2)
    whole_number("its time step", family.clock.step, 0, 31 * DAY)
    lengths = shared["record_runs"][:, 1]
    if lengths.dtype.kind != "i" or lengths.min() < 0 or lengths.sum(dtype=float) > MAX_STEPS:
        raise ValueError("'record_runs' holds impossible lengths")


def _read_shared(name: str, variable: xr.Variable) -> np.ndarray:
    # A model opened with chunks has these lazy too. They are small and must be checked now.
    values = np.array(read_now(variable), order="C")
    if not np.isfinite(values).all():
        raise ValueError(f"{name!r} holds NaN or infinity")
    return values


def with_history(model: Model, action: str) -> Model:
    """The model with a line in its history, by which a store tells its ensembles from others."""
    history = cf.provenance("", action, model.attrs.get("history", ""))["history"]
    return dataclasses.replace(model, attrs=model.attrs | {"history": history})
