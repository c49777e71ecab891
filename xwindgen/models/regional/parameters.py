"""All that a regional model stores.

Beside the model's own sizes, the rules of the dimensions see `order`, `regimes`, `components` and
`terms`, which its settings call for.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Self

import numpy as np

from xwindgen._checks import whole_number
from xwindgen.blocks import Arrays, Weighed, require_sizes
from xwindgen.kernels.switching_var import STEERING_FEATURES
from xwindgen.margins.cycles import Harmonics
from xwindgen.margins.quantiles import LEVELS
from xwindgen.models.parts import var
from xwindgen.models.parts.calendar import CALENDAR_FEATURES
from xwindgen.models.parts.declaring import Dim, Stored, stored
from xwindgen.records.clock import Clock

WARMUP = (100, 50_000)  # the fewest and the most steps
AIM_COUNT = 5
LEVELS_OF_STATE = 3
SURGE_TERMS = 3  # format 4 has two
WEIGHT_UNIT = 1 / 40  # of the logarithm of a block's weight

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
PIECE = Dim("piece")
POSITION = Dim("library_step")
PATTERN = Dim("annual_pattern")
WINDINESS = Dim("windiness")
FORM = [Dim(name, lambda n: 1 + n["leading_mode"]) for name in ("form_term", "other_form_term")]


def _require_warmup(steps: np.ndarray) -> None:
    whole_number("'warmup'", steps.item(), *WARMUP)


def _require_surge_terms(gains: np.ndarray) -> None:
    whole_number("the length of 'surge_gain'", len(gains), 2, SURGE_TERMS)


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
    windiness_form: np.ndarray | None = stored(
        "quadratic form of 1 and the leading modes",
        WINDINESS,
        *FORM,
        since=3,
    )
    surge_form: np.ndarray | None = stored("the form that surges follow", *FORM, since=4)
    surge_rate: np.ndarray | None = stored(
        "weight of the newest step in the mean that they depart from", since=4
    )
    surge_gain: np.ndarray | None = stored(
        "factor on them per unit of that mean's windiness, of their own, and in its storms",
        Dim("surge_term", least=2),
        check=_require_surge_terms,
        since=4,
    )
    warmup: np.ndarray = stored("steps simulated before a run starts", check=_require_warmup)
    regime_share: np.ndarray = stored("share of the record", REGIME)

    @property
    def departures(self) -> bool:
        """Whether they are of departures from what covariates foretell."""
        return self.covariate_tilt is not None

    @property
    def leading(self) -> int:
        return len(self.mode_bound)

    @property
    def order(self) -> int:
        return (self.coefficients.shape[1] - 1) // self.leading - len(self.memory_rate)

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
        return Harmonics(*self.harmonics.tolist()).along(clock, steps)


@dataclass(frozen=True, kw_only=True)
class Loadings(Stored):
    """From the modes to each site's normal scores."""

    per_site = True
    loadings: np.ndarray = stored("score per unit of each mode", COMPONENT, MODE)
    residual_spread: np.ndarray = stored("spread of the score beyond the modes", COMPONENT)
    residual_memory: np.ndarray = stored("its autocorrelation over one step", COMPONENT)
    windiness_pattern: np.ndarray | None = stored(
        "log factor on a vector's speed per unit of each windiness", WINDINESS, since=3
    )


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


@dataclass(frozen=True, kw_only=True)
class Library(Stored):
    """Pieces of the record, laid end to end, as the shocks and regimes of the leading modes."""

    piece_step: np.ndarray = stored("number of each piece's first step in the record", PIECE)
    piece_length: np.ndarray = stored("its length", PIECE)
    piece_season: np.ndarray = stored("share of the year that has passed at its start", PIECE)
    library_shocks: np.ndarray = stored("coded, whitened innovations", LEADING, POSITION)
    shock_scale: np.ndarray = stored("their largest magnitude", LEADING)
    library_state: np.ndarray = stored(
        "3 times the likeliest regime, plus the tercile of the first mode", POSITION
    )
    block_weight: np.ndarray = stored(
        "coded log weight of the blocks that start in each day's worth of steps", Dim("library_day")
    )
    day_steps: np.ndarray = stored("steps after which the time of day repeats")
    block_steps: np.ndarray = stored("steps that are taken from the library in a row")
    fade_steps: np.ndarray = stored("steps over which one block gives way to the next")
    stride_steps: np.ndarray = stored("steps between the knots of the slow texture")
    slow_knots: np.ndarray = stored("half the knots in a stretch of the slow texture")

    @classmethod
    def empty(cls, leading: int) -> Self:
        none, one = np.zeros(0, np.int64), np.array(1)
        return cls(
            piece_step=none,
            piece_length=none,
            piece_season=np.zeros(0),
            library_shocks=np.zeros((leading, 0), np.int8),
            shock_scale=np.zeros(leading, np.float32),
            library_state=np.zeros(0, np.int8),
            block_weight=np.zeros(0, np.int8),
            day_steps=one,
            block_steps=one,
            fade_steps=one,
            stride_steps=one,
            slow_knots=one,
        )

    def require_room(self, sizes: Mapping[str, int]) -> None:
        """Raise ValueError unless every position that `sampling` can give lies in the arrays."""
        total, lengths = sizes["library_step"], self.piece_length
        scales = self.day_steps, self.block_steps, self.stride_steps, self.slow_knots
        day, block, stride, knots = (
            whole_number("A time scale", s.item(), 1, 2**20) for s in scales
        )
        fade = whole_number("'fade_steps'", self.fade_steps.item(), 0, block)
        whole = all(a.dtype.kind == "i" for a in (lengths, self.piece_step, self.library_state))
        if not whole or lengths.sum() != total or (lengths % stride).any() or (lengths < 1).any():
            raise ValueError("its pieces do not add up to its library")
        if total and lengths.max() < max(2 * day + block + fade, 2 * knots * stride):
            raise ValueError("its pieces are too short for its blocks")
        if not np.isin(self.library_state // LEVELS_OF_STATE, np.arange(sizes["regime"])).all():
            raise ValueError("'library_state' holds regimes that the model lacks")
        textured = total * bool(sizes["fast_step"] or sizes["slow_step"])
        require_sizes(sizes, fast_step=textured, slow_step=textured // stride)
        require_sizes(sizes, library_day=-(-total // day))


@dataclass(frozen=True, kw_only=True)
class Texture(Stored):
    """What the leading modes leave of each site's scores in the pieces, if anything."""

    per_site = True
    fast_texture: np.ndarray = stored("coded fast part of the scores", COMPONENT, Dim("fast_step"))
    fast_scale: np.ndarray = stored("its largest magnitude", COMPONENT)
    slow_texture: np.ndarray = stored("coded slow part of the scores", COMPONENT, Dim("slow_step"))
    slow_scale: np.ndarray = stored("its largest magnitude", COMPONENT)


@dataclass(frozen=True, kw_only=True)
class Swings(Stored):
    """How each site's years differ."""

    per_site = True
    swing_pattern: np.ndarray = stored(
        "log factor on a vector's speed, or shift of a scalar, per unit of each swing", PATTERN
    )
    record_shift: np.ndarray = stored("change of the mean speed by a trend or a break, or 0")
    record_break: np.ndarray = stored("year of that break, or 0")


@dataclass(frozen=True, kw_only=True)
class Checks(Stored):
    """How the fit went."""

    damping: np.ndarray = stored("factor that made the dynamics stable, or 1")
    miss: np.ndarray = stored(
        "relative error in each aim of the tuning, if sure", Dim("aim", AIM_COUNT)
    )
    shifted_sites: np.ndarray = stored("sites with a trend, and with a break", Dim("shift", 2))
    swing_share: np.ndarray = stored("share of the annual means' variance", PATTERN)


@dataclass(frozen=True)
class Process(Weighed):
    """All that the simulation of the shared weather needs."""

    dynamics: Dynamics
    library: Library | None = None
    swing_share: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def read(cls, shared: Arrays) -> Self:
        library, checks = Library.read_any(shared), Checks.read_any(shared)
        held = library if library and library.library_state.size else None
        return cls(Dynamics.read(shared), held, checks.swing_share if checks else np.zeros(0))


FORMAT_1: tuple[type[Stored], ...] = (Loadings, Cycles, Finish, Projection, Findings, Dynamics)
RECORDS = (*FORMAT_1, Library, Texture, Swings, Checks)
