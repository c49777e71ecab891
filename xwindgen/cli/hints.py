"""Give the flags for the Python arguments that a message suggests."""

import ast
import re
import shlex
from contextlib import suppress

_ARGUMENT = re.compile(r"\b(variables|pack)=('[^']*'|\[[^]]*]|\{[^}]*})")


def with_flags(message: str) -> str:
    """``variables=['u', 'v']`` becomes ``variables=['u', 'v'] (-v u v)``."""
    return _ARGUMENT.sub(_with_flag, message)


def _with_flag(match: re.Match[str]) -> str:
    with suppress(AttributeError, SyntaxError, TypeError, ValueError):  # it is no literal
        value = ast.literal_eval(match[2])
        if match[1] == "pack":
            words = ["--pack-range", *(f"{k}={low}:{high}" for k, (low, high) in value.items())]
        elif isinstance(value, dict):
            words = ["-v", *(f"{name}={meaning}" for name, meaning in value.items())]
        else:
            words = ["-v", *([value] if isinstance(value, str) else value)]
        return f"{match[0]} ({shlex.join(words)})"
    return match[0]
