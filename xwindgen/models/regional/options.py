"""The options of the regional model."""

from dataclasses import dataclass

import numpy as np

from xwindgen._checks import whole_number
from xwindgen.models.parts.choices import RegimeOptions


@dataclass(frozen=True, kw_only=True)
class Regional(RegimeOptions):
    """Options of the ``"regional"`` model, a switching autoregression on a field's spatial modes.

    Parameters
    ----------
    regimes : int, "eof", "increments" or xarray.DataArray, default 3
        Hidden weather regimes, from 1 to 8, which are numbered from the calmest up. Or regimes
        that are settled before the fit, as for `MSVAR`.
    clusters : int, default 3
        How many regimes ``"eof"`` and ``"increments"`` find.
    order : int, default 2
        Steps that the autoregression looks back, from 1 to 6.
    modes : int, optional
        Leading modes that interact, from 1 to 40. By default as many as the record supports, up
        to 12. What they leave out is simulated too, so no variance is lost.
    resample : bool, default True
        Take fronts and fine structure from transformed pieces of the record, which the model then
        holds. With False it holds none, and on a large domain only the leading modes travel.

    Examples
    --------
    >>> model = record.weathergen.fit(xwindgen.Regional(regimes=4))  # doctest: +SKIP
    """

    order: int = 2
    modes: int | None = None
    resample: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "order", whole_number("order", self.order, 1, 6))
        if not isinstance(self.resample, bool | np.bool_):
            raise TypeError(f"resample must be True or False, not {self.resample!r}.")
        object.__setattr__(self, "resample", bool(self.resample))
        if self.modes is not None:
            object.__setattr__(self, "modes", whole_number("modes", self.modes, 1, 40))
