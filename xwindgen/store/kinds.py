"""Tell records, models and ensembles apart. All three are plain Datasets."""

from typing import Literal

import xarray as xr

Kind = Literal["record", "model", "ensemble"]
KIND = "xwindgen_kind"
UNFINISHED = "xwindgen_unfinished"

_SOURCES = {
    "record": "a record of observations or reanalysis",
    "model": "a model, which record.weathergen.fit() gives",
}


def kind_of(dataset: xr.Dataset) -> str:
    kind = str(dataset.attrs.get(KIND, "record"))
    # One member of an ensemble is as good a record as any.
    return "record" if kind == "ensemble" and "realization" not in dataset.dims else kind


def require(dataset: xr.Dataset, kind: Kind, method: str) -> None:
    if UNFINISHED in dataset.attrs:
        raise ValueError(
            f"{method}() was given a store whose writing never finished. Finish it with "
            "resume=True or --resume, or write it again."
        )
    found = kind_of(dataset)
    if found != kind:
        hint = " Select one member, as in .isel(realization=0)." * (
            found == "ensemble" and kind == "record"
        )
        article = "an" if found == "ensemble" else "a"
        raise TypeError(
            f"{method}() needs {_SOURCES[kind]}, but this Dataset is {article} {found}.{hint}"
        )
