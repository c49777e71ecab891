"""The plan of a regional fit, from a record's tiles to the arrays that a model stores."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import getitem
from typing import Any

import numpy as np

from xwindgen.blocks import Arrays, Deferred, Period, Tile, Tiles
from xwindgen.margins.cycles import Harmonics
from xwindgen.margins.tails import Peaks, Storms, Tails
from xwindgen.margins.vectors import magnitude
from xwindgen.margins.years import Months
from xwindgen.models.parts import modes
from xwindgen.models.parts.choices import Labels
from xwindgen.models.regional import decoding, pieces, polishing, rehearsal, swings, trial, tuning
from xwindgen.models.regional.balancing import balance
from xwindgen.models.regional.dynamics import Estimated, fit_dynamics
from xwindgen.models.regional.novelty import choose_blocks
from xwindgen.models.regional.options import Regional
from xwindgen.models.regional.parameters import Checks, Library, Swings
from xwindgen.models.regional.probes import Probes
from xwindgen.models.regional.scores import Scored, score
from xwindgen.models.regional.sites import Decomposed, fit_sites, mapper, regress
from xwindgen.models.regional.stability import Settled, stabilise
from xwindgen.records.clock import Clock, to_runs

_MODES_WITH_LIBRARY = 64  # more than may lead, so that the leading ones are found well
_SPARE_BYTES = 2000  # for the shared parameters that come after the pieces are chosen


@dataclass(frozen=True)
class Fit:
    """The likelihood leaves out at least `skipped` steps after each gap.

    Of several vectors or scalars, the `lead` one numbers the regimes and tunes what all share.
    """

    clock: Clock
    options: Regional
    labels: Labels | None
    skipped: int
    inputs: Arrays
    lead: int

    def plan(self, parts: Sequence[Tiles], steps: Deferred) -> tuple[list[Tiles], Deferred]:
        once, lead = parts[0].once, self.lead
        basis, tiles = once(self._basis, steps), parts[0].chain(parts[1:])
        count = tiles.sum(_count_sites)
        together = parts[0].gather(parts[1:])
        together = together.map(score, basis, steps, once(self._months, steps), count)
        by_part = [together.map(getitem, part) for part in range(len(parts))]
        scored = by_part[0].chain(by_part[1:])
        tallies = [part.sum(modes.tally) for part in by_part]
        covered = once(modes.coverage, tallies.pop(lead), tiles.sum(_idle), count, *tallies)
        most = _MODES_WITH_LIBRARY if self.options.resample else modes.MAX_MODES
        mixture = once(modes.mixtures, scored.sum(modes.inner_products, covered), covered, most)
        found = once(modes.principal, scored.sum(modes.project, covered, mixture))
        record = once(self._decomposed, found, covered, steps, basis)
        settings = self.clock, self.options, self.labels, self.skipped, self.inputs
        estimated = once(fit_dynamics, found, covered, steps, *settings)
        probes = [part.sum(Probes.of_tile) for part in by_part]
        settled = once(self._settle, estimated, probes[lead], record)
        all_years = once(_years, lead, record, settled, *probes)
        years = [once(getitem, all_years, part) for part in range(len(parts))]
        tuned = once(_tune, settled, years[lead], probes[lead], record)
        draws, storms = once(_trial, tuned, record), once(self._storms, steps)
        per_site, swung = [], []
        for part, own, some in zip(by_part, years, probes, strict=True):
            tails = once(_tails, some, own, record, tuned, draws, storms, part.sum(_tally, storms))
            swung.append(part.map(_swings, own, record))
            common = record, tuned, draws, tails
            polisher = once(_polisher, some, own, *common)
            per_site.append(part.zip(swung[-1]).map(_sites, mixture, polisher, *common))
        shifted = swung[0].chain(swung[1:]).sum(_count_shifts)
        return per_site, once(_shared, tuned, estimated, shifted)

    def _basis(self, steps: np.ndarray) -> np.ndarray:
        return Harmonics.supported_by(self.clock, steps).basis(self.clock.phase(steps))

    def _months(self, steps: np.ndarray) -> Months | None:
        return None if "covariate_modes" in self.inputs else Months(self.clock, steps)

    def _storms(self, steps: np.ndarray) -> Storms:
        return Storms.of(self.clock, len(steps))

    def _decomposed(
        self, found: modes.Modes, covered: modes.Coverage, steps: np.ndarray, basis: np.ndarray
    ) -> Decomposed:
        course = trial.Course(Period(self.clock, steps, None), basis, self.inputs)
        return Decomposed(found, covered, course)

    def _settle(self, estimated: Estimated, probes: Probes, record: Decomposed) -> Settled:
        chosen, steps = None, record.course.record.steps
        if self.options.resample:
            stored = estimated.dynamics.arrays() | estimated.findings.arrays()
            size = sum(array.nbytes for array in stored.values()) + _SPARE_BYTES
            size += 16 * len(to_runs(steps))
            settings = steps, self.clock, estimated.dynamics.leading, size
            chosen = pieces.choose(record.modes, record.covered, probes, *settings)
        stable = stabilise(estimated, chosen, record.course)
        return choose_blocks(stable, probes.distinct()[0], record)


def _count_sites(tile: Tile) -> int:
    return len(tile.ids)


def _idle(tile: Tile) -> np.ndarray | float:
    return tile.idle


def _years(lead: int, record: Decomposed, settled: Settled, *probes: Probes) -> list[swings.Years]:
    return swings.fit_years([some.distinct()[0] for some in probes], lead, record, settled)


def _swings(scored: Scored, years: swings.Years, record: Decomposed) -> Swings:
    return swings.fit_swings(scored, years, record.course)


def _tune(
    settled: Settled, years: swings.Years, probes: Probes, record: Decomposed
) -> tuning.Tuned:
    scored, settled = probes.distinct()[0], swings.with_years(settled, years)
    pattern = _swings(scored, years, record).swing_pattern
    tuned = tuning.tune(settled, years, probes, record)
    return replace(tuned, settled=balance(tuned.settled, scored, pattern, record))


def _trial(tuned: tuning.Tuned, record: Decomposed) -> trial.Trial:
    return trial.run_trial(tuned.settled.process, record.course, record.covered.sites)


def _tally(scored: Scored, storms: Storms) -> np.ndarray:
    return Peaks.of(magnitude(scored.values), storms).tally()


def _tails(
    probes: Probes, years: swings.Years, record: Decomposed, tuned: tuning.Tuned, *rest: Any
) -> Tails | None:
    scored = probes.distinct()[0]
    pattern = _swings(scored, years, record).swing_pattern
    return rehearsal.fit_tails(scored, pattern, record, tuned.settled, *rest)


def _polisher(
    probes: Probes, years: swings.Years, record: Decomposed, tuned: tuning.Tuned, *rest: Any
) -> polishing.Polisher | None:
    if not (record.thorough and tuned.settled.dials(1).fast):
        return None
    scored = probes.distinct()[0]
    pattern = _swings(scored, years, record).swing_pattern
    scoring = regress(scored, record, tuned.settled)
    mapped = mapper(scored, pattern, record, tuned.settled, *rest)
    return polishing.Polisher.of(scored, scoring, mapped, tuned.settled, record)


def _sites(
    tile: tuple[Scored, Swings],
    mixture: np.ndarray,
    polisher: polishing.Polisher | None,
    record: Decomposed,
    tuned: tuning.Tuned,
    draws: trial.Trial,
    tails: Tails | None,
) -> Arrays:
    (scored, swung), leading = tile, tuned.settled.process.dynamics.leading
    forward = decoding.forward_maps(scored, record.covered, mixture, record.modes, leading)
    polish = polisher.polish if polisher else None
    sites = fit_sites(scored, swung.swing_pattern, record, tuned.settled, draws, tails, polish)
    return sites | swung.arrays() | forward.arrays()


def _count_shifts(swung: Swings) -> np.ndarray:
    breaks = np.count_nonzero(swung.record_break)
    return np.array([np.count_nonzero(swung.record_shift) - breaks, breaks])


def _shared(tuned: tuning.Tuned, estimated: Estimated, shifted: np.ndarray) -> Arrays:
    process, findings = tuned.settled.process, estimated.findings
    checks = Checks(
        damping=np.array(tuned.settled.damping),
        miss=tuned.miss,
        shifted_sites=shifted,
        swing_share=process.swing_share,
    )
    library = process.library or Library.empty(process.dynamics.leading)
    records = process.dynamics, library, findings, checks
    arrays = {name: array for record in records for name, array in record.arrays().items()}
    return arrays | {"mode_share": findings.mode_share[: len(tuned.settled.mode_gain)]}
