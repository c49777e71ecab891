"""Give each site of a small field its own ramps, turns and ties to the other sites.

`tuning` sets gains that all sites share, which leaves each one off in a way of its own: a sea
breeze or a valley makes other ramps of the same texture. So every site is simulated, and its
`site_dials` are set by one Gauss-Newton step. A large field cannot afford those runs.

Sites are polished apart. Their ties are their correlations with patterns of the probes' speed.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xwindgen.blocks import Weighed
from xwindgen.kernels.variogram import variogram
from xwindgen.margins.vectors import magnitude
from xwindgen.margins.years import Months, finite_mean
from xwindgen.models.regional import rehearsal, swings
from xwindgen.models.regional.ramps import ramps_of, skewness
from xwindgen.models.regional.rendering import Scoring, Sites
from xwindgen.models.regional.scores import Scored
from xwindgen.models.regional.site_dials import SiteDials
from xwindgen.models.regional.sites import Decomposed
from xwindgen.models.regional.stability import Settled

_RUN_VALUES, _MOST_MEMBERS = 40_000_000, 24  # sites times steps
_PATTERNS = 3
_LONGEST_LAG = 8  # in fast spans; the texture has little say beyond it
_TRIED, _LIMIT = 0.3, 2  # how far a dial is turned to find its slopes, and at most


@dataclass(frozen=True)
class Polisher(Weighed):
    """The patterns' series (pattern, time) in the `actual` record and each `simulated` member."""

    settled: Settled
    record: Decomposed
    actual: np.ndarray
    simulated: np.ndarray

    @classmethod
    def of(cls, probes: Scored, fitted: Sites, settled: Settled, record: Decomposed) -> Self:
        speed, gaps = _standard(_steady(probes, record)), _gaps(probes)
        steps = speed.shape[1]
        power, patterns = np.linalg.eigh(speed @ speed.T / steps)
        kept = np.flatnonzero(power > 1e-3)[::-1][:_PATTERNS]
        weights = (patterns[:, kept] / np.sqrt(power[kept])).T
        count = int(np.clip(_RUN_VALUES // (record.covered.sites * steps), 1, _MOST_MEMBERS))
        runs = rehearsal.speeds(fitted, settled.process, record.course, count)
        simulated = np.stack([weights @ _standard(made + gaps) for _, made in runs])
        return cls(settled, record, weights @ speed, simulated)

    def polish(self, scored: Scored, sites: Sites) -> Scoring:
        """The scoring of `sites` that brings them nearest to their record. It needs new maps."""
        assert self.settled.pieces
        dials = SiteDials(sites.scoring, scored.values, self.record, self.settled.pieces)
        gaps = _gaps(scored)[:, None]

        def measured(member: rehearsal.Member, scoring: Scoring, series: np.ndarray) -> np.ndarray:
            values = member.render(replace(sites, scoring=scoring)) + gaps
            return self._measure(magnitude(values), values, series)[0]

        members = rehearsal.members(self.settled.process, self.record.course, len(self.simulated))
        first, found = next(members), []
        base = measured(first, sites.scoring, self.simulated[0])
        for tried in _TRIED * np.eye(dials.count)[:, None]:
            found.append(measured(first, dials.turned(tried), self.simulated[0]) - base)
        others = zip(members, self.simulated[1:], strict=True)
        reached = np.mean([base, *(measured(m, sites.scoring, series) for m, series in others)], 0)
        wanted, tolerance = self._measure(_steady(scored, self.record), scored.values, self._aimed)
        slopes = np.nan_to_num(np.stack(found, -1) / (_TRIED * tolerance[:, None]))
        errors = np.nan_to_num((wanted - reached) / tolerance)[..., None]
        # A dial moves by 1 to gain one tolerance.
        step = np.linalg.solve(slopes.mT @ slopes + np.eye(dials.count), slopes.mT @ errors)
        return dials.turned(step[..., 0].clip(-_LIMIT, _LIMIT))

    @property
    def _aimed(self) -> np.ndarray:
        """The probes are polished too, which closes half of the gap in the patterns' covariance."""
        covariance = (self.simulated @ self.simulated.mT).mean(0) / self.actual.shape[1]
        return (self.actual + covariance @ self.actual) / 2

    def _measure(
        self, speed: np.ndarray, values: np.ndarray, patterns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Statistics (site, kind) that no scale of speed changes, and how far each may lie off."""
        assert self.settled.pieces
        steps = self.record.course.record.steps
        lags = 2 ** np.arange(int(np.log2(_LONGEST_LAG * self.settled.pieces.fast)) + 1)
        changes, unsure = variogram(speed, steps, lags), len(steps) ** -0.5
        parts = [
            (np.log(np.where(changes > 0, changes, np.nan)), np.hypot(0.015, lags**0.5 * unsure)),
            (_standard(speed) @ patterns.T / len(steps), np.full(len(patterns), 1.6 * unsure)),
            (skewness(ramps_of(speed, steps))[:, None], [10 * unsure]),
        ]
        if values.shape[1] == 2:
            parts.append((_anticlockwise(values, steps)[:, None], [unsure]))
        statistics, tolerances = zip(*parts, strict=True)
        return np.hstack(statistics), np.concatenate(tolerances)


def _anticlockwise(vectors: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The share of the turns that are, less the share of the others."""
    u, v = vectors.swapaxes(0, 1)
    turns = np.sign(u[:, :-1] * v[:, 1:] - v[:, :-1] * u[:, 1:])[:, np.diff(steps) == 1]
    return finite_mean(turns, 1) / (finite_mean(np.abs(turns), 1) + 1e-9)


def _steady(scored: Scored, record: Decomposed) -> np.ndarray:
    period = record.course.record
    return swings.steady_speed(scored, Months(period.clock, period.steps), record.covered.sites)


def _gaps(scored: Scored) -> np.ndarray:
    """Added to a member, this gives it the record's gaps."""
    return np.where(scored.observed, np.float32(0), np.float32(np.nan))


def _standard(speed: np.ndarray) -> np.ndarray:
    """With zeros in the gaps, and a mean square of 1."""
    anomalies = np.nan_to_num(speed - finite_mean(speed, 1)[:, None].astype(np.float32))
    squares = np.vecdot(anomalies, anomalies) / speed.shape[1]
    return anomalies / (np.sqrt(squares)[:, None] + np.float32(1e-20))
