"""The least that a per-site model has to supply. The contract tests run it beside the real ones."""

from dataclasses import dataclass

import numpy as np

from xwindgen.blocks import site_parameter
from xwindgen.kernels.autoregression import second_order
from xwindgen.models.per_site.base import PerSiteFamily


@dataclass(frozen=True)
class Toy:
    season: str | None = "harmonic"
    spatial: str = "gaussian"


class ToyFamily(PerSiteFamily[Toy]):
    """A Gaussian AR(1). Its state is the last anomaly, and one more that it does not use."""

    name = "toy"
    options_type = Toy
    forms = ("speed", "scalar")
    dynamics_min_steps = 20

    @property
    def dynamics_parameters(self):
        return {name: site_parameter((), name) for name in ("level", "spread", "memory")}

    def fit_dynamics(self, values, steps):
        level, spread = np.nanmean(values[:, 0], 1), np.nanstd(values[:, 0], 1)
        anomalies = (values[:, 0] - level[:, None]) / spread[:, None]
        products = (anomalies[:, 1:] * anomalies[:, :-1])[:, np.diff(steps) == 1]
        return {"level": level, "spread": spread, "memory": np.nanmean(products, 1)}

    def check_dynamics(self, sizes):
        """Its parameters have no dimensions of their own."""

    def advance(self, rows, clock, steps, draws, state):
        level, spread, memory = (rows[name][:, None] for name in self.dynamics_parameters)
        lags, shocks = memory * [1.0, 0.0], draws.normal() * np.sqrt(1 - memory**2)
        anomalies, state = second_order(shocks, lags, 0 * lags if state is None else state)
        return (level + spread * anomalies)[:, None], state

    def recall(self, sites, recent):
        anomaly = (recent.values[:, 0, -1] - sites["level"]) / sites["spread"]
        return anomaly[:, None] * [1.0, 0.0]

    def describe(self, sizes, shared):
        return ["an AR(1) at each site"]
