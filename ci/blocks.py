"""Run the code blocks of the README and the manual, and the examples in the public docstrings.

Each page runs from top to bottom in an empty folder, with warnings as errors. docs/development.md
says how to write a page's blocks.
"""

import argparse
import ast
import contextlib
import doctest
import inspect
import io
import os
import re
import subprocess
import sys
import tempfile
import traceback
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import stand_ins
import xarray as xr
from markdown_it import MarkdownIt
from markdown_it.token import Token
from matplotlib.figure import Figure
from PIL import Image

import xwindgen

ROOT = Path(__file__).resolve().parents[1]
REFERENCE = ROOT / "docs/reference.md"
SHELLS = ("bash", "sh")
NOT_CODE = ("text", "{toctree}", "{eval-rst}", "{include}")
SETUP = re.compile(r"<!-- setup\n(.*)-->\s*", re.DOTALL)
NOT_RUN = re.compile(r"<!-- not run: (.+?) -->\s*", re.DOTALL)


@dataclass
class Block:
    language: str
    code: str
    line: int  # the lines of the page before the code
    excuse: str = ""
    output: slice | None = None  # the lines of the page that show what it prints
    picture: Path | None = None


@dataclass
class Outcome:
    ran: int = 0
    failure: str = ""
    excuses: list[str] = field(default_factory=list)


def blocks_of(page: Path) -> list[Block]:
    blocks: list[Block] = []
    excuse, adjacent = "", False
    for token in MarkdownIt().parse(page.read_text(encoding="utf-8")):
        if token.type.startswith("paragraph") or token.map is None:
            continue
        if adjacent and _attach(token, blocks[-1], page):
            continue
        line, adjacent = token.map[0] + 1, False
        if token.type == "html_block" and (setup := SETUP.fullmatch(token.content)):
            blocks.append(Block("setup", setup[1], line))
        elif token.type in ("fence", "code_block") and token.info.split(" ")[0] not in NOT_CODE:
            if token.info not in ("python", *SHELLS):
                raise ValueError(f"Line {line}: call this block python, bash or text.")
            blocks.append(Block(token.info, token.content, line, excuse))
            adjacent = True
        marked = token.type == "html_block" and NOT_RUN.fullmatch(token.content)
        excuse = " ".join(marked[1].split()) if marked else ""
    return blocks


def _attach(token: Token, block: Block, page: Path) -> bool:
    """Take what directly follows a block as its output or its picture, if it is one."""
    if token.info == "text output":
        block.output = slice(token.map[0] + 1, token.map[1] - 1)
        return True
    if block.language == "python" and [part.type for part in token.children or []] == ["image"]:
        block.picture = page.parent / token.children[0].attrs["src"]
        return True
    return False


def docstring_examples() -> Iterator[Block]:
    public = [getattr(xwindgen, name) for name in xwindgen.__all__ if name != "__version__"]
    public += [getattr(xwindgen.stats, name) for name in xwindgen.stats.__all__]
    for accessor in (xr.Dataset.weathergen, xr.DataArray.weathergen):
        public += [getattr(accessor, name) for name in dir(accessor) if name[0] != "_"]
    for thing in public:
        if examples := doctest.DocTestParser().get_examples(inspect.getdoc(thing) or ""):
            yield Block("setup", "globals().update(stand_ins.docstring_names())", 0)
            yield Block("python", "".join(example.source for example in examples), 0)


def run_python(block: Block, page: Path, names: dict[str, Any]) -> tuple[str, Figure | None]:
    """What the block prints, and the figure that it ends with or leaves open."""
    tree = ast.increment_lineno(ast.parse(block.code), block.line)
    source = str(page) if block.line else "a docstring"
    last = tree.body.pop() if tree.body and isinstance(tree.body[-1], ast.Expr) else None
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(tree, source, "exec"), names)
        value = last and eval(compile(ast.Expression(last.value), source, "eval"), names)
    figure = value if isinstance(value, Figure) else plt.gcf() if plt.get_fignums() else None
    plt.close("all")
    return printed.getvalue(), figure


def run_shell(block: Block) -> tuple[str, None]:
    command = ["bash", "-euo", "pipefail", "-c", block.code]
    done = subprocess.run(
        command, env=os.environ | stand_ins.JOB, capture_output=True, text=True, timeout=600
    )
    if done.returncode or "warning" in done.stderr.lower():
        raise RuntimeError(f"The shell ended with {done.returncode}:\n{done.stderr}")
    return done.stdout, None


def save(figure: Figure, path: Path) -> None:
    """As a PNG of few colours, which is much smaller."""
    figure.savefig(drawn := io.BytesIO(), dpi=100, bbox_inches="tight")
    Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(path)


def run_blocks(page: Path, write: bool, outcome: Outcome) -> None:
    names: dict[str, Any] = {"__name__": "__main__"}
    outputs = []
    for block in [*blocks_of(page), *(docstring_examples() if page == REFERENCE else ())]:
        where = f"{os.path.relpath(page, ROOT)}:{block.line}"
        if block.excuse:
            outcome.excuses.append(f"{where}: {block.excuse}")
            continue
        if block.language == "setup":
            names.update(stand_ins.IMPORTS, stand_ins=stand_ins)
        try:
            shell = block.language in SHELLS
            printed, figure = run_shell(block) if shell else run_python(block, page, names)
            if block.picture and figure is None:
                raise ValueError(f"This block draws nothing, but {block.picture.name} follows it.")
        except Exception as error:
            error.add_note(f"In the block at {where}:\n{block.code}")
            raise
        outcome.ran += block.language != "setup"
        if block.picture:
            save(figure, block.picture if write else Path("picture.png"))
        if block.output:
            outputs.append((block.output, printed))
    if write and outputs:
        lines = page.read_text(encoding="utf-8").splitlines(keepends=True)
        for span, printed in reversed(outputs):
            lines[span] = [f"{line.rstrip()}\n" for line in printed.splitlines()]
        page.write_text("".join(lines), encoding="utf-8")


def processor_seconds() -> float:
    return sum(os.times()[:4])  # with those of the shells


def run_page(page: Path, write: bool, models: Path) -> Outcome:
    outcome, start = Outcome(), processor_seconds()
    plt.switch_backend("agg")
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        stand_ins.shared_fits(models),
        warnings.catch_warnings(action="error"),
    ):
        # Raised on importing netCDF4, and ignored by NumPy's own default filters.
        warnings.filterwarnings("ignore", "numpy.ndarray size changed", RuntimeWarning)
        try:
            run_blocks(page, write, outcome)
        except Exception:
            outcome.failure = traceback.format_exc()
    if outcome.ran or outcome.failure:
        name, seconds = os.path.relpath(page, ROOT), processor_seconds() - start
        print(
            f"{name}: {outcome.ran} run in {seconds:.0f} core-s\n{outcome.failure}",
            end="",
            flush=True,
        )
    return outcome


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="(default: all)")
    parser.add_argument("--write", action="store_true", help="renew the outputs and pictures")
    parser.add_argument("--jobs", type=int, default=1, help="pages to run at once")
    parser.add_argument("--models", type=Path, help="a folder that keeps fits from run to run")
    arguments = parser.parse_args()
    pages = arguments.pages or [*ROOT.glob("*.md"), *sorted(ROOT.glob("docs/**/*.md"))]
    with (
        tempfile.TemporaryDirectory() as scratch,
        ProcessPoolExecutor(arguments.jobs, get_context("spawn")) as pool,
    ):
        models = (arguments.models or Path(scratch)).resolve()
        run = partial(run_page, write=arguments.write, models=models)
        outcomes = list(pool.map(run, [page.resolve() for page in pages]))
    excuses = [excuse for outcome in outcomes for excuse in outcome.excuses]
    for excuse in excuses:
        print("Not run:", excuse)
    failed = sum(bool(outcome.failure) for outcome in outcomes)
    print(f"blocks: {sum(o.ran for o in outcomes)} passed, {failed} failed, {len(excuses)} skipped")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
