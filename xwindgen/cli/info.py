"""What ``xwindgen info`` says of a record, a model, an ensemble or a report."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from xwindgen.cli.hints import with_flags
from xwindgen.cli.opening import expand, open_files
from xwindgen.engine.needs import fit_needs, run_needs
from xwindgen.engine.recognising import recognise
from xwindgen.engine.summary import Text, ensemble_lines, in_bytes, model_lines
from xwindgen.records.variables import Selection
from xwindgen.store import kinds, ledger
from xwindgen.store.destination import destination_of
from xwindgen.store.model_format import read_model


def describe(patterns: Sequence[str], variables: Selection) -> str:
    """Nothing is written, and no weather is read."""
    paths = expand(patterns)
    dataset = open_files(paths)
    lines, needs = _contents(dataset, variables)
    if not any("://" in path for path in paths):
        lines.append(f"on disk: {in_bytes(sum(map(_size, paths)))}")
    if len(paths) == 1 and not Path(paths[0]).is_file():
        lines += _progress(paths[0], dataset)
    return with_flags("\n".join([Text.of(lines), *needs]))


def _contents(dataset: xr.Dataset, variables: Selection) -> tuple[list[str], list[str]]:
    kind = dataset.attrs.get(kinds.KIND, "record")
    if kind == "ensemble":
        return ensemble_lines(dataset), []
    if kinds.UNFINISHED in dataset.attrs:
        return [f"unfinished {kind}", f"warning: {dataset.attrs[kinds.UNFINISHED]}"], []
    if kind == "model":
        model = read_model(dataset)
        return model_lines(model), run_needs(model)
    if kind == "report":
        return [dataset.weathergen.summary()], []
    found = recognise(dataset, variables)
    return found.lines, fit_needs(found.record) if found.record else []


def _size(path: str) -> int:
    files = [Path(path), *Path(path).rglob("*")]
    return sum(file.stat().st_size for file in files if file.is_file())


def _progress(path: str, dataset: xr.Dataset) -> list[str]:
    target, lines = destination_of(path), []
    if kinds.UNFINISHED in dataset.attrs:
        lines.append(f"written: {_written(ledger.files_of(target.open()))}")
    if target.has_draft():
        lines.append(
            "a replacement was begun, which --resume finishes. Written: "
            + _written(ledger.files_of(target.open(draft=True)))
        )
    return lines


def _written(arrays: list[ledger.Files]) -> str:
    total = sum(files.values for files in arrays)
    share = sum(files.values * files.written.mean() for files in arrays) / max(total, 1)
    count, wanted = (sum(int(f(files.written)) for files in arrays) for f in (np.sum, np.size))
    text = f"{math.floor(100 * share)}% ({count:,} of {wanted:,} files)"
    if members := [files.members for files in arrays if files.members is not None]:
        whole = np.all([row[: min(map(len, members))] for row in members], axis=0)
        text += f"; {whole.sum():,} of {len(whole):,} members are complete"
    return text
