"""The options of the state-space model."""

from collections.abc import Sequence
from dataclasses import dataclass

from xwindgen._checks import one_of, whole_number
from xwindgen.margins.power import checked_power
from xwindgen.models.parts.calendar import SEASON_CHOICES


@dataclass(frozen=True, kw_only=True)
class StateSpace:
    """Options of the ``"state_space"`` model: a latent regional wind, seen at three lags.

    Parameters
    ----------
    method : {"em", "gmm"}, default "em"
        Match the covariances at lags 0 to 3, or go on from there to maximise the likelihood.
    noise : {"full", "gaussian", "wave"}, default "full"
        The covariance of what the regional wind leaves: free, or a function of an anisotropic
        distance, with a variance for each site.
    loadings : {"free", "quadratic"}, default "free"
        Free at each site, or quadratic in longitude with an intercept for each latitude.
    order : {1, 2}, default 1
        Of the regional wind's autoregression.
    noise_order : {"auto", 0, 1}, default "auto"
        Of each site's own noise: independent in time, as in the thesis, or with its own memory,
        which needs ``method="em"``. "auto" takes 0, unless the regional wind then degenerates.
    power : float, optional
        The Box-Cox power. By default the mean of Hinkley's over the sites.
    season : {"harmonic", "month", None}, default "harmonic"
        Fit with the seasonal and daily cycles evened out, fit each month, or ignore cycles.
    coordinates : (str, str), optional
        The coordinates that run east and north, if not longitude and latitude. Only parametric
        noise and loadings need any.
    """

    method: str = "em"
    noise: str = "full"
    loadings: str = "free"
    order: int = 1
    noise_order: int | str = "auto"
    power: float | None = None
    season: str | None = "harmonic"
    coordinates: Sequence[str] | None = None

    def __post_init__(self) -> None:
        one_of("method", self.method, ["em", "gmm"])
        one_of("noise", self.noise, ["full", "gaussian", "wave"])
        one_of("loadings", self.loadings, ["free", "quadratic"])
        one_of("season", self.season, SEASON_CHOICES)
        object.__setattr__(self, "order", whole_number("order", self.order, 1, 2))
        if isinstance(self.noise_order, str):
            one_of("noise_order given by name", self.noise_order, ["auto"])
        else:
            order = whole_number("noise_order", self.noise_order, 0, 1)
            object.__setattr__(self, "noise_order", order)
        if self.noise_order == 1 and self.method == "gmm":
            raise ValueError("method='gmm' cannot fit noise_order=1. Use method='em'.")
        object.__setattr__(self, "power", checked_power(self.power))
        names = self.coordinates
        if names is not None:
            if not isinstance(names, list | tuple) or [type(n) for n in names] != [str, str]:
                raise TypeError(f"coordinates must be two names, as in ('x', 'y'), not {names!r}.")
            object.__setattr__(self, "coordinates", tuple(names))
