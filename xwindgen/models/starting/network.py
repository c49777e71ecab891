"""Start a model of all sites at once, by filtering the record's last steps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import softmax

from xwindgen.blocks import Arrays
from xwindgen.kernels.noise import Noise, Stream
from xwindgen.margins import power
from xwindgen.margins.evening import even_out
from xwindgen.margins.undoing import undo_speed_map
from xwindgen.models.msvar.family import MSVARFamily, State
from xwindgen.models.network.family import Network, NetworkFamily
from xwindgen.models.starting.recent import Recent, choose
from xwindgen.models.state_space.family import StateSpaceFamily, latent_of
from xwindgen.models.state_space.filtering import Observations, System
from xwindgen.records.clock import Clock


def evidence(family: NetworkFamily[Any], sites: Arrays, shared: Arrays, recent: Recent) -> Network:
    """The sites' anomalies, and their loadings in the last month if they have any."""
    even = even_out(sites, undo_speed_map(sites, recent.values), recent.clock, recent.steps)
    anomalies = power.transform(even, np.full(len(even), shared["power"]))
    for month, spell in family.months.spells(recent.clock, recent.steps):
        fitted = family.in_month(sites, month)
        anomalies[..., spell] -= fitted.pop("centre")[..., None]
    return Network(fitted | {"position": sites["position"], "anomalies": anomalies})


def summary(network: Network) -> Arrays:
    return {f"initial_{name}": array for name, array in network.sorted_by("position").items()}


def _steps(shared: Arrays) -> np.ndarray:
    return shared["initial_steps"][-1] + np.arange(1 - shared["initial_anomalies"].shape[-1], 1)


def state_space_states(
    family: StateSpaceFamily, shared: Arrays, clock: Clock, noises: Sequence[Noise]
) -> list[np.ndarray]:
    """Draws of the regional wind from the Kalman filter's law at the last step."""
    steps = _steps(shared)
    fitted = family.in_month(shared, int(family.months.masks(clock, steps[-1:]).argmax()))
    system = System(latent_of(fitted), shared["initial_loadings"], fitted["noise_covariance"])
    filtered = Observations(shared["initial_anomalies"][:, 0], steps).filter(system)
    factor = np.linalg.cholesky(filtered.covariances[-1, :2, :2] + 1e-9 * np.eye(2))
    normal = (noise.normal(Stream.INITIAL, np.arange(2), steps[-1], 1)[:, 0] for noise in noises)
    return [filtered.means[-1, :2] + factor @ draw for draw in normal]


def msvar_states(
    family: MSVARFamily, shared: Arrays, clock: Clock, noises: Sequence[Noise]
) -> list[State]:
    """Filter the regimes. Each member draws a missing value given its past and the other sites."""
    steps = _steps(shared)
    record = shared["initial_anomalies"].reshape(-1, len(steps))
    numbers, when = np.arange(len(record)), (int(steps[0]), len(steps))
    uniform = np.stack([noise.uniform(Stream.INITIAL, numbers[:1], *when)[0] for noise in noises])
    normal = np.stack([noise.normal(Stream.MODE, numbers, *when) for noise in noises])
    regimes, size = shared["coefficients"].shape[-3:-1]
    regressors = np.tile(np.eye(size)[0], (len(noises), 1))
    law = np.full((len(noises), regimes), 1 / regimes)
    for month, spell in family.months.spells(clock, steps):
        fitted = family.in_month(shared, month)
        for time in range(spell.start, spell.stop):
            observed = record[:, time] / fitted["series_scale"]
            draws = uniform[:, time], normal[..., time]
            law, regime, values = _filter_step(fitted, regressors, law, observed, *draws)
            regressors = np.hstack([regressors[:, :1], values, regressors[:, 1:]])[:, :size]
    return [State(row.copy(), int(last)) for row, last in zip(regressors, regime, strict=True)]


def _filter_step(
    fitted: Arrays,
    regressors: np.ndarray,
    law: np.ndarray,
    observed: np.ndarray,
    uniform: np.ndarray,
    normal: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each member: the regimes' new law, a regime drawn from it, and the completed values."""
    seen, covariance = ~np.isnan(observed), fitted["innovation_covariance"]
    among_seen = covariance[:, seen][..., seen]
    precision = np.linalg.inv(among_seen)
    expected = regressors @ fitted["coefficients"]  # (regime, member, series)
    errors = observed[seen] - expected[..., seen]
    deviance = np.vecdot(errors @ precision, errors).T + np.linalg.slogdet(among_seen)[1]
    law = softmax(np.log(law @ fitted["transition"] + 1e-300) - deviance / 2, axis=1)
    regime = choose(law, uniform)
    free = expected + normal @ np.linalg.cholesky(covariance).mT
    values = free + (observed[seen] - free[..., seen]) @ precision @ covariance[:, seen]
    bound = fitted["series_bound"]
    return law, regime, values[regime, np.arange(len(regime))].clip(-bound, bound)
