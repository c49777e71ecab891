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
_SURGE_REACH = np.array([0.5, 0.25, 0.5])
_STORMINESS_VARIANCE = np.array([0.04, 0.02])  # of log speed, with the slow and fast dials at 1
_MOST_WINDINESS = 0.5  # as a share of what the record's speed does with it


class Turns(NamedTuple):
    """An array for each kind of dial. At 0 they leave the fitted model as it is."""

    filters: np.ndarray
    scales: np.ndarray
    fast: np.ndarray
    surges: np.ndarray
    storminess: np.ndarray
    windiness: np.ndarray

    def times(self, dials: np.ndarray) -> Self:
        """Taken as each dial's reach, and multiplied by the `dials` that have any."""
        turned = np.concatenate(self)
        turned[turned > 0] *= dials
        return type(self)(*np.split(turned, np.cumsum([*map(len, self)])[:-1]))

    @property
    def lowest(self) -> np.ndarray:
        """Of the dials that have a reach. A random factor cannot be taken away."""
        lowest = [0 if kind in ("storminess", "windiness") else -LIMIT for kind in self._fields]
        return np.repeat(lowest, [np.count_nonzero(reach) for reach in self]).astype(float)


class Settings(NamedTuple):
    """The gains of the filters, three spatial scales, fast texture and surges, and the factors."""

    filter_gain: np.ndarray
    scale_gain: np.ndarray
    fast_gain: float
    surge_gain: np.ndarray
    storminess: np.ndarray
    windiness: float

    @classmethod
    def of(cls, turns: Turns) -> Self:
        return cls(
            filter_gain=np.exp(turns.filters),
            scale_gain=np.exp(np.append(0, turns.scales)),
            fast_gain=np.exp(turns.fast).item(),
            surge_gain=turns.surges,
            storminess=np.sqrt(_STORMINESS_VARIANCE * turns.storminess),
            windiness=_MOST_WINDINESS * turns.windiness.item(),
        )


class Dials(NamedTuple):
    """Which kinds a model has."""

    gaussian: bool
    fast: bool
    surges: bool
    storminess: bool

    @property
    def skew(self) -> bool:
        """The surges' second gain. A texture has its `fronts` steepened instead, site by site."""
        return self.surges and not self.fast

    @property
    def windiness(self) -> bool:
        return self.fast and self.storminess

    def reach(self, filters: np.ndarray) -> Turns:
        """How far each dial turns its setting, given the `filters` in use."""
        # With a library the filters have less to mend, and would otherwise follow chance.
        return Turns(
            filters=filters * (1.0 if self.gaussian else _LIBRARY_REACH),
            scales=np.full(2, self.gaussian, float),
            fast=np.array([self.fast * _LIBRARY_REACH]),
            surges=_SURGE_REACH * [self.surges, self.skew, self.surges],
            storminess=np.array([self.storminess, self.storminess and self.gaussian], float),
            windiness=np.array([self.windiness], float),
        )
