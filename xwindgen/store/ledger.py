"""What a store holds so far, and whether a Dataset belongs in it.

Every chunk is written, even an empty one, and appears whole or not at all. So the chunks that
exist are the record of the work done, and no separate log can disagree with them.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.core.sync import collect_aiterator

from xwindgen.store.ensemble import SEED
from xwindgen.store.kinds import UNFINISHED
from xwindgen.store.model_format import MODEL_ID, SETTINGS

UNFINISHED_NOTE = "Parts of this store are not written yet. Finish it with resume=True or --resume."
_IDENTITY = {MODEL_ID: "model", SETTINGS: "model", SEED: "seed", "history": "history"}


@contextmanager
def consolidating() -> Iterator[None]:
    """Consolidated metadata is not in the Zarr 3 specification yet, and zarr warns of that.

    But xarray warns on opening a store without it, and readers that do not know it ignore it.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        yield


def open_array(group: zarr.Group, name: str) -> Any:
    array: Any = group[name]
    return zarr.open_array(
        array.store_path, mode="r+", zarr_format=array.metadata.zarr_format
    ).with_config({"write_empty_chunks": True})


def unit_of(array: Any) -> tuple[int, ...]:
    """The shape of what one file holds."""
    return tuple(array.shards or array.chunks)


def written(array: Any) -> np.ndarray:
    """Which of an array's files exist, as a boolean array over them."""
    grid = tuple(-(-size // unit) for size, unit in zip(array.shape, unit_of(array), strict=True))
    keys = set(collect_aiterator(array.store.list_prefix(f"{array.path}/")))
    found = [f"{array.path}/{array.metadata.encode_chunk_key(i)}" in keys for i in np.ndindex(grid)]
    return np.reshape(found, grid)


def mark(group: zarr.Group, finished: bool) -> None:
    attrs = {key: value for key, value in group.attrs.items() if key != UNFINISHED}
    group.attrs.put(attrs if finished else attrs | {UNFINISHED: UNFINISHED_NOTE})
    with consolidating():
        zarr.consolidate_metadata(group.store, group.path, zarr_format=group.metadata.zarr_format)


def open_stored(group: zarr.Group) -> xr.Dataset:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)  # dates past 2262 become cftime
        store: Any = group.store
        return xr.open_zarr(
            store, group.path or None, chunks=None, consolidated=False, decode_timedelta=False
        )


def require_same(group: zarr.Group, dataset: xr.Dataset, where: Any, any_members: bool) -> None:
    """Refuse to mix two different runs in one store."""
    stored = open_stored(group)
    differences = [
        label for key, label in _IDENTITY.items() if stored.attrs.get(key) != dataset.attrs.get(key)
    ]
    for dim, size in dataset.sizes.items():
        if any_members and dim == "realization":
            continue
        if stored.sizes.get(dim) != size or not _same_labels(stored[dim], dataset[dim]):
            differences.append(f"{dim} axis")
    for name, variable in dataset.data_vars.items():
        if name not in stored.variables or stored[name].dims != variable.dims:
            differences.append("set of variables")
    if differences:
        refuse(where, differences[0])


def _same_labels(a: xr.DataArray, b: xr.DataArray) -> bool:
    if isinstance(index := a.to_index(), xr.CFTimeIndex) and b.dtype.kind == "M":
        return bool(np.array_equal(index.asi8, b.values.astype("datetime64[us]").astype(np.int64)))
    return bool(np.array_equal(a.values, b.values))


def refuse(where: Any, difference: str) -> None:
    raise ValueError(
        f"{where} was written with another {difference}, and adding to it would mix two runs. "
        "Repeat the first run's arguments, seed included, or choose another store."
    )


def _member_arrays(group: zarr.Group, dataset: xr.Dataset) -> list[Any]:
    return [open_array(group, str(k)) for k, v in dataset.items() if "realization" in v.dims]


def require_unwritten(group: zarr.Group, dataset: xr.Dataset, where: Any) -> None:
    first, last = dataset["realization"].values[[0, -1]]
    if any(written(array)[first : last + 1].any() for array in _member_arrays(group, dataset)):
        raise FileExistsError(
            f"{where} holds some of these members already. Finish them with resume=True or "
            "--resume, or choose other members."
        )


def grow(group: zarr.Group, dataset: xr.Dataset, members: int, where: Any) -> None:
    """Make room in a shared store, where member n lies in row n."""
    numbers = open_array(group, "realization")
    arrays = _member_arrays(group, dataset)
    if any(unit_of(a)[0] != 1 for a in arrays) or (numbers[:] != np.arange(numbers.shape[0])).any():
        raise ValueError(
            f"{where} was not made to be shared, so other members cannot be added. Choose another "
            "store, and write every part with shared=True or --members FIRST:STOP."
        )
    if members > numbers.shape[0] or any(array.shape[0] < members for array in arrays):
        mark(group, finished=False)
        for array in (*arrays, numbers):
            array.resize((max(members, array.shape[0]), *array.shape[1:]))
        numbers[:] = np.arange(numbers.shape[0])
        mark(group, finished=False)
