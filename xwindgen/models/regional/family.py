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
from xwindgen.models.parts.declaring import Stored
from xwindgen.models.parts.forcing import COVARIATE_TILT
from xwindgen.models.parts.kriging.patch import Kriging
from xwindgen.models.parts.recent import read_recent
from xwindgen.models.regional import (
    decoding,
    rendering,
    residuals,
    simulation,
    starting,
)
from xwindgen.models.regional.concerns import concerns
from xwindgen.models.regional.dynamics import leading_count
from xwindgen.models.regional.fitting import Fit
from xwindgen.models.regional.options import Regional
from xwindgen.models.regional.parameters import (
    FORMAT_1,
    RECORDS,
    Checks,
    Dynamics,
    Findings,
    Library,
    Process,
)
from xwindgen.records.clock import Clock
from xwindgen.records.record import Record

_INITIAL_WINDOW = (64, 2048)  # the shortest and the longest


class RegionalFamily(Family[Regional]):
    name = "regional"
    options_type = Regional
    forms = ("components", "polar", "speed", "scalar", "joint")
    data_options = ("covariates",)
    selectable = ("regimes", "order")
    follows_regimes = True
    labels: Labels | None = None

    @classmethod
    def migrate_options(cls, options: dict[str, Any], version: int) -> dict[str, Any]:
        return options | {"resample": False} if version == 1 else options

    @property
    def _records(self) -> tuple[type[Stored], ...]:
        return FORMAT_1 if self.predates(2) else RECORDS

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        layouts = (record.layout(self.format_version) for record in self._records)
        layout = {name: parameter for own in layouts for name, parameter in own.items()}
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
        (sites,), shared = self.fit_together([tiles], steps)
        return sites, shared

    def fit_together(self, parts: Sequence[Tiles], steps: Deferred) -> tuple[list[Tiles], Deferred]:
        settings = self.clock, self.options, self.labels, self.skipped, self.inputs
        return Fit(*settings, self.quantity.lead).plan(parts, steps)

    def check(self, sizes: Mapping[str, int], shared: Arrays) -> None:
        require_sizes(sizes, cycle=2)
        called_for = {
            "order": self.options.order,
            "regimes": regime_count(self.options),
            "components": sizes["component"],
            "terms": Harmonics(*shared["harmonics"].tolist()).size,
        }
        for record in self._records:
            record.check({**sizes, **called_for}, shared, self.format_version)
        if library := Library.read_any(shared):
            library.require_room(sizes)
            if sizes["library_step"]:
                require_sizes(sizes, minor_mode=0)

    def drive(self, shared: Arrays, period: Period, noise: Noise, state: Any) -> tuple[Arrays, Any]:
        process = Process.read(shared)
        weather, state = simulation.simulate_shared(process, self.inputs, period, noise, state)
        basis = Harmonics(int(shared["harmonics"][0]), 0).along(period.clock, period.steps)
        first = state.anchor and state.anchor.sources
        return rendering.Driver.of(weather, process.dynamics, basis, first)._asdict(), state

    def render(
        self,
        sites: Arrays,
        shared: Arrays,
        period: Period,
        noises: Sequence[Noise],
        drivers: Sequence[Arrays],
        state: None,
    ) -> tuple[Sequence[np.ndarray], None]:
        typed, library = rendering.Sites.read(sites), Process.read(shared).library
        members = zip(noises, map(rendering.Driver.read, drivers), strict=True)
        return [rendering.render(typed, library, period, *member) for member in members], None

    @property
    def decoded(self) -> Mapping[str, Parameter]:
        return var.DECODED

    def decode(self, tiles: Tiles, shared: Arrays, steps: Deferred) -> tuple[Tiles, Deferred]:
        dynamics, findings = Dynamics.read(shared), Findings.read(shared)
        totals = tiles.sum(decoding.project, findings, self.clock, steps)
        settings = 1 + self.quantity.is_vector, self.inputs, self.clock
        return tiles, tiles.once(
            decoding.find_regimes, totals, dynamics, findings, *settings, steps
        )

    @property
    def residual_layout(self) -> Mapping[str, Parameter]:
        return residuals.MODE_RESIDUALS

    def one_step(self, tiles: Tiles, shared: Arrays, steps: Deferred) -> tuple[Tiles, Deferred]:
        dynamics, findings = Dynamics.read(shared), Findings.read(shared)
        totals = tiles.sum(decoding.project, findings, self.clock, steps)
        settings = dynamics, findings, self.clock
        return tiles, tiles.once(residuals.mode_residuals, totals, *settings, steps)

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
        process, known = Process.read(shared), starting.Known.read(shared)
        return int(known.step), [starting.state(process, known, clock, noise) for noise in noises]

    def start_sites(
        self, sites: Arrays, shared: Arrays, clock: Clock, noises: Sequence[Noise]
    ) -> tuple[Arrays, None]:
        known = starting.Known.read(shared)
        last = read_recent(self.quantity, sites, shared, clock, known.step[None])
        fitted = rendering.Sites.read(sites), Dynamics.read(shared), Findings.read(shared)
        return sites | starting.left_over(*fitted, known, last), None

    def concerns(self, shared: Arrays) -> list[str]:
        checks = Checks.read_any(shared)
        return concerns(checks) if checks else []

    def describe(self, sizes: Mapping[str, int], shared: Arrays) -> list[str]:
        dynamics, findings = Dynamics.read(shared), Findings.read(shared)
        leading = sizes["leading_mode"]
        lead = self.quantity.parts[self.quantity.lead]
        regimes = ", ".join(
            f"{share:.0%}" if np.isnan(mean) else f"{mean:.3g} {lead.units} ({share:.0%})"
            for mean, share in zip(findings.regime_mean, dynamics.regime_share, strict=True)
        )
        means = "" if np.isnan(findings.regime_mean).any() else "area mean and "
        if library := Process.read(shared).library:
            detail = (
                f"modes: {leading}, with shocks and detail from {sizes['library_step']:,} steps of "
                f"the record, in blocks of {library.block_steps}"
            )
        else:
            detail = (
                f"modes: {sizes['mode']}; the leading {leading} hold "
                f"{findings.mode_share[:leading].sum():.1%} of their variance"
            ) + "; the record is too short or too broken to resample" * self.options.resample
        return [
            detail,
            f"regimes, by {means}share of the time: {regimes}",
            f"log-likelihood {findings.log_likelihood:,.0f}, BIC {findings.bic:,.0f}"
            + ("" if findings.converged else " (EM stopped at its iteration limit)"),
        ]
