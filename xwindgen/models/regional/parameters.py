"""All that a regional model stores.

Beside the model's own sizes, the rules of the dimensions see `order`, `regimes`, `components` and
`terms`, which its settings call for.
"""

from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from xwindgen._checks import whole_number
from xwindgen.kernels.switching_var import STEERING_FEATURES
from xwindgen.margins.cycles import Harmonics
from xwindgen.margins.quantiles import LEVELS
from xwindgen.models.parts import var
from xwindgen.models.parts.calendar import CALENDAR_FEATURES
from xwindgen.models.parts.declaring import Dim, Stored, stored
from xwindgen.records.clock import Clock

WARMUP = (100, 50_000)  # the fewest and the most steps

COMPONENT = Dim("component", itemgetter("components"))
TERM = Dim("term", itemgetter("terms"))
END = Dim("end", 2)
KNOT = Dim("knot", least=2)
REGIME = Dim("regime", itemgetter("regimes"))
LEADING = Dim("leading_mode", least=1)
MINOR = Dim("minor_mode")
MODE = Dim("mode", lambda n: n["leading_mode"] + n["minor_mode"])
REGRESSOR = Dim("regressor", lambda n: 1 + n["leading_mode"] * (n["order"] + n["memory"]))
FILTER = Dim("filter")
PACE = Dim("pace", 2)


def _require_warmup(steps: np.ndarray) -> None:
    whole_number("'warmup'", steps.item(), *WARMUP)


@dataclass(frozen=True, kw_only=True)
class Dynamics(Stored):
    """How the regime, the modes and the factors on speed move in time."""

    transition: np.ndarray = stored(
        "transition probability before tilts",
        REGIME,
        Dim("next_regime", itemgetter("regimes")),
        check=var.require_probabilities,
    )
    calendar_tilt: np.ndarray = stored(
        "log-odds of entering", REGIME, Dim("calendar_feature", CALENDAR_FEATURES)
    )
    steering_tilt: np.ndarray = stored(
        "log-odds of entering", REGIME, Dim("steering_feature", STEERING_FEATURES)
    )
    covariate_tilt: np.ndarray | None = stored("log-odds of entering", optional=True)
    coefficients: np.ndarray = stored(
        "intercept, lag and memory coefficients", REGIME, REGRESSOR, LEADING
    )
    innovation_covariance: np.ndarray = stored(
        "covariance of the innovations",
        REGIME,
        LEADING,
        Dim("other_leading_mode", itemgetter("leading_mode")),
        check=np.linalg.cholesky,
    )
    memory_rate: np.ndarray = stored(
        "weight of the newest step in each running mean", Dim("memory")
    )
    mode_bound: np.ndarray = stored("largest magnitude of each mode", LEADING)
    minor_lags: np.ndarray = stored("AR(2) coefficients", MINOR, Dim("minor_lag", 2))
    minor_spread: np.ndarray = stored("spread of the innovations", REGIME, MINOR)
    filter_rate: np.ndarray = stored("inverse time scale of each shelving filter", FILTER)
    filter_gain: np.ndarray = stored("its gain on slower variations", FILTER)
    storminess_memory: np.ndarray = stored("lag-1 autocorrelation of each factor on speed", PACE)
    storminess_spread: np.ndarray = stored("spread of its logarithm", PACE)
    warmup: np.ndarray = stored("steps simulated before a run starts", check=_require_warmup)
    regime_share: np.ndarray = stored("share of the record", REGIME)

    @property
    def leading(self) -> int:
        return len(self.mode_bound)

    @property
    def chain(self) -> var.Chain:
        """Its features are the calendar's, and then those that steer."""
        tilt = np.hstack([self.calendar_tilt, self.steering_tilt])
        return var.Chain(self.transition, tilt, self.coefficients, self.innovation_covariance)


@dataclass(frozen=True, kw_only=True)
class Findings(Stored):
    """What the fit found in the record as a whole."""

    harmonics: np.ndarray = stored("number of annual and of daily harmonics", Dim("cycle", 2))
    series_count: np.ndarray = stored("fitted sites times components")
    mode_offset: np.ndarray = stored("mean of the projected scores", LEADING)
    mode_share: np.ndarray = stored("share of the variance in all modes", MODE)
    regime_mean: np.ndarray = stored("area-mean speed in the record", REGIME)
    regime_label: np.ndarray = stored("the known label that each regime stands for", REGIME)
    log_likelihood: np.ndarray = stored("log-likelihood of the leading modes")
    bic: np.ndarray = stored("Bayesian information criterion of the leading modes")
    converged: np.ndarray = stored("1 if EM met its tolerance")

    def basis(self, clock: Clock, steps: np.ndarray) -> np.ndarray:
        """The terms (term, time) of the cycles."""
        return Harmonics(*self.harmonics.tolist()).basis(clock.phase(steps))


@dataclass(frozen=True, kw_only=True)
class Loadings(Stored):
    """From the modes to each site's normal scores."""

    per_site = True
    loadings: np.ndarray = stored("score per unit of each mode", COMPONENT, MODE)
    residual_spread: np.ndarray = stored("spread of the score beyond the modes", COMPONENT)
    residual_memory: np.ndarray = stored("its lag-1 autocorrelation", COMPONENT)


@dataclass(frozen=True, kw_only=True)
class Cycles(Stored):
    """From each site's normal scores to its components."""

    per_site = True
    anomaly_span: np.ndarray = stored("range of scores in anomaly_table", COMPONENT, END)
    anomaly_table: np.ndarray = stored("anomaly at evenly spaced scores", COMPONENT, KNOT)
    log_spread_cycle: np.ndarray = stored("harmonics of the log spread", COMPONENT, TERM)
    mean_cycle: np.ndarray = stored("harmonics of the mean", COMPONENT, TERM)


@dataclass(frozen=True, kw_only=True)
class Finish(Stored):
    """From each site's components to the record's speeds and directions."""

    per_site = True
    log_gain_cycle: np.ndarray = stored("harmonics of the log factor on raw speed", TERM)
    turn_table: np.ndarray = stored(
        "turn of the wind at evenly spaced directions", Dim("bearing", least=2)
    )
    speed_span: np.ndarray = stored("range of raw speeds in speed_table", END)
    speed_table: np.ndarray = stored("final speed at evenly spaced raw speeds", KNOT)
    floor: np.ndarray = stored("lowest possible value")


@dataclass(frozen=True, kw_only=True)
class Projection(Stored):
    """From each site's record back to the leading modes, for decoding."""

    per_site = True
    record_mean_cycle: np.ndarray = stored("harmonics of the record's mean", COMPONENT, TERM)
    record_count: np.ndarray = stored("number of values in the record")
    anomaly_quantiles: np.ndarray = stored(
        "the record's anomalies", COMPONENT, Dim("anomaly_level", LEVELS)
    )
    projection: np.ndarray = stored("mode per unit of the score", COMPONENT, LEADING)


RECORDS: tuple[type[Stored], ...] = (Loadings, Cycles, Finish, Projection, Findings, Dynamics)
