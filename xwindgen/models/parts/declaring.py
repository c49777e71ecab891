"""Typed records of parameters, from whose declaration a model's layout and its checks follow."""

from collections.abc import Callable, Mapping
from dataclasses import MISSING, Field, dataclass, field, fields
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from xwindgen.blocks import Arrays, Parameter, Weighed, require_sizes


class Dim(NamedTuple):
    """A dimension. `size` is a number, or a rule on the other sizes; None leaves it free."""

    name: str
    size: int | Callable[[Mapping[str, int]], int] | None = None
    least: int = 0

    def expected(self, sizes: Mapping[str, int]) -> int:
        if self.size is None:
            return max(sizes[self.name], self.least)
        return self.size if isinstance(self.size, int) else self.size(sizes)


def stored(
    long_name: str,
    *dims: Dim,
    check: Callable[[np.ndarray], object] | None = None,
    optional: bool = False,
    since: int = 1,
) -> Any:
    """Declare a field of `Stored`. `check` raises ValueError for values that a kernel cannot take.

    An `optional` field is None in models that lack it, and is not part of the `layout`. So is a
    field in a model of a format before `since`.
    """
    about: dict[str, Any] = {"long_name": long_name, "dims": dims, "check": check}
    about |= {"optional": optional, "since": since}
    return field(default=None if optional or since > 1 else MISSING, metadata=about)


@dataclass(frozen=True, kw_only=True)
class Stored(Weighed):
    """Parameters that a model stores, each under its field's name."""

    per_site: ClassVar[bool] = False  # if so, each array has an axis of sites before its dimensions

    @classmethod
    def _required(cls, version: int | None) -> list[Field[Any]]:
        """The fields of a model of that format, or with None of the newest."""
        held = (item for item in fields(cls) if not item.metadata["optional"])
        return [item for item in held if version is None or item.metadata["since"] <= version]

    @classmethod
    def layout(cls, version: int | None = None) -> dict[str, Parameter]:
        return {
            item.name: Parameter(
                tuple(dim.name for dim in item.metadata["dims"]),
                item.metadata["long_name"],
                cls.per_site,
            )
            for item in cls._required(version)
        }

    @classmethod
    def check(cls, sizes: Mapping[str, int], shared: Arrays, version: int | None = None) -> None:
        """Raise ValueError unless the sizes fit together, and then the shared values are sound."""
        required = cls._required(version)
        dims = {dim.name: dim for item in required for dim in item.metadata["dims"]}
        require_sizes(sizes, **{name: dim.expected(sizes) for name, dim in dims.items()})
        for item in required:
            if item.metadata["check"]:
                item.metadata["check"](shared[item.name])

    @classmethod
    def read(cls, arrays: Arrays) -> Self:
        return cls(**{item.name: arrays[item.name] for item in fields(cls) if item.name in arrays})

    @classmethod
    def read_any(cls, arrays: Arrays) -> Self | None:
        """None for a model of a format from before this record."""
        return cls.read(arrays) if fields(cls)[0].name in arrays else None

    def arrays(self) -> Arrays:
        return {name: array for name, array in vars(self).items() if array is not None}
