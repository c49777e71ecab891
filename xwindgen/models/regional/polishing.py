"""Give each site of a small field its own ramps, turns and ties to the other sites.

`tuning` sets gains that all sites share, which leaves each one off in a way of its own: a sea
breeze or a valley makes other ramps of the same texture. So every site is simulated, and its
`site_dials` are set by Gauss-Newton steps towards its `site_aims`. A large field cannot afford
those runs.

A tie has two ends, so the probes are polished first, all together. That also shows the setting
that sites have in common. Each site is then polished apart, against those probes.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from xwindgen.blocks import Weighed
from xwindgen.kernels.lookup import look_up
from xwindgen.margins.quantiles import speed_knots, tabulate
from xwindgen.margins.vectors import magnitude
from xwindgen.margins.years import Months
from xwindgen.models.regional import rehearsal, swings
from xwindgen.models.regional.rendering import Scoring, Sites
from xwindgen.models.regional.scores import Scored
from xwindgen.models.regional.site_aims import SAME, Measured, measure, tied_series
from xwindgen.models.regional.site_dials import SiteDials
from xwindgen.models.regional.sites import Decomposed, Mapper
from xwindgen.models.regional.stability import Settled

_RUN_VALUES, _MOST_MEMBERS = 40_000_000, 24  # sites times steps
_ROUNDS, _LIMIT = 2, 4  # Gauss-Newton steps for each site, and how far a dial may be turned
_COMMON = 1.5  # a site's dial moves by 1 to gain one tolerance, and the common setting this far
_EACH_END = 0.4  # of what a tie between probes lacks, as both ends move in every round


@dataclass(frozen=True)
class Polisher(Weighed):
    """The polished probes, against which any sites can be polished.

    Attributes
    ----------
    common : (dial,)
    dials : (probe, dial)
    actual, simulated
        The probes' `tied_series` in the record, and in each member of a trial run.
    """

    settled: Settled
    record: Decomposed
    common: np.ndarray
    dials: np.ndarray
    actual: np.ndarray
    simulated: list[np.ndarray]

    @classmethod
    def of(
        cls, probes: Scored, scoring: Scoring, mapped: Mapper, settled: Settled, record: Decomposed
    ) -> Self:
        assert settled.pieces
        dials, sites = SiteDials(scoring, probes.values, record, settled.pieces), mapped(scoring)
        actual = tied_series(_steady(probes, record), record.course.record.steps)
        unturned = np.zeros((len(probes.ids), dials.count))
        rough = cls(settled, record, unturned[0], unturned, actual, [])._beside(probes, sites)
        slopes = rough._slopes(probes, sites, dials, unturned)
        own, common = _together(rough._errors(probes, sites), slopes)
        return replace(rough, common=common, dials=own)._beside(probes, mapped(dials.turned(own)))

    def polish(self, scored: Scored, scoring: Scoring, mapped: Mapper) -> Scoring:
        """What a `scoring` should be, to bring its sites nearest to their record."""
        assert self.settled.pieces
        dials = SiteDials(scoring, scored.values, self.record, self.settled.pieces)
        series = tied_series(_steady(scored, self.record), self.record.course.record.steps)
        # Close neighbours must start alike, as their tie is far from linear in the dials.
        ties = series[0] @ self.actual[0].T
        closest = ties.max(1, keepdims=True).clip(0)
        own = self.common + closest**2 * (self.dials[ties.argmax(1)] - self.common)
        slopes = None
        for _ in range(_ROUNDS):
            sites = mapped(dials.turned(own))
            slopes = slopes or self._slopes(scored, sites, dials, own)
            errors = self._errors(scored, sites)
            errors.ties[closest[:, 0] >= SAME] *= _EACH_END
            curvature, pull = _normal_equations(errors, slopes)
            pull += self.common - own
            step = np.linalg.solve(curvature + np.eye(dials.count), pull[..., None])[..., 0]
            own = (own + step).clip(-_LIMIT, _LIMIT)
        return dials.turned(own)

    def _beside(self, probes: Scored, sites: Sites) -> Self:
        """With the trial run of the `probes` as these `sites`."""
        course, gaps = self.record.course, _gaps(probes)
        steps = course.record.steps
        count = np.clip(_RUN_VALUES // (self.record.covered.sites * len(steps)), 1, _MOST_MEMBERS)
        runs = rehearsal.speeds(sites, self.settled.process, course, int(count))
        return replace(self, simulated=[tied_series(speed + gaps, steps) for _, speed in runs])

    def _errors(self, scored: Scored, sites: Sites) -> Measured:
        """What the `sites` lack of their record."""
        members = rehearsal.members(self.settled.process, self.record.course, len(self.simulated))
        gaps, reached = _gaps(scored)[:, None], []
        for member, probes in zip(members, self.simulated, strict=True):
            values = member.render(sites) + gaps
            reached.append(self._measure(magnitude(values), values, probes))
        wanted = self._measure(_steady(scored, self.record), scored.values, self.actual)
        return wanted.less(Measured(*(np.mean(same, 0) for same in zip(*reached, strict=True))))

    def _slopes(self, scored: Scored, sites: Sites, dials: SiteDials, own: np.ndarray) -> Measured:
        """Along a last axis of the `dials`, which `sites` have at `own`. One member shows them."""
        member = next(rehearsal.members(self.settled.process, self.record.course, 1))
        gaps = _gaps(scored)[:, None]

        def turned(by: np.ndarray) -> Measured:
            values = member.render(replace(sites, scoring=dials.turned(own + by))) + gaps
            speed = magnitude(values)  # new maps would bring its distribution back
            speed = look_up(speed, *tabulate(*speed_knots(speed, scored.values)))
            return self._measure(speed, values, self.simulated[0])

        (low, high), unturned = dials.tried, turned(np.zeros(dials.count))
        changes = [
            turned(up * dial).less(turned(down * dial) if down else unturned)
            for down, up, dial in zip(low, high, np.eye(dials.count), strict=True)
        ]
        return Measured(*(np.stack(same, -1) / (high - low) for same in zip(*changes, strict=True)))

    def _measure(self, speed: np.ndarray, values: np.ndarray, probes: np.ndarray) -> Measured:
        assert self.settled.pieces
        steps = self.record.course.record.steps
        return measure(speed, values, probes, steps, self.settled.pieces.fast)


def _normal_equations(errors: Measured, slopes: Measured) -> tuple[np.ndarray, np.ndarray]:
    """Of each site's least squares: the matrix (site, dial, dial) and right side (site, dial)."""
    sites, _, dials = slopes.own.shape
    design = np.hstack([slopes.own, slopes.ties.reshape(sites, -1, dials)])
    misses = np.hstack([errors.own, errors.ties.reshape(sites, -1)])
    return design.mT @ design, np.einsum("sad,sa->sd", design, misses)


def _together(errors: Measured, slopes: Measured) -> tuple[np.ndarray, np.ndarray]:
    """The dials (probe, dial) of the probes, whose ties are to each other, and the common ones."""
    curvature, pull = _normal_equations(errors, slopes)
    count, dials = pull.shape
    both_ends = np.einsum("ijkd,jike->idje", slopes.ties, slopes.ties).reshape(pull.size, -1)
    # This prior is that of a common setting plus one for each probe, with the first summed out.
    pooling = 1 / (count + _COMMON**-2)
    prior = np.kron(np.eye(count) - pooling, np.eye(dials))
    own = np.linalg.solve(block_diag(*curvature) + both_ends + prior, pull.ravel())
    own = own.reshape(pull.shape).clip(-_LIMIT, _LIMIT)
    return own, pooling * own.sum(0)


def _steady(scored: Scored, record: Decomposed) -> np.ndarray:
    period = record.course.record
    return swings.steady_speed(scored, Months(period.clock, period.steps), record.covered.sites)


def _gaps(scored: Scored) -> np.ndarray:
    """Added to a member, this gives it the record's gaps."""
    return np.where(scored.observed, np.float32(0), np.float32(np.nan))
