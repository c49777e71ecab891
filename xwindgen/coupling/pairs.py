"""Pair copulas: chosen and evaluated by pyvinecopulib, and stored as plain numbers."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import kendalltau

from xwindgen.blocks import Arrays, Parameter
from xwindgen.records.periods import thin

# Stored models hold these numbers.
INDEPENDENCE, GAUSSIAN, STUDENT, CLAYTON, GUMBEL, FRANK = range(6)
MOST_FREEDOM = 50.0
EDGE = 1e-10  # probabilities stay this far from 0 and 1

_NAMES = ("indep", "gaussian", "student", "clayton", "gumbel", "frank")
_SIZES = np.array([0, 1, 2, 1, 1, 1])
# The range of each family's first parameter. A correlation of 1 has no h-function.
_LOWEST = np.array([0, -0.99999, -0.99999, 1e-4, 1, -35])
_HIGHEST = np.array([0, 0.99999, 0.99999, 28, 50, 35])
LEAST_PAIRS = 10
_MOST_PAIRS = 2000  # more would cost time and change little
_LEVEL = 0.05


def library() -> Any:
    """pyvinecopulib, which is optional and slow to import."""
    try:
        import pyvinecopulib
    except ImportError as error:
        raise ImportError(
            "Vine copulas need the extra xwindgen[vine]. Add it with: pip install pyvinecopulib"
        ) from error
    return pyvinecopulib


class Pair(NamedTuple):
    """One pair copula. `freedom` is the degrees of freedom of a t copula, and otherwise 0."""

    family: int = INDEPENDENCE
    rotation: int = 0
    parameter: float = 0.0
    freedom: float = 0.0

    @property
    def size(self) -> int:
        """How many parameters it has."""
        return int(_SIZES[self.family])

    def build(self) -> Any:
        """The pyvinecopulib ``Bicop``."""
        parameters = np.array([[self.parameter], [self.freedom]])[: self.size]
        return library().Bicop.from_family(_family(self.family), self.rotation, parameters)

    def with_tau(self, tau: float, freedom: float) -> "Pair":
        """The copula of this family that has Kendall's `tau`, or the nearest that there is."""
        rotation = self.rotation
        if self.family in (CLAYTON, GUMBEL):  # a quarter turn changes the sign
            rotation = rotation // 180 * 180 + 90 * bool(tau < 0)
        # The t copula's correlation depends on tau as the Gaussian's does.
        like = GAUSSIAN if self.family == STUDENT else self.family
        parameter = Pair(like, 0, _HIGHEST[like]).build().tau_to_parameters(tau).item()
        return _bounded(self.family, rotation, parameter, freedom)

    def condition(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The probability of `first` given `second`, and that of `second` given `first`."""
        if self.family == INDEPENDENCE:
            return first, second
        both, copula = np.column_stack([first, second]), self.build()
        return _where_complete(copula.hfunc2, both), _where_complete(copula.hfunc1, both)

    def invert(self, first: np.ndarray, chance: np.ndarray) -> np.ndarray:
        """The `second` that has this `chance` given `first`."""
        if self.family == INDEPENDENCE:
            return chance
        return _where_complete(self.build().hinv1, np.column_stack([first, chance]))

    def log_density(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        density = _where_complete(self.build().pdf, np.column_stack([first, second]))
        return np.log(np.maximum(density, 1e-300))


def choose(first: np.ndarray, second: np.ndarray, *, independence: bool = True) -> Pair:
    """The family and rotation of lowest BIC, each with the sample's own Kendall tau."""
    both = complete(first, second)
    if not is_informative(both):
        return Pair() if independence else Pair(GAUSSIAN)
    controls = library().FitControlsBicop(
        family_set=[_family(code) for code in range(not independence, len(_NAMES))],
        parametric_method="itau",
        selection_criterion="bic",
    )
    copula = library().Bicop.from_data(thin(both, _MOST_PAIRS), controls)
    parameter, freedom, *_ = np.append(copula.parameters, [0.0, 0.0]).tolist()
    return _bounded(_NAMES.index(copula.family.name), copula.rotation, parameter, freedom)


def are_dependent(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether a test of Kendall's tau rejects independence."""
    both = complete(first, second)
    return is_informative(both) and kendalltau(*both.T, method="asymptotic").pvalue < _LEVEL


def complete(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The pairs (pair, 2) of which neither is missing."""
    return np.column_stack([first, second])[~np.isnan(first + second)]


def is_informative(both: np.ndarray) -> bool:
    return len(both) >= LEAST_PAIRS and bool(np.ptp(both, axis=0).min() > 1e-6)


def _family(code: int) -> Any:
    return getattr(library().BicopFamily, _NAMES[code])


def _bounded(family: int, rotation: int, parameter: float, freedom: float) -> Pair:
    parameter = min(max(parameter, _LOWEST[family]), _HIGHEST[family])
    if family == FRANK and abs(parameter) < 1e-4:  # its formulas divide by the parameter
        parameter = 1e-4
    return Pair(family, rotation, parameter, freedom if family == STUDENT else 0.0)


def _where_complete(function: Any, both: np.ndarray) -> np.ndarray:
    out, seen = np.full(len(both), np.nan), ~np.isnan(both).any(1)
    if seen.any():
        out[seen] = function(both[seen].clip(EDGE, 1 - EDGE))
    return out


class PairTable:
    """Stores an array (..., field) of `Pair`s as one parameter for each field."""

    _FIELDS = (
        (np.int8, "0 independence, 1 Gaussian, 2 t, 3 Clayton, 4 Gumbel, 5 Frank"),
        (np.int16, "rotation of the pair copula in degrees"),
        (np.float64, "parameter of the pair copula"),
        (np.float64, "degrees of freedom of a t copula"),
    )

    def __init__(self, prefix: str, dims: tuple[str, ...], *, per_site: bool) -> None:
        self._prefix = prefix
        self.parameters: Mapping[str, Parameter] = {
            f"{prefix}_{field}": Parameter(dims, meaning, per_site)
            for field, (_, meaning) in zip(Pair._fields, self._FIELDS, strict=True)
        }

    def pack(self, pairs: np.ndarray) -> Arrays:
        return {
            name: pairs[..., index].astype(self._FIELDS[index][0])
            for index, name in enumerate(self.parameters)
        }

    def unpack(self, arrays: Arrays) -> np.ndarray:
        """Undo `pack`, and refuse numbers that are no copula."""
        family, rotation, parameter, freedom = fields = [arrays[name] for name in self.parameters]
        valid = np.isin(family, range(len(_NAMES)))
        code = np.where(valid, family, 0).astype(np.intp)
        valid &= (rotation == 0) | np.isin(code, [CLAYTON, GUMBEL]) & np.isin(
            rotation, [90, 180, 270]
        )
        inside = (parameter >= _LOWEST[code]) & (parameter <= _HIGHEST[code])
        valid &= (code == INDEPENDENCE) | inside & ((code != FRANK) | (parameter != 0))
        valid &= (code != STUDENT) | (freedom >= 2) & (freedom <= MOST_FREEDOM)
        if not valid.all():
            raise ValueError(
                f"{np.count_nonzero(~valid)} of the pair copulas in '{self._prefix}_family' have a "
                "family, rotation or parameter that does not exist. Undo the edit, or refit."
            )
        return np.stack(fields, axis=-1, dtype=float)


def as_pair(fields: np.ndarray) -> Pair:
    """One entry of an array of pairs."""
    family, rotation, parameter, freedom = fields.tolist()
    return Pair(int(family), int(rotation), parameter, freedom)
