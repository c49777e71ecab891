"""The command line's options."""

import argparse
import json
from collections.abc import Callable
from typing import Any, NoReturn

from xwindgen._version import __version__
from xwindgen.cli import commands
from xwindgen.models import fittable
from xwindgen.records.variables import MARGINS


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a new flag shares its start.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"xwindgen: error: {message} (see '{self.prog} --help')\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="xwindgen", description="A stochastic weather generator for grids.")
    parser.add_argument("--version", action="version", version=f"xwindgen {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, add_options, run in _COMMANDS:
        summary = run.__doc__
        command = subparsers.add_parser(name, help=summary, description=summary)
        command.set_defaults(run=run)
        add_options(command)
        if run is not commands.info:
            _add_work(command)
        command.add_argument("--traceback", action="store_true", help="show where an error arose")
    return parser


def _add_fit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("record", nargs="+", help="netCDF files, glob patterns or a Zarr store")
    parser.add_argument("-o", "--output", required=True, help="the model's Zarr store")
    _add_variables(parser)
    _add_runs(parser)
    parser.add_argument(
        "-m", "--model", default="regional", help=f"{', '.join(fittable())} (default: regional)"
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        type=_option,
        metavar="OPTION=VALUE",
        dest="options",
        help="an option of the model, such as regimes=4; may be repeated",
    )
    parser.add_argument(
        "--covariates", nargs="+", metavar="FILE", help="indices or coarse fields to follow"
    )


def _add_variables(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-v",
        "--variables",
        nargs="+",
        metavar="NAME[=MEANING]",
        help="such as 'u100 v100 t2m'. A meaning is a CF standard name, as in 'ws=wind_speed', or "
        f"a margin: {', '.join(MARGINS)} (default: the record's one wind, or what was simulated)",
    )


def _add_runs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--runs", metavar="DIM", help="the record's members, as independent runs of one climate"
    )


def _add_simulate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", help="a model, as a Zarr store or netCDF file")
    parser.add_argument("-o", "--output", required=True, help="the ensemble's Zarr store")
    parser.add_argument("--start", metavar="DATE", help="first date (default: the record's)")
    parser.add_argument(
        "--initial", nargs="+", metavar="RECORD", help="go on from the end of this record"
    )
    length = parser.add_mutually_exclusive_group()
    length.add_argument("--periods", type=int, metavar="N", help="steps (default: the record's)")
    length.add_argument("--years", type=int, metavar="N", help="whole years from the start")
    length.add_argument("--end", metavar="DATE", help="last date; 2039 includes all of 2039")
    parser.add_argument(
        "--members",
        type=_members,
        metavar="N|FIRST:STOP",
        help="a count, or a range such as 50:100 of a store that jobs share (default: 1, or "
        "one for each driver among the covariates)",
    )
    parser.add_argument("--seed", type=int, help="(default: drawn, printed and stored)")
    parser.add_argument(
        "--chunks", nargs="+", type=_option, metavar="DIM=SIZE", help="(default: about 32 MiB)"
    )
    changes = {
        "mean": "multiply the mean speed by one factor, 12 monthly ones or a file's map; or name "
        "each variable, as in 'pr=1.1 u100=factors.nc', with commas between months",
        "spread": "the same for the standard deviation",
        "shift": "the same for an amount to add, as in 'tas=2'",
    }
    for name, text in changes.items():
        parser.add_argument(
            f"--perturb-{name}", nargs="+", action="append", metavar="[NAME=]VALUE", help=text
        )
    parser.add_argument("--resume", action="store_true", help="write only what is missing")
    parser.add_argument(
        "--covariates", nargs="+", metavar="FILE", help="what the model follows, and its dates"
    )
    parser.add_argument(
        "--reference",
        nargs=2,
        metavar=("FIRST", "LAST"),
        help="standardise the covariates against these years or dates of their own",
    )
    parser.add_argument(
        "--bias",
        choices=["annual", "monthly"],
        default="annual",
        help="what --reference corrects: the whole year, or each month (default: annual)",
    )
    parser.add_argument("--regimes", nargs="+", metavar="FILE", help="a regime sequence to follow")
    parser.add_argument(
        "--pack",
        action="store_true",
        help="store as int16 the winds, and a regional model's temperature, pressure, humidity and "
        "sunshine",
    )
    parser.add_argument(
        "--pack-range",
        nargs="+",
        type=_range,
        metavar="NAME=LOW:HIGH",
        help="like --pack, and pack these variables too, over these ranges",
    )
    parser.add_argument(
        "--shards", nargs="+", type=_option, metavar="DIM=SIZE", help="put several chunks in a file"
    )
    parser.add_argument("--zarr-format", type=int, choices=[2, 3], default=3, help="(default: 3)")


def _add_infill(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", help="a model, as a Zarr store or netCDF file")
    parser.add_argument("record", nargs="+", help="netCDF files, glob patterns or a Zarr store")
    parser.add_argument("-o", "--output", required=True, help="the ensemble's Zarr store")
    parser.add_argument("--members", type=_positive, default=1, metavar="N", help="(default: 1)")
    parser.add_argument("--covariates", nargs="+", metavar="FILE", help="what the model follows")
    parser.add_argument("--seed", type=int, help="(default: drawn, printed and stored)")
    parser.add_argument("--resume", action="store_true", help="write only what is missing")


def _add_evaluate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("record", nargs="+", help="netCDF files, glob patterns or a Zarr store")
    parser.add_argument("ensemble", help="the ensemble's Zarr store or netCDF file")
    parser.add_argument("-o", "--output", default="report.html", help="(default: report.html)")
    _add_variables(parser)
    _add_runs(parser)


def _add_info(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", nargs="+", help="netCDF files, glob patterns or a Zarr store")
    _add_variables(parser)
    parser.set_defaults(workers=None, scheduler=None, quiet=True)


def _add_demo(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(runs=None)
    parser.add_argument(
        "-o", "--output", default="xwindgen-demo", help="directory (default: xwindgen-demo)"
    )


def _add_work(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace earlier output")
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=_positive, metavar="N", help="start a local cluster of N processes"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="use a running Dask scheduler")
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a number of at least 1, not {text!r}")
    return int(text)


def _members(text: str) -> int | range:
    bounds = text.split(":")
    if len(bounds) > 2 or not all(bound.isdecimal() for bound in bounds):
        raise argparse.ArgumentTypeError(f"expected a count or FIRST:STOP, not {text!r}")
    return int(text) if len(bounds) == 1 else range(*map(int, bounds))


def _range(text: str) -> tuple[str, tuple[float, float]]:
    name, _, bounds = text.partition("=")
    try:
        low, high = map(float, bounds.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected NAME=LOW:HIGH, not {text!r}") from None
    return name, (low, high)


def _option(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    try:
        return name, None if value == "None" else json.loads(value)
    except json.JSONDecodeError:
        return name, value


_COMMANDS: list[tuple[str, Callable[[argparse.ArgumentParser], None], Callable[..., None]]] = [
    ("fit", _add_fit, commands.fit),
    ("simulate", _add_simulate, commands.simulate),
    ("infill", _add_infill, commands.infill),
    ("evaluate", _add_evaluate, commands.evaluate),
    ("info", _add_info, commands.info),
    ("demo", _add_demo, commands.demo),
]
