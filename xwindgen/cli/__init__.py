"""The ``xwindgen`` command."""

import sys
import warnings
from collections.abc import Sequence
from typing import Any

from xwindgen.cli.arguments import build_parser
from xwindgen.cli.hints import with_flags
from xwindgen.engine.graph.execution import command_line_session


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    try:
        with (
            warnings.catch_warnings(),
            command_line_session(arguments.workers, arguments.scheduler, not arguments.quiet),
        ):
            warnings.showwarning = _show_warning
            arguments.run(arguments)
    except KeyboardInterrupt:
        _complain("error", "interrupted")
        return 130
    except Exception as error:
        if arguments.traceback:
            raise
        expected = isinstance(error, ValueError | TypeError | OSError | ImportError)
        _complain("error", error if expected else f"{error!r} (--traceback shows where)")
        return 1
    return 0


def _show_warning(message: Warning | str, *where: Any, **named: Any) -> None:
    _complain("warning", message)


def _complain(level: str, message: object) -> None:
    print(f"xwindgen: {level}: {with_flags(' '.join(str(message).split()))}", file=sys.stderr)
