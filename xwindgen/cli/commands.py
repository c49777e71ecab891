"""What each command does. Results go to standard output and progress to standard error."""

import json
import sys
from argparse import Namespace
from itertools import chain
from pathlib import Path
from typing import Any

import xarray as xr

from xwindgen._sample import sample
from xwindgen.cli.changes import read_change
from xwindgen.cli.info import describe
from xwindgen.cli.opening import open_files
from xwindgen.diagnostics.report import to_html
from xwindgen.store import kinds, ledger
from xwindgen.store.destination import destination_of
from xwindgen.store.ensemble import SEED
from xwindgen.store.model_format import SETTINGS


def fit(arguments: Namespace) -> None:
    """Fit a model to a record, and write it to Zarr."""
    _check_output(arguments.output, arguments, arguments.record)
    record = open_files(arguments.record)
    _announce(arguments, "Fitting")
    options = (
        {"runs": arguments.runs} | dict(arguments.options) | _followed(arguments, "covariates")
    )
    model = record.weathergen.fit(arguments.model, _variables(arguments), **options)
    model.weathergen.to_zarr(arguments.output, overwrite=arguments.overwrite)
    print(f"{model.weathergen.summary()}\nWrote the model to {arguments.output}")


def simulate(arguments: Namespace) -> None:
    """Simulate an ensemble from a model, and write it to Zarr."""
    shared = isinstance(arguments.members, range)
    if shared and arguments.seed is None:
        raise ValueError("Jobs that share a store must share a seed. Give --seed.")
    if not (shared or arguments.resume):
        _check_output(arguments.output, arguments, [arguments.model, *(arguments.initial or [])])
    model = _perturbed(open_files([arguments.model]), arguments)
    ensemble = model.weathergen.simulate(
        start=arguments.start,
        periods=arguments.periods,
        years=arguments.years,
        end=arguments.end,
        members=arguments.members,
        reference=arguments.reference,
        bias=arguments.bias,
        **_followed(arguments, "covariates", "regimes"),
        seed=_seed(arguments),
        chunks=dict(arguments.chunks or {}),
        initial=open_files(arguments.initial) if arguments.initial else None,
    )
    pack = dict(arguments.pack_range or {}) or arguments.pack
    options = {"resume": arguments.resume, "shared": shared, "pack": pack}
    options |= {"shards": dict(arguments.shards or {}), "zarr_format": arguments.zarr_format}
    _write_ensemble(ensemble, arguments.output, arguments, **options)
    if shared and kinds.UNFINISHED in open_files([arguments.output]).attrs:
        print("The store is marked unfinished until other jobs have written its other members.")


def infill(arguments: Namespace) -> None:
    """Fill a record's gaps with draws from a model, and write the ensemble to Zarr."""
    if not arguments.resume:
        _check_output(arguments.output, arguments, [arguments.model, *arguments.record])
    model, record = open_files([arguments.model]), open_files(arguments.record)
    ensemble = model.weathergen.infill(
        record, arguments.members, _seed(arguments), **_followed(arguments, "covariates")
    )
    _write_ensemble(ensemble, arguments.output, arguments, resume=arguments.resume)


def evaluate(arguments: Namespace) -> None:
    """Compare an ensemble with its record, and write a page that shows how they differ."""
    to_html.require_replaceable(Path(arguments.output), arguments.overwrite, "--overwrite")
    record, ensemble = open_files(arguments.record), open_files([arguments.ensemble])
    _write_report(record, ensemble, _variables(arguments), arguments.output, arguments)


def info(arguments: Namespace) -> None:
    """Describe a record, a model or an ensemble, and what a fit or a run of it would need."""
    print(describe(arguments.path, _variables(arguments)))


def demo(arguments: Namespace) -> None:
    """Fit an artificial grid, and write an ensemble and a report. Nothing is downloaded."""
    model_store, store = (Path(arguments.output, f"{name}.zarr") for name in ("model", "ensemble"))
    for output in (model_store, store):
        _check_output(output, arguments, [])
    page = Path(arguments.output, "report.html")
    to_html.require_replaceable(page, arguments.overwrite, "--overwrite")
    record = sample()
    _announce(arguments, f"Fitting an artificial record ({_shape(record)})")
    model = record.weathergen.fit()
    model.weathergen.to_zarr(model_store, overwrite=arguments.overwrite)
    print(f"{model.weathergen.summary()}\nWrote the model to {model_store}")
    ensemble = model.weathergen.simulate(start="2030-01-01", members=10, seed=1)
    _write_ensemble(ensemble, store, arguments)
    _write_report(record, open_files([str(store)]), None, page, arguments)
    print("Open the ensemble in Python:")
    print(f"  import xarray as xr\n  wind = xr.open_zarr({str(store)!r})")


def _variables(arguments: Namespace) -> dict[str, str] | None:
    if arguments.variables is None:
        return None
    names = [name for text in arguments.variables for name in text.split(",")]
    return {name: meaning for name, _, meaning in (text.partition("=") for text in names)}


def _followed(arguments: Namespace, *flags: str) -> dict[str, xr.Dataset]:
    """The files of those `flags` that were given. The output may not replace them."""
    given = {flag: paths for flag in flags if (paths := getattr(arguments, flag))}
    destination_of(arguments.output).require_not_read(chain(*given.values()))
    return {flag: open_files(paths) for flag, paths in given.items()}


def _perturbed(model: xr.Dataset, arguments: Namespace) -> xr.Dataset:
    given = {name: getattr(arguments, f"perturb_{name}") for name in ("mean", "spread", "shift")}
    if not any(given.values()):
        return model
    kinds.require(model, "model", "simulate")
    variables = json.loads(model.attrs[SETTINGS])["quantity"]["names"]
    return model.weathergen.perturb(
        **{k: read_change(f"--perturb-{k}", uses, variables) for k, uses in given.items() if uses}
    )


def _check_output(output: str | Path, arguments: Namespace, inputs: list[str]) -> None:
    """Fail before the long work and not after it."""
    target = destination_of(output)
    target.require_not_read(inputs)
    target.recover()
    remedy = "--overwrite" + ", or finish it with --resume" * ("resume" in arguments)
    target.require_replaceable(arguments.overwrite, remedy)


def _seed(arguments: Namespace) -> Any:
    """The seed given, or when resuming without one, the seed that the first run drew."""
    if not arguments.resume or arguments.seed is not None:
        return arguments.seed
    target = destination_of(arguments.output)
    target.recover()
    target.require_zarr_or_vacant()
    target.adopt_earlier_draft()
    draft = target.has_draft()
    if target.is_vacant() and not draft:
        return None
    return ledger.open_group(target.open(draft)).attrs.get(SEED)


def _write_ensemble(
    ensemble: xr.Dataset, store: str | Path, arguments: Namespace, **options: Any
) -> None:
    _announce(arguments, f"Simulating {ensemble.nbytes / 1e6:,.0f} MB ({_shape(ensemble)})")
    ensemble.weathergen.to_zarr(store, overwrite=arguments.overwrite, **options)
    print(f"Wrote the ensemble to {store} (seed {ensemble.attrs['xwindgen_seed']})")


def _write_report(
    record: xr.Dataset, ensemble: xr.Dataset, variables: Any, page: str | Path, arguments: Namespace
) -> None:
    _announce(arguments, "Comparing the ensemble with the record")
    result = record.weathergen.evaluate(ensemble, variables, runs=arguments.runs)
    result.weathergen.to_html(page, overwrite=arguments.overwrite)
    print(f"{result.weathergen.summary()}\nWrote the report to {page}; open it in a browser")


def _shape(dataset: xr.Dataset) -> str:
    sizes = next(iter(dataset.data_vars.values())).sizes
    return ", ".join(f"{dim}: {size:,}" for dim, size in sizes.items())


def _announce(arguments: Namespace, text: str) -> None:
    if not arguments.quiet:
        print(text, file=sys.stderr, flush=True)
