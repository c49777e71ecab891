"""The regional model as the engine sees it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xwindgen.blocks import (
    Arrays,
    Deferred,
    Parameter,
    Period,
    Tiles,
    require_sizes,
)
from xwindgen.kernels.noise import Noise
from xwindgen.margins.cycles import Harmonics
from xwindgen.models.base import Family
from xwindgen.models.parts import modes, var
from xwindgen.models.parts.choices import Labels, regime_count, take_labels
from xwindgen.models.parts.forcing import COVARIATE_TILT
from xwindgen.models.parts.kriging.patch import Kriging
from xwindgen.models.parts.recent import read_recent
from xwindgen.models.regional import (
    decoding,
    rendering,
    scores,
    simulation,
    starting,
    trial,
    tuning,
)
from xwindgen.models.regional.dynamics import Estimated, fit_dynamics, leading_count
from xwindgen.models.regional.options import Regional
from xwindgen.models.regional.parameters import (
    RECORDS,
    Dynamics,
    Findings,
)
from xwindgen.models.regional.probes import Probes
from xwindgen.models.regional.sites import fit_sites
from xwindgen.records.clock import Clock
from xwindgen.records.record import Record

_INITIAL_WINDOW = (64, 2048)  # the shortest and the longest


class RegionalFamily(Family[Regional]):
    name = "regional"
    options_type = Regional
    forms = ("components", "polar", "speed", "scalar")
    renders_maps = True
    data_options = ("covariates",)
    selectable = ("regimes", "order")
    follows_regimes = True
    labels: Labels | None = None

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        layout = {name: p for record in RECORDS for name, p in record.layout().items()}
        return layout | (COVARIATE_TILT if self.has_covariates else {})

    @property
    def min_steps(self) -> int:
        return max(60, 10 * regime_count(self.options) * (self.options.order + 2))

    def bind(self, record: Record, data: Mapping[str, Any]) -> None:
        self.options, self.labels = take_labels(self.options, record)

    @classmethod
    def comparable(cls, candidates: list[Regional], steps: int) -> list[Regional]:
        """All take as many leading modes as the most demanding candidate can afford."""
        leading = min(leading_count(c, modes.MAX_MODES, steps) for c in candidates)
        return [replace(options, modes=leading) for options in candidates]

    def fit(self, tiles: Tiles, steps: Deferred) -> tuple[Tiles, Deferred]:
        basis = tiles.once(self._basis, steps)
        scored = tiles.map(scores.score, basis, steps)
        covered = tiles.once(modes.coverage, scored.sum(modes.tally))
        mixture = tiles.once(modes.mixtures, scored.sum(modes.inner_products, covered), covered)
        found = tiles.once(modes.principal, scored.sum(modes.project, covered, mixture))
        settings = self.clock, self.options, self.labels, self.skipped, self.inputs
        estimated = tiles.once(fit_dynamics, found, covered, steps, *settings)
        course = tiles.once(self._course, steps, basis)
        stable = tiles.once(trial.stabilise, estimated, course)
        tuned = tiles.once(tuning.tune, stable, scored.sum(Probes.of_tile), found, covered, course)
        draws = tiles.once(trial.run_trial, tuned, course)
        per_site = scored.map(_sites, mixture, found, covered, tuned, draws, course)
        return per_site, tiles.once(_shared, tuned, estimated)

    def _basis(self, steps: np.ndarray) -> np.ndarray:
        return Harmonics.supported_by(self.clock, steps).basis(self.clock.phase(steps))

    def _course(self, steps: np.ndarray, basis: np.ndarray) -> trial.Course:
        return trial.Course(Period(self.clock, steps, None), basis, self.inputs)

    def check(self, sizes: Mapping[str, int], shared: Arrays) -> None:
        require_sizes(sizes, cycle=2)
        called_for = {
            "order": self.options.order,
            "regimes": regime_count(self.options),
            "components": len(self.quantity.names),
            "terms": Harmonics(*shared["harmonics"].tolist()).size,
        }
        for record in RECORDS:
            record.check({**sizes, **called_for}, shared)

    def drive(self, shared: Arrays, period: Period, noise: Noise, state: Any) -> tuple[Arrays, Any]:
        dynamics = Dynamics.read(shared)
        weather, state = simulation.simulate_shared(dynamics, self.inputs, period, noise, state)
        storminess = simulation.blend(dynamics.storminess_spread, weather.storminess)
        basis = Findings.read(shared).basis(period.clock, period.steps)
        return rendering.Driver(weather.modes, storminess, weather.regime, basis)._asdict(), state

    def render(
        self,
        sites: Arrays,
        shared: Arrays,
        period: Period,
        noises: Sequence[Noise],
        drivers: Sequence[Arrays],
        state: None,
    ) -> tuple[Sequence[np.ndarray], None]:
        typed = rendering.Sites.read(sites)
        members = zip(noises, map(rendering.Driver.read, drivers), strict=True)
        return [rendering.render(typed, period, *member) for member in members], None

    @property
    def decoded(self) -> Mapping[str, Parameter]:
        return var.DECODED

    def decode(self, tiles: Tiles, shared: Arrays, steps: Deferred) -> tuple[Tiles, Deferred]:
        dynamics, findings = Dynamics.read(shared), Findings.read(shared)
        totals = tiles.sum(decoding.project, findings, self.clock, steps)
        settings = len(self.quantity.names), self.options.order, self.clock
        return tiles, tiles.once(
            decoding.find_regimes, totals, dynamics, findings, *settings, steps
        )

    def gap_filler(self) -> Kriging:
        return Kriging(self.quantity)

    def joint_sites(self, shared: Arrays) -> int:
        return int(Findings.read(shared).series_count) // len(self.quantity.names)

    def initial_window(self, shared: Arrays) -> int:
        return int(np.clip(Dynamics.read(shared).warmup, *_INITIAL_WINDOW))

    def assimilate(self, tiles: Tiles, shared: Arrays, clock: Clock) -> Deferred:
        total = tiles.sum(self._evidence, shared, clock)
        return tiles.once(starting.summary, total, int(shared["initial_steps"][-1]))

    def _evidence(self, sites: Arrays, shared: Arrays, clock: Clock) -> starting.Evidence:
        recent = self.recent(sites, shared, clock)
        return starting.evidence(rendering.Sites.read(sites), Findings.read(shared), recent)

    def start_shared(
        self, shared: Arrays, clock: Clock, noises: Sequence[Noise]
    ) -> tuple[int, list[Any]]:
        dynamics, known, order = (
            Dynamics.read(shared),
            starting.Known.read(shared),
            self.options.order,
        )
        return int(known.step), [starting.state(dynamics, known, order, clock, n) for n in noises]

    def start_sites(
        self, sites: Arrays, shared: Arrays, clock: Clock, noises: Sequence[Noise]
    ) -> tuple[Arrays, None]:
        known = starting.Known.read(shared)
        last = read_recent(self.quantity, sites, shared, clock, known.step[None])
        left = starting.left_over(rendering.Sites.read(sites), Findings.read(shared), known, last)
        return sites | left, None

    def describe(self, sizes: Mapping[str, int], shared: Arrays) -> list[str]:
        dynamics, findings = Dynamics.read(shared), Findings.read(shared)
        leading = sizes["leading_mode"]
        regimes = ", ".join(
            f"{mean:.3g} {self.quantity.units} ({share:.0%})"
            for mean, share in zip(findings.regime_mean, dynamics.regime_share, strict=True)
        )
        return [
            f"modes: {sizes['mode']}; the leading {leading} hold "
            f"{findings.mode_share[:leading].sum():.1%} of their variance",
            f"regimes, by area mean and share of the time: {regimes}",
            f"log-likelihood {findings.log_likelihood:,.0f}, BIC {findings.bic:,.0f}"
            + ("" if findings.converged else " (EM stopped at its iteration limit)"),
        ]


def _sites(
    scored: scores.Scored,
    mixture: np.ndarray,
    found: modes.Modes,
    covered: modes.Coverage,
    tuned: trial.Settled,
    draws: trial.Trial,
    course: trial.Course,
) -> Arrays:
    forward = decoding.forward_maps(scored, covered, mixture, found, tuned.dynamics.leading)
    return fit_sites(scored, found, covered, tuned, draws, course) | forward.arrays()


def _shared(tuned: trial.Settled, estimated: Estimated) -> Arrays:
    return tuned.dynamics.arrays() | estimated.findings.arrays()
