"""Hold covariates against those that a model was fitted with, by their metadata alone."""

from dataclasses import replace
from typing import Any

import numpy as np

from xwindgen._checks import listing
from xwindgen.records.calendars import NUMPY_CALENDAR
from xwindgen.records.clock import Clock
from xwindgen.records.drivers import Driver
from xwindgen.records.units import conversion

# Each holds the names of one variable or axis in CMIP, ERA5 and MERRA-2, in lower case.
_SYNONYMS = (
    *({"tas", "t2m"}, {"tasmin", "mn2t", "t2mmin"}, {"tasmax", "mx2t", "t2mmax"}),
    *({"uas", "u10", "u10m"}, {"vas", "v10", "v10m"}, {"sfcwind", "si10", "ws10"}),
    *({"ua100m", "u100"}, {"va100m", "v100"}, {"tdps", "d2m", "t2mdew"}),
    *({"psl", "msl", "slp"}, {"ps", "sp"}, {"clt", "tcc", "cldtot"}, {"huss", "qv2m"}),
    *({"pr", "tp", "mtpr", "prectot"}, {"rsds", "ssrd", "msdwswrf", "swgdn"}),
    *({"lat", "latitude"}, {"lon", "longitude"}),
)


def layout_of(driver: Driver) -> dict[str, Any]:
    """What other covariates must share with these, in a form that JSON can hold."""
    dataset, axes = driver.dataset, (driver.time, driver.member)
    variables = {
        name: {
            "units": str(variable.attrs.get("units", "")),
            "dims": sorted(str(dim) for dim in variable.dims if dim not in axes),
        }
        for name, variable in dataset.items()
    }
    grid = {str(dim): _labels(dataset[dim].values) for dim in dataset.dims if dim not in axes}
    return {"step": driver.clock.step, "variables": variables, "grid": grid}


def _labels(values: np.ndarray) -> list[Any]:
    return (values if values.dtype.kind in "iuf" else values.astype(str)).tolist()


def conforming(driver: Driver, fitted: dict[str, Any]) -> Driver:
    """The variables of the layout `fitted`, in its order and under its names.

    Their units are their own, and can be converted. One error tells all that is wrong.
    """
    dataset = driver.dataset
    dataset = dataset.rename(_renames(list(dataset), list(fitted["variables"])))
    spare = [name for name in dataset if name not in fitted["variables"]]
    absent = [name for name in fitted["variables"] if name not in dataset]
    faults = [_lacking(absent, spare, list(driver.dataset))] if absent else []
    if len(absent) < len(fitted["variables"]):
        dataset = dataset[[name for name in fitted["variables"] if name in dataset]]
    dims = _renames([dim for dim in dataset.dims if dim != driver.time], list(fitted["grid"]))
    dataset = dataset.drop_vars(list(dims.values()), errors="ignore").rename(dims)
    kept = {*fitted["grid"], driver.time, driver.member}
    dataset = dataset.squeeze(
        [d for d, size in dataset.sizes.items() if size == 1 and d not in kept]
    )
    member = driver.member if driver.member in dataset.dims else None
    driver = replace(driver, dataset=dataset, member=member)
    found = layout_of(driver)
    if found["step"] != fitted["step"]:
        faults.append(
            f"The covariates have a time step of {driver.clock}, and the model was fitted with "
            f"one of {Clock(NUMPY_CALENDAR, fitted['step'])}. Resample them first."
        )
    shared = [name for name in fitted["variables"] if name in found["variables"]]
    faults += [fault for name in shared if (fault := _wrong_units(name, found, fitted))]
    faults += [fault for name in shared if (fault := _wrong_grid(name, found, fitted, dims))][:1]
    if faults:
        raise ValueError(" ".join(faults))
    return driver


def _renames(given: list[Any], wanted: list[str]) -> dict[Any, str]:
    """For each name that is `wanted` and missing, the one that is `given` for the same thing."""
    renames = {}
    for name in (name for name in wanted if name not in given):
        same = next((names for names in _SYNONYMS if name.lower() in names), {name.lower()})
        found = [other for other in given if str(other).lower() in same and other not in wanted]
        if len(found) == 1:
            renames[found[0]] = name
    return renames


def _lacking(absent: list[str], spare: list[Any], held: list[Any]) -> str:
    example = {spare[0] if len(spare) == len(absent) == 1 else "its name": absent[0]}
    return (
        f"The covariates lack {listing(absent)}, which the model was fitted with. They hold "
        f"{listing(held)}: add variables, or rename one that stands in, as in .rename({example})."
    )


def _wrong_units(name: str, found: dict[str, Any], fitted: dict[str, Any]) -> str:
    have, want = (layout["variables"][name]["units"] for layout in (found, fitted))
    if conversion(have, want):
        return ""
    return (
        f"The covariate {name!r} has the units {have!r}, and the model was fitted with {want!r}. "
        f"Convert it if need be, and set .attrs['units'] = {want!r}."
    )


def _wrong_grid(
    name: str, found: dict[str, Any], fitted: dict[str, Any], renamed: dict[Any, str]
) -> str:
    have, want = (layout["variables"][name]["dims"] for layout in (found, fitted))
    start = f"The covariate {name!r} is on another grid than in the fit:"
    if set(have) != set(want):
        return (
            f"{start} beside time it has the dimensions {have} and not {want}. Rename, select or "
            "regrid it to match, or fit with covariates on this grid."
        )
    differing = [dim for dim in want if not _same_labels(found["grid"][dim], fitted["grid"][dim])]
    if not differing:
        return ""
    own = {dim: old for old, dim in renamed.items()}
    calls = "".join(_turn(own.get(d, d), found["grid"][d], fitted["grid"][d]) for d in differing)
    targets = ", ".join(f"{own.get(d, d)}=fitted.{d}.values" for d in differing)
    if any(isinstance(fitted["grid"][dim][0], str) for dim in differing):
        calls += f".sel({targets})"
    else:
        calls += f".interp({targets}, kwargs={{'fill_value': 'extrapolate'}})"
    return (
        f"{start} it differs in {listing(differing)}. Regrid it with {calls}, where `fitted` is "
        "the covariates of the fit. Or fit with covariates on this grid."
    )


def _turn(dim: str, have: list[Any], want: list[Any]) -> str:
    """The calls that number longitudes as the fit did, if they are numbered otherwise."""
    if dim.lower() not in ("lon", "longitude") or isinstance(have[0], str):
        return ""
    if want[0] < 0 and have[-1] > 180:
        return f".assign_coords({dim}=lambda d: (d.{dim} + 180) % 360 - 180).sortby({dim!r})"
    if want[-1] > 180 and have[0] < 0:
        return f".assign_coords({dim}=lambda d: d.{dim} % 360).sortby({dim!r})"
    return ""


def _same_labels(a: list[Any], b: list[Any]) -> bool:
    if len(a) != len(b) or any(isinstance(label, str) for label in (*a[:1], *b[:1])):
        return a == b
    return bool(np.allclose(a, b, rtol=1e-6, atol=1e-5))  # float32 coordinates pass
