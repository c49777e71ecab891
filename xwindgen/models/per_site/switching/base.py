"""What the three per-site switching models share."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from xwindgen.blocks import (
    Arrays,
    Deferred,
    Parameter,
    Tiles,
    join_sites,
    select_sites,
    site_parameter,
)
from xwindgen.kernels.noise import Noise, Stream
from xwindgen.margins.seasons import TRIAL_STEPS, calibrate, even_out
from xwindgen.models.base import Observed
from xwindgen.models.parts import var
from xwindgen.models.parts.calendar import Months
from xwindgen.models.parts.recent import Recent
from xwindgen.models.per_site.base import PerSiteFamily
from xwindgen.models.per_site.switching.layer import Layer, Series
from xwindgen.models.per_site.switching.options import MSAR, Polar, VonMises
from xwindgen.records.record import Record

SwitchingOptions = TypeVar("SwitchingOptions", bound=MSAR | VonMises | Polar)

_SCORES = {
    "log_likelihood": site_parameter((), "log-likelihood of the transformed record"),
    "bic": site_parameter((), "Bayesian information criterion"),
}


_TRIAL_SITES = 16  # at a time


@dataclass(frozen=True)
class _TrialDraws:
    """The same fixed noise at every site, so that calibration leaves a smooth field smooth."""

    rows: int

    def normal(self, channel: int) -> np.ndarray:
        return self._repeat(Noise(2**63, 0).normal, channel)

    def uniform(self, channel: int) -> np.ndarray:
        return self._repeat(Noise(2**63, 0).uniform, channel)

    def _repeat(self, draw: Callable[..., np.ndarray], channel: int) -> np.ndarray:
        return draw(Stream.CHANNEL + channel, np.arange(1), 0, TRIAL_STEPS).repeat(self.rows, 0)


class SwitchingFamily(PerSiteFamily[SwitchingOptions]):
    """A model made of layers, whose likelihoods multiply."""

    site_regimes: ClassVar[tuple[str, ...]] = ("regime",)
    selectable: ClassVar[tuple[str, ...]] = ("regimes", "order", "transitions")

    @property
    @abstractmethod
    def layers(self) -> Sequence[Layer]: ...

    @abstractmethod
    def series(self, sites: Arrays, values: np.ndarray, steps: np.ndarray) -> Sequence[Series]:
        """What each layer sees of a record (site, component, time), given any transform."""

    def layer_options(self, prefix: str = "") -> tuple[str, int, int, bool, Months, int]:
        regimes, order = (getattr(self.options, prefix + name) for name in ("regimes", "order"))
        steered = self.options.transitions == "direction"
        return prefix, regimes, order, steered, Months(self.options.season == "month"), self.skipped

    def bind(self, record: Record, data: Mapping[str, Any]) -> None:
        super().bind(record, data)
        self.layers[0].months.require_step(self.clock)

    @classmethod
    def comparable(cls, candidates: list[SwitchingOptions], steps: int) -> list[SwitchingOptions]:
        # The coupling has no part in the likelihood.
        return [replace(options, spatial="independent") for options in candidates]

    @property
    def lags(self) -> int:
        return max(layer.order for layer in self.layers)

    @property
    def dynamics_parameters(self) -> Mapping[str, Parameter]:
        return {k: v for layer in self.layers for k, v in layer.parameters.items()} | _SCORES

    @property
    def dynamics_min_steps(self) -> int:
        return max(layer.min_steps for layer in self.layers)

    def check_dynamics(self, sizes: Mapping[str, int]) -> None:
        for layer in self.layers:
            layer.check(sizes)

    def fit_dynamics(self, values: np.ndarray, steps: np.ndarray) -> Arrays:
        return self.fit_layers({}, values, steps)

    def fit_layers(self, sites: Arrays, values: np.ndarray, steps: np.ndarray) -> Arrays:
        """Add the layers' parameters and the scores to `sites`, which has any transform's."""
        pairs = zip(self.layers, self.series(sites, values, steps), strict=True)
        fits, outcomes = zip(*(layer.fit(series) for layer, series in pairs), strict=True)
        log_likelihood, bic, status = map(np.array, zip(*outcomes, strict=True))
        scores = {"log_likelihood": log_likelihood.sum(0), "bic": bic.sum(0)}
        fitted = {name: array for fit in fits for name, array in fit.items()}
        return sites | fitted | scores | {"status": status.max(0)}

    def calibrated(
        self, sites: Arrays, record: np.ndarray, steps: np.ndarray, advance: Callable[..., Any]
    ) -> Arrays:
        """`sites` with any speed map refitted. `advance` gives what the map will be applied to."""
        if self.options.season != "harmonic":
            return sites
        maps, trial_steps = [], steps[0] + np.arange(TRIAL_STEPS)
        for start in range(0, len(record), _TRIAL_SITES):
            batch = slice(start, start + _TRIAL_SITES)
            rows, draws = select_sites(sites, batch), _TrialDraws(len(record[batch]))
            trial = advance(rows, self.clock, trial_steps, draws, None)[0][:, : record.shape[1]]
            maps.append(calibrate(rows, trial, record[batch], self.clock, steps))
        return sites | join_sites(maps)

    def memory(self, sites: Arrays) -> np.ndarray:
        months = range(12 if self.options.season == "month" else 1)
        return np.max([one.memory(one.pick(sites, m)) for one in self.layers for m in months], 0)

    def recall(self, sites: Arrays, recent: Recent) -> Any:
        (series,) = self.series(sites, recent.values, recent.steps)
        return self.layers[0].recall(sites, series._replace(clock=recent.clock), 0)

    @property
    def decoded(self) -> Mapping[str, Parameter]:
        results = {"log_likelihood": _SCORES["log_likelihood"]}
        for name in self.site_regimes:
            label = name.replace("_", " ")
            results[name] = site_parameter(("time",), f"most probable {label}, or -1")
            results[f"{name}_probability"] = site_parameter(
                ("time", f"{name}_number"), f"probability of each {label}"
            )
        return results

    def decode(self, tiles: Tiles, shared: Arrays, steps: Deferred) -> tuple[Tiles, Deferred]:
        return tiles.map(self._decode_tile, steps), tiles.once(dict)

    def _decode_tile(self, observed: Observed, steps: np.ndarray) -> Arrays:
        sites, values = observed.sites, observed.tile.values
        if self.season.parameters:
            values = even_out(sites, values, self.clock, steps)
        results: Arrays = {}
        for layer, series in zip(self.layers, self.series(sites, values, steps), strict=True):
            log_likelihood, probability = layer.smooth(sites, series)
            total = results.get("log_likelihood", 0) + log_likelihood
            results |= var.decoded(probability, total, layer.prefix)
        return results

    def describe(self, sizes: Mapping[str, int], shared: Arrays) -> list[str]:
        count = sum(layer.count for layer in self.layers)
        each = " in each month" * self.layers[0].months.separate
        return [f"switching: {count} parameters at a site{each}"]
