"""The options of the periodic models."""

from dataclasses import dataclass

from xwindgen._checks import one_of, whole_number
from xwindgen.coupling import COUPLINGS
from xwindgen.margins.laws import Empirical, Gamma, Law, Lognormal, Weibull

MARGINS: dict[str, Law] = {
    "gamma": Gamma(),
    "lognormal": Lognormal(),
    "weibull": Weibull(),
    "empirical": Empirical(),
}


@dataclass(frozen=True, kw_only=True)
class _Periodic:
    period: str = "auto"
    spatial: str = "gaussian"

    def __post_init__(self) -> None:
        one_of("period", self.period, ["auto", "month", "hour"])
        one_of("spatial", self.spatial, COUPLINGS)


@dataclass(frozen=True, kw_only=True)
class PAR(_Periodic):
    """Options of the ``"par"`` model, a periodic autoregression at each site.

    Parameters
    ----------
    order : int, default 6
        The highest order, from 1 to 12. Each period takes the order of lowest BIC up to it.
    innovations : {"normal", "skew_t"}, default "normal"
        The law of the innovations. A site has one skew-t law for all its periods.
    transform : {"log", None}, default "log"
        Model the logarithm, with zeros counted apart, or the values as they are. Only None takes
        negative values, and only None can give them.
    period : {"auto", "month", "hour"}, default "auto"
        What the coefficients change with. "auto" is the hour on steps shorter than a day, and
        otherwise the month. The mean and the spread always change with both.
    spatial : str, default "gaussian"
        How sites are tied together: also ``"vine"``, ``"spatial_vine"``,
        ``"reduced_spatial_vine"`` or ``"independent"``.
    """

    order: int = 6
    innovations: str = "normal"
    transform: str | None = "log"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "order", whole_number("order", self.order, 1, 12))
        one_of("innovations", self.innovations, ["normal", "skew_t"])
        one_of("transform", self.transform, ["log", None])


@dataclass(frozen=True, kw_only=True)
class DVine(_Periodic):
    """Options of the ``"dvine"`` model, a periodic D-vine copula through time at each site.

    It needs the ``vine`` extra.

    Parameters
    ----------
    order : int, default 3
        The highest order, from 1 to 3. A period adds lags until one passes for independent.
    margin : {"gamma", "lognormal", "weibull", "empirical"}, default "gamma"
        The law of each month and time of day, with zeros counted apart. Only "empirical" takes
        negative values.
    period, spatial
        As for `PAR`.
    """

    order: int = 3
    margin: str = "gamma"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "order", whole_number("order", self.order, 1, 3))
        one_of("margin", self.margin, MARGINS)
