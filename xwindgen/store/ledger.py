"""What a store holds so far, and whether a Dataset belongs in it.

Every chunk is written, even an empty one, and any torn one is removed before resuming. So the
chunks that exist are the record of the work done, and no separate log can disagree with them.
"""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
import zarr
from zarr.abc.store import Store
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
        # Nor need it list a draft, or what a killed writer left, as strange.
        warnings.filterwarnings("ignore", "Object at .* is not recognized as a component")
        yield


def open_group(store: Store) -> zarr.Group:
    return zarr.open_group(store, mode="r+", use_consolidated=False)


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
    return np.reshape([key_of(array, index) in keys for index in np.ndindex(grid)], grid)


class Files(NamedTuple):
    """An array's number of values, which of its files are `written`, and which members whole."""

    values: int
    written: np.ndarray
    members: np.ndarray | None


def files_of(store: Store) -> list[Files]:
    """Of the arrays with the most dimensions, which hold the weather. The store is only read."""
    group = zarr.open_group(store, mode="r", use_consolidated=False)
    dimensions, found = _dimensions(group), []
    most = max(map(len, dimensions.values()))
    for name, sizes in dimensions.items():
        array: Any = group[name]
        if len(sizes) == most and array.size:
            present, members = written(array), None
            if list(sizes)[:1] == ["realization"]:
                rows = present.reshape(len(present), -1).all(1)
                members = rows.repeat(unit_of(array)[0])[: array.shape[0]]
            found.append(Files(array.size, present, members))
    return found


def key_of(array: Any, index: tuple[int, ...]) -> str:
    return f"{array.path}/{array.metadata.encode_chunk_key(index)}"


def is_complete(group: zarr.Group, names: Iterable[str]) -> bool:
    return all(written(open_array(group, name)).all() for name in names)


def mark(group: zarr.Group, finished: bool) -> None:
    """Consolidate first: new attributes would otherwise be saved without the arrays' metadata."""
    with consolidating():
        group = zarr.consolidate_metadata(group.store, zarr_format=group.metadata.zarr_format)
        attrs = {key: value for key, value in group.attrs.items() if key != UNFINISHED}
        group.attrs.put(attrs if finished else attrs | {UNFINISHED: UNFINISHED_NOTE})


def _dimensions(group: zarr.Group) -> dict[str, dict[str, int]]:
    """The sizes of each array, which need not agree if a job was killed while it made room."""
    with consolidating():
        arrays: dict[str, Any] = dict(group.arrays())
    found = {}
    for name, array in arrays.items():
        dims = getattr(array.metadata, "dimension_names", None)
        found[name] = dict(
            zip(dims or array.attrs.get("_ARRAY_DIMENSIONS", ()), array.shape, strict=False)
        )
    return found


def _labels(group: zarr.Group, others: Iterable[str]) -> xr.Dataset:
    with consolidating():
        warnings.simplefilter("ignore", xr.SerializationWarning)  # dates past 2262 become cftime
        store: Any = group.store
        return xr.open_zarr(
            store, chunks=None, consolidated=False, decode_timedelta=False, drop_variables=[*others]
        )


def require_same(group: zarr.Group, dataset: xr.Dataset, where: Any, any_members: bool) -> None:
    """Refuse to mix two different runs in one store."""
    arrays = _dimensions(group)
    rows = {name for name, sizes in arrays.items() if any_members and "realization" in sizes}
    stored = _labels(group, rows)
    differences = [
        label
        for key, label in _IDENTITY.items()
        if _timeless(stored.attrs.get(key)) != _timeless(dataset.attrs.get(key))
    ]
    sizes = {dim: size for array in arrays.values() for dim, size in array.items()}
    for dim in dict.fromkeys(dim for variable in dataset.values() for dim in variable.dims):
        if any_members and dim == "realization":
            continue
        labelled = dim in stored.indexes, dim in dataset.indexes
        if sizes.get(str(dim)) != dataset.sizes[dim] or (
            any(labelled) and not (all(labelled) and _same_labels(stored[dim], dataset[dim]))
        ):
            differences.append(f"{dim} axis")
    # With one left out, the store would be marked finished while that one is not.
    left_out = ({*stored.data_vars} | rows) - {*dataset.variables}
    if left_out or any(tuple(arrays.get(str(k), [None])) != v.dims for k, v in dataset.items()):
        differences.append("set of variables")
    if differences:
        refuse(where, differences[0])


def _timeless(attribute: Any) -> str:
    """Without the release, as a later one may finish a store."""
    return re.sub(r"(?m)^xwindgen \S+:", "", str(attribute))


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
    along = [k for k, v in dataset.coords.items() if v.dims == ("realization",) and k not in v.dims]
    labels = {name: open_array(group, str(name)) for name in along}
    arrays += labels.values()
    sizes = [array.shape[0] for array in (*arrays, numbers)]
    members = max(members, *sizes)
    if members > min(sizes):
        mark(group, finished=False)
        # The numbers come before their rows, or a kill would leave rows numbered 0.
        longer = zarr.AsyncArray(numbers.metadata.update_shape((members,)), numbers.store_path)
        zarr.Array(longer)[:] = np.arange(members)
        for array in (*arrays, numbers):
            array.resize((members, *array.shape[1:]))
        mark(group, finished=False)
    for name, array in labels.items():
        array.oindex[dataset["realization"].values] = dataset[name].values
