"""Write any Dataset to Zarr through Dask."""

import warnings
from collections.abc import Mapping
from typing import Any

import dask
import xarray as xr
from zarr.codecs import BloscCodec
from zarr.errors import ContainsGroupError

from xwindgen.engine.execution import persist
from xwindgen.store.destination import local_path, require_not_source, require_writable, staged

# Of a source's encoding, only this says what the values mean. Its packing would clip new values
# and its chunks would clash with the Dataset's.
_MEANINGFUL = ("grid_mapping", "bounds")
_TIME_ENCODING = ("units", "calendar", "dtype")


def write_zarr(
    dataset: xr.Dataset, store: Any, overwrite: bool, storage_options: Mapping[str, Any] | None
) -> None:
    path = local_path(store)
    if path is not None:
        require_writable(path, overwrite)
        require_not_source(path, dataset)
        with staged(path) as draft:
            _write(dataset, draft, "w-", None)
        return
    try:
        _write(dataset, store, "w" if overwrite else "w-", storage_options)
    except (FileExistsError, ContainsGroupError) as error:
        raise FileExistsError(
            f"{store} exists. Choose another store, or replace it with overwrite=True."
        ) from error


def _write(dataset: xr.Dataset, store: Any, mode: Any, storage_options: Any) -> None:
    with warnings.catch_warnings():
        # Consolidated metadata is not in the Zarr 3 specification yet, but xarray warns on opening
        # a store without it, and readers that do not know it ignore it.
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        pending = _prepared(dataset).to_zarr(
            store,
            mode=mode,
            compute=False,
            zarr_format=3,
            consolidated=True,
            write_empty_chunks=True,  # or an unwritten chunk could not be told from a masked one
            storage_options=storage_options,
        )
    dask.compute(*persist(pending))


def _prepared(dataset: xr.Dataset) -> xr.Dataset:
    dataset = dataset.copy()
    for name, variable in list(dataset.variables.items()):
        kept = _MEANINGFUL + _TIME_ENCODING * ("calendar" in variable.encoding)
        encoding = {key: variable.encoding[key] for key in kept if key in variable.encoding}
        if variable.dtype.kind == "f" and name in dataset.coords:
            encoding["_FillValue"] = None
        if variable.dtype.kind in "SU":  # Zarr 3 has no standard for fixed-width strings
            dataset[name] = variable.astype(str).astype(object)
        elif variable.dtype.kind != "O":
            encoding["compressors"] = [BloscCodec(cname="lz4", shuffle="shuffle")]
        if variable.chunks is not None:  # a selection can leave them uneven, which Zarr refuses
            variable.data = variable.data.rechunk(tuple(max(*c, 1) for c in variable.chunks))
        dataset.variables[name].encoding = encoding
    return dataset
