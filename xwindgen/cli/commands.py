"""What each command does. Results go to standard output and progress to standard error."""

import sys
from argparse import Namespace
from pathlib import Path

import xarray as xr

from xwindgen._sample import sample
from xwindgen.store.destination import local_path, require_writable
from xwindgen.store.opening import open_files


def fit(arguments: Namespace) -> None:
    """Fit a model to a record, and write it to Zarr."""
    _check_output(arguments.output, arguments, arguments.record)
    record = open_files(arguments.record)
    _announce(arguments, "Fitting")
    model = record.weathergen.fit(arguments.model, _variables(arguments), **dict(arguments.options))
    model.weathergen.to_zarr(arguments.output, overwrite=arguments.overwrite)
    print(f"{model.weathergen.summary()}\nWrote the model to {arguments.output}")


def simulate(arguments: Namespace) -> None:
    """Simulate an ensemble from a model, and write it to Zarr."""
    _check_output(arguments.output, arguments, [arguments.model])
    ensemble = open_files([arguments.model]).weathergen.simulate(
        start=arguments.start,
        periods=arguments.periods,
        members=arguments.members,
        seed=arguments.seed,
        chunks=dict(arguments.chunks or {}),
    )
    _write_ensemble(ensemble, arguments.output, arguments)


def demo(arguments: Namespace) -> None:
    """Fit an artificial sample grid and write an ensemble. Nothing is downloaded."""
    model_store, store = (Path(arguments.output, f"{name}.zarr") for name in ("model", "ensemble"))
    for output in (model_store, store):
        _check_output(output, arguments, [])
    record = sample()
    _announce(arguments, f"Fitting an artificial record ({_shape(record)})")
    model = record.weathergen.fit()
    model.weathergen.to_zarr(model_store, overwrite=arguments.overwrite)
    print(f"{model.weathergen.summary()}\nWrote the model to {model_store}")
    ensemble = model.weathergen.simulate(start="2030-01-01", members=10, seed=1)
    _write_ensemble(ensemble, store, arguments)
    print(f"Open it in Python:\n  import xarray as xr\n  wind = xr.open_zarr({str(store)!r})")


def _variables(arguments: Namespace) -> dict[str, str] | None:
    if arguments.variables is None:
        return None
    names = [name for text in arguments.variables for name in text.split(",")]
    return {name: meaning for name, _, meaning in (text.partition("=") for text in names)}


def _check_output(output: str | Path, arguments: Namespace, inputs: list[str]) -> None:
    """Fail before the long work and not after it."""
    if path := local_path(output):
        if any(source and source.is_relative_to(path) for source in map(local_path, inputs)):
            raise ValueError(f"{output} is an input of this command. Choose another output.")
        require_writable(path, arguments.overwrite, "--overwrite")


def _write_ensemble(ensemble: xr.Dataset, store: str | Path, arguments: Namespace) -> None:
    _announce(arguments, f"Simulating {ensemble.nbytes / 1e6:,.0f} MB ({_shape(ensemble)})")
    ensemble.weathergen.to_zarr(store, overwrite=arguments.overwrite)
    print(f"Wrote the ensemble to {store} (seed {ensemble.attrs['xwindgen_seed']})")


def _shape(dataset: xr.Dataset) -> str:
    sizes = next(iter(dataset.data_vars.values())).sizes
    return ", ".join(f"{dim}: {size:,}" for dim, size in sizes.items())


def _announce(arguments: Namespace, text: str) -> None:
    if not arguments.quiet:
        print(text, file=sys.stderr, flush=True)
