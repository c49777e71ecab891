"""The numbers that `tuning` sets, called dials: which ones a model has, and what they turn.

All have the gains of some temporal filters, and vectors the size of a slow random factor on the
speed, called storminess. A model that keeps pieces of the record (a library) has the record's own
scales and fast changes. Its further dials are the gains of its `surges` and, where it has a
texture, the fast part's gain and the size of the `windiness`. Any other model has the gains of
small and of smallest scales, and a fast storminess.
"""

from typing import NamedTuple, Self

import numpy as np

LIMIT = 1.0
_LIBRARY_REACH = 0.3
_SURGE_REACH, _SKEW_REACH = 0.5, 0.25
_STORMINESS_VARIANCE = np.array([0.04, 0.02])  # of log speed, with the slow and fast dials at 1
_MOST_WINDINESS = 0.5  # as a share of what the record's speed does with it


class Settings(NamedTuple):
    """The gains of the filters, three spatial scales, fast texture and surges, and the factors."""

    filter_gain: np.ndarray
    scale_gain: np.ndarray
    fast_gain: float
    surge_gain: np.ndarray
    storminess: np.ndarray
    windiness: float

    @classmethod
    def of(cls, turns: np.ndarray) -> Self:
        """`turns` are the dials times their `Dials.reach`."""
        filters, scales, (fast,), surges, storminess, (windiness,) = np.split(
            turns, [-8, -6, -5, -3, -1]
        )
        spreads = np.sqrt(_STORMINESS_VARIANCE * storminess)
        gains = np.exp(filters), np.exp(np.append(0, scales)), float(np.exp(fast)), surges
        return cls(*gains, spreads, _MOST_WINDINESS * float(windiness))


class Dials(NamedTuple):
    """Which kinds a model has."""

    gaussian: bool
    fast: bool
    surges: bool
    storminess: bool

    @classmethod
    def of(cls, library: bool, textured: bool, vector: bool, departures: bool) -> Self:
        """The speed of `departures` from what covariates foretell means nothing."""
        return cls(not library, textured and not departures, library and not departures, vector)

    @property
    def skew(self) -> bool:
        """The surges' second gain. A texture has its `fronts` steepened instead, site by site."""
        return self.surges and not self.fast

    @property
    def windiness(self) -> bool:
        return self.fast and self.storminess

    def reach(self, filters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far each dial turns its setting, and its lowest value, given the `filters` in use."""
        # With a library the filters have less to mend, and would otherwise follow chance.
        gains = [
            *(filters * (1 if self.gaussian else _LIBRARY_REACH)),
            *[self.gaussian] * 2,
            self.fast * _LIBRARY_REACH,
            self.surges * _SURGE_REACH,
            self.skew * _SKEW_REACH,
        ]
        factors = [self.storminess, self.storminess and self.gaussian, self.windiness]
        return np.array(gains + factors), np.repeat([-LIMIT, 0], [len(gains), len(factors)])
