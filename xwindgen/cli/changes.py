"""Read the words after ``--perturb-mean`` and its kin as an argument of `perturb`."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from xwindgen._checks import listing
from xwindgen.cli.opening import open_files


def read_change(flag: str, uses: list[list[str]], variables: Collection[str]) -> Any:
    """`uses` has the words after each use of the flag, and `variables` are the model's.

    Those that name their variable add up. Otherwise the last use counts, as with any flag.
    """
    words = [word for use in uses for word in use]
    if not any(map(_is_named, words)):
        return _value(uses[-1], variables)
    if unnamed := [word for word in words if not _is_named(word)]:
        raise ValueError(
            f"{flag} names a variable for some values, but not for {listing(unnamed)}. Name each, "
            "and join monthly values by commas, as in pr=1.1 tas=1,1,1,1,1,2,2,2,1,1,1,1."
        )
    return {name: _value([text], ()) for name, _, text in (word.partition("=") for word in words)}


def _is_named(word: str) -> bool:
    return "=" in word and "/" not in word.partition("=")[0] and not Path(word).exists()


def _value(words: list[str], variables: Collection[str]) -> Any:
    """One number, a list, a file's one map, or its maps of some of the `variables`."""
    try:
        numbers = [float(number) for word in words for number in word.split(",")]
    except ValueError:
        maps = {str(name): array for name, array in open_files(words).data_vars.items()}
        if maps and set(maps) <= set(variables):
            return maps
        if len(maps) != 1:
            raise ValueError(
                "A file of factors must hold one variable, or only ones that are named like the "
                f"model's, not {listing(maps)}."
            ) from None
        return maps.popitem()[1]
    return numbers[0] if len(numbers) == 1 else numbers
