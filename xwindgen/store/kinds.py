"""Tell records, models, ensembles and reports apart. All are plain Datasets."""

from typing import Literal

import xarray as xr

Kind = Literal["record", "model", "ensemble", "report"]
KIND = "xwindgen_kind"
UNFINISHED = "xwindgen_unfinished"

_SOURCES = {
    "record": "a record of observations or reanalysis",
    "model": "a model, which record.weathergen.fit() gives",
    "ensemble": "an ensemble, which model.weathergen.simulate() gives",
    "report": "a report, which record.weathergen.evaluate(ensemble) gives",
}


def kind_of(dataset: xr.Dataset) -> str:
    kind = str(dataset.attrs.get(KIND, "record"))
    # One member of an ensemble is as good a record as any.
    return "record" if kind == "ensemble" and "realization" not in dataset.dims else kind


def require_finished(dataset: xr.Dataset, method: str) -> None:
    if UNFINISHED in dataset.attrs:
        raise ValueError(
            f"{method}() was given a store whose writing never finished. Finish it with "
            "resume=True or --resume, or write it again."
        )


def require(dataset: xr.Dataset, kind: Kind, method: str, runs: object = None) -> None:
    """With `runs`, an ensemble will do for a record."""
    require_finished(dataset, method)
    found = kind_of(dataset)
    if found != kind and (found != "ensemble" or runs is None):
        hint = (
            " Select one member, as in .isel(realization=0), or fit all with runs='realization'."
        ) * (found == "ensemble" and kind == "record")
        article = "an" if found == "ensemble" else "a"
        raise TypeError(
            f"{method}() needs {_SOURCES[kind]}, but this Dataset is {article} {found}.{hint}"
        )
