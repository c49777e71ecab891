"""The model families. To add one, write a `Family` and list it in `FAMILIES`."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from xwindgen._checks import listing
from xwindgen.models.base import Family
from xwindgen.models.cells.family import MSARFamily, PolarFamily, VonMisesFamily
from xwindgen.models.chains.family import MarkovFamily, SemiMarkovFamily
from xwindgen.models.msvar.family import MSVARFamily
from xwindgen.models.periodic.dvine import DVineFamily
from xwindgen.models.periodic.par import PARFamily
from xwindgen.models.regional.family import RegionalFamily
from xwindgen.models.state_space.family import StateSpaceFamily
from xwindgen.models.weibull import WeibullFamily

_ALL: list[type[Family[Any]]] = [
    RegionalFamily,
    MSVARFamily,
    StateSpaceFamily,
    MarkovFamily,
    SemiMarkovFamily,
    WeibullFamily,
    PARFamily,
    DVineFamily,
    MSARFamily,
    VonMisesFamily,
    PolarFamily,
]
FAMILIES: dict[str, type[Family[Any]]] = {family.name: family for family in _ALL}
FITTABLE = {name: family for name, family in FAMILIES.items() if family.forms}


def resolve(model: Any, overrides: Mapping[str, Any]) -> tuple[type[Family[Any]], Any]:
    """Find the family and options meant by a name, an options class or an instance of one."""
    for name, family in FITTABLE.items():
        if isinstance(model, family.options_type):
            return family, _override(name, model, overrides)
        if model is family.options_type or (isinstance(model, str) and model == name):
            return family, _override(name, family.options_type(), overrides)
    raise ValueError(
        f"Unknown model {model!r}. Choose from {listing(FITTABLE)}; "
        "the variables to fit go in variables=."
    )


def _override(name: str, options: Any, overrides: Mapping[str, Any]) -> Any:
    fields = [field.name for field in dataclasses.fields(options)]
    valid = [*fields, *FAMILIES[name].data_options]
    if unknown := [key for key in overrides if key not in valid]:
        raise TypeError(
            f"The {name!r} model has no option {listing(unknown)}. "
            f"Its options are {listing(valid)}."
        )
    return dataclasses.replace(options, **{k: v for k, v in overrides.items() if k in fields})
