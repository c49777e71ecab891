"""The options of the msvar model."""

from dataclasses import dataclass

from xwindgen._checks import one_of, whole_number
from xwindgen.margins.power import checked_power
from xwindgen.models.parts.calendar import SEASON_CHOICES
from xwindgen.models.parts.choices import RegimeOptions


@dataclass(frozen=True, kw_only=True)
class MSVAR(RegimeOptions):
    """Options of the ``"msvar"`` model, a switching vector autoregression on a few sites.

    Parameters
    ----------
    regimes : int, "eof", "increments" or xarray.DataArray, default 3
        A number of hidden regimes from 1 (a plain autoregression) to 8; a hidden Markov clustering
        of the two leading EOFs, or of the changes from step to step; or known labels, as whole
        numbers along a time axis that may be coarser than the record's.
    clusters : int, default 3
        How many regimes ``"eof"`` and ``"increments"`` find.
    order : int, default 2
        Steps that the autoregression looks back, from 1 to 6.
    power : float, optional
        The Box-Cox power of a single variable, by default the mean of Hinkley's over the sites; or
        the power of a vector's length, by default 1.5.
    season : {"harmonic", "month", None}, default "harmonic"
        Fit with the seasonal and daily cycles evened out, fit each month, or ignore cycles.
    """

    order: int = 2
    power: float | None = None
    season: str | None = "harmonic"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "order", whole_number("order", self.order, 1, 6))
        object.__setattr__(self, "power", checked_power(self.power))
        one_of("season", self.season, SEASON_CHOICES)
