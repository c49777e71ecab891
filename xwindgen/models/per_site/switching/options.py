"""The options of the per-site switching models."""

from dataclasses import dataclass

from xwindgen._checks import one_of, whole_number
from xwindgen.coupling import COUPLINGS
from xwindgen.margins.power import checked_power
from xwindgen.models.parts.calendar import SEASON_CHOICES
from xwindgen.models.parts.choices import MAX_REGIMES

_MAX_ORDER = 48


@dataclass(frozen=True, kw_only=True)
class _Switching:
    regimes: int = 3
    order: int = 2
    transitions: str = "direction"
    season: str | None = "harmonic"
    spatial: str = "gaussian"

    def __post_init__(self) -> None:
        self._whole("regimes", 1, MAX_REGIMES)
        self._whole("order", 0, _MAX_ORDER)
        one_of("transitions", self.transitions, ["constant", "direction"])
        one_of("season", self.season, SEASON_CHOICES)
        one_of("spatial", self.spatial, COUPLINGS)

    def _whole(self, name: str, low: int, high: int) -> None:
        object.__setattr__(self, name, whole_number(name, getattr(self, name), low, high))


@dataclass(frozen=True, kw_only=True)
class MSAR(_Switching):
    """Options of the ``"msar"`` model, a hidden Markov-switching autoregression at each site.

    Parameters
    ----------
    regimes : int, default 3
        From 1 to 8. They are numbered by the variance of their innovations, from the steadiest.
    order : int, default 2
        Steps that the autoregression looks back, from 0 (a hidden Markov model) to 48.
    transitions : {"constant", "direction"}, default "constant"
        Whether the odds of entering a regime depend on the last direction, which needs a vector.
    power : float, optional
        The Box-Cox power of a single variable, by default Hinkley's at each site; or the power of
        a vector's length, by default 1.5.
    season : {"harmonic", "month", None}, default "harmonic"
        Fit with the seasonal and daily cycles evened out, fit each month, or ignore cycles.
    spatial : str, default "gaussian"
        How sites are tied together; ``"independent"`` leaves them apart.
    """

    transitions: str = "constant"
    power: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "power", checked_power(self.power))


@dataclass(frozen=True, kw_only=True)
class VonMises(_Switching):
    """Options of the ``"von_mises"`` model, a switching circular autoregression at each site.

    Parameters
    ----------
    regimes : int, default 4
        From 1 to 8. They are numbered from the steadiest.
    order : int, default 2
        Steps that the autoregression looks back, from 0 to 48.
    transitions : {"direction", "constant"}, default "direction"
        Whether the odds of entering a regime depend on the last direction.
    season : {"harmonic", "month", None}, default "harmonic"
        Let each regime's preferred direction follow the season and the time of day, fit each
        month, or ignore cycles.
    spatial : str, default "gaussian"
        As for `MSAR`.
    """

    regimes: int = 4


@dataclass(frozen=True, kw_only=True)
class Polar(_Switching):
    """Options of the ``"polar"`` model: a von Mises direction, and a speed that it steers.

    Parameters
    ----------
    regimes, order, power
        Of the speed, as for `MSAR`.
    direction_regimes : int, default 4
    direction_order : int, default 2
        Of the direction, as for `VonMises`.
    transitions : {"direction", "constant"}, default "direction"
        For both sets of regimes. With ``"constant"``, speed and direction are independent.
    season, spatial
        As for `MSAR` and `VonMises`.
    """

    power: float | None = None
    direction_regimes: int = 4
    direction_order: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "power", checked_power(self.power))
        self._whole("direction_regimes", 1, MAX_REGIMES)
        self._whole("direction_order", 0, _MAX_ORDER)
