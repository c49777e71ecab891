"""The model families. To add one, write a `Family` and list it in `_ALL`."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from xwindgen._checks import listing
from xwindgen.models.base import Family
from xwindgen.models.multisite.msvar.family import MSVARFamily
from xwindgen.models.multisite.state_space.family import StateSpaceFamily
from xwindgen.models.per_site.chains.markov import MarkovFamily
from xwindgen.models.per_site.chains.semi_markov import SemiMarkovFamily
from xwindgen.models.per_site.periodic.dvine import DVineFamily
from xwindgen.models.per_site.periodic.par import PARFamily
from xwindgen.models.per_site.switching.msar import MSARFamily
from xwindgen.models.per_site.switching.polar import PolarFamily
from xwindgen.models.per_site.switching.von_mises import VonMisesFamily
from xwindgen.models.per_site.weibull import WeibullFamily
from xwindgen.models.regional.family import RegionalFamily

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


def fittable() -> dict[str, type[Family[Any]]]:
    return {name: family for name, family in FAMILIES.items() if family.forms}


def resolve(model: Any, overrides: Mapping[str, Any]) -> tuple[type[Family[Any]], Any]:
    """Find the family and options meant by a name, an options class or an instance of one."""
    for name, family in fittable().items():
        if isinstance(model, family.options_type):
            return family, _override(name, model, overrides)
        if model is family.options_type or (isinstance(model, str) and model == name):
            return family, _override(name, family.options_type(), overrides)
    raise ValueError(
        f"Unknown model {model!r}. Choose from {listing(fittable())}; "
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
