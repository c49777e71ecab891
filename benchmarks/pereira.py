"""Reproduce the figures in docs/periodic.md and docs/coupling.md.

Run ``XWINDGEN_DATA=/path/to/records python -m benchmarks.pereira``. Thesis figures are from
Pereira (2017), section 5.3 and tables 4.4 and 5.3.
"""

import os
import time
from itertools import combinations
from pathlib import Path
from typing import Any

import dask
import numpy as np
import xarray as xr
from scipy import stats

import xwindgen

MANSO = 278
# fmt: off
PLANTS = [
    141, 144, 145, 148, 149, 183, 191, 229, 247, 253, 259, 262, 269,
    273, 275, 277, 278, 279, 281, 290, 291, 292, 294, 295, 296, 297,
]
THESIS_RECORD_TAU = [
    0.2746, 0.2219, 0.1871, 0.3847, 0.5350, 0.7055, 0.7683, 0.7116, 0.6162, 0.3234, 0.2659, 0.2607,
]
THESIS_SIMULATED_TAU = [
    0.2805, 0.2516, 0.2095, 0.3631, 0.4694, 0.6726, 0.7369, 0.6805, 0.5888, 0.2953, 0.3182, 0.2797,
]
# fmt: on
COUPLINGS = ["gaussian", "vine", "spatial_vine", "reduced_spatial_vine", "independent"]


def gauges(folder: Path) -> xr.Dataset:
    return xr.load_dataset(folder / "ons_newave_monthly.nc")[["streamflow"]]


def thesis_record(folder: Path, stations: int | list[int]) -> xr.Dataset:
    return gauges(folder).sel(station=stations, time=slice("1931", "2012"))


def scenarios(model: xr.Dataset, members: int, years: int, seed: int = 1) -> np.ndarray:
    """Flows (member, month, ...) from a January on."""
    run = model.weathergen.simulate(start="2013", periods=12 * years, members=members, seed=seed)
    return run.streamflow.transpose("realization", "time", ...).values


def pass_rates(record: np.ndarray, flows: np.ndarray) -> dict[str, float]:
    """The share of simulated months that each test cannot tell from the record's, at 5%."""
    tests = {"t": stats.ttest_ind, "Levene": stats.levene, "K-S": stats.ks_2samp}
    months = [(flows[:, t], record[t % 12 :: 12]) for t in range(flows.shape[1])]
    return {
        name: float(np.mean([test(*month).pvalue > 0.05 for month in months]))
        for name, test in tests.items()
    }


def serial_taus(flows: np.ndarray) -> np.ndarray:
    """Kendall's tau of each month with the one before, for flows (member, month)."""
    before, after = flows[:, :-1], flows[:, 1:]
    months = [slice((month - 1) % 12, None, 12) for month in range(12)]
    return np.array([stats.kendalltau(before[:, m], after[:, m]).statistic for m in months])


def asymmetries(flows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How much more each month follows the one before when high than when low, and its error.

    It is the mean of ``x y (x + y)`` over normal scores, which is 0 under any Gaussian copula.
    """
    terms = []
    for month in range(12):
        times = slice((month - 1) % 12, None, 12)
        pairs = np.reshape([flows[:, :-1][:, times], flows[:, 1:][:, times]], (2, -1))
        x, y = stats.norm.ppf(stats.rankdata(pairs, axis=1) / (pairs.shape[1] + 1))
        terms.append((x + y) * (x - y) ** 2 * -1)  # the same mean, with far less noise
    return np.array([t.mean() for t in terms]), np.array([stats.sem(t) for t in terms])


def check_residuals(model: xr.Dataset, record: xr.Dataset) -> dict[str, float]:
    """Section 5.3.1: the MAPE, and how many checks of the residuals reject at 5%."""
    found = model.weathergen.residuals(record)
    uniform = xwindgen.stats.uniformity_test(found.residual, by="month")
    serial = xwindgen.stats.auto_dependence(found.residual, 24)
    return {
        "MAPE": xwindgen.stats.forecast_scores(record.streamflow, found.forecast).mape.item(),
        "months not uniform": int((uniform.p_value < 0.05).sum()),
        "of lags 1 to 10 dependent": int((serial.p_value[:10] < 0.05).sum()),
        "of lags 11 to 24 dependent": int((serial.p_value[10:] < 0.05).sum()),
    }


def pair_taus(values: np.ndarray) -> np.ndarray:
    """Kendall's tau of each pair of sites, for values (..., site)."""
    sites = values.reshape(-1, values.shape[-1]).T
    return np.array([stats.kendalltau(a, b).statistic for a, b in combinations(sites, 2)])


def short_taus(values: np.ndarray) -> np.ndarray:
    """The same as `pair_taus` for (time, site), by a way that is quicker on short series."""
    earlier, later = np.triu_indices(len(values), 1)
    signs = np.sign(values[later] - values[earlier])
    signs /= np.linalg.norm(signs, axis=0)
    return (signs.T @ signs)[np.triu_indices(values.shape[1], 1)]


def share_off(record: np.ndarray, flows: np.ndarray) -> float:
    """The share of pair-months whose tau, averaged over the members, is off by over 0.10."""
    errors = [
        np.mean([short_taus(member[m::12]) for member in flows], 0) - short_taus(record[m::12])
        for m in range(12)
    ]
    return float(np.mean(np.abs(errors) > 0.10))


def timed_fit(record: xr.Dataset, *args: Any, **options: Any) -> tuple[xr.Dataset, float]:
    """The model, and the seconds of processor time that it took."""
    start = time.process_time()
    return record.weathergen.fit(*args, **options), time.process_time() - start


def report_manso(folder: Path) -> None:
    record = thesis_record(folder, MANSO)
    observed = record.streamflow.values
    taus = serial_taus(observed[None])
    print("Manso, record tau:", taus.round(2))
    print(f"  furthest from the thesis's: {np.abs(taus - THESIS_RECORD_TAU).max():.3f}")
    error = np.abs(np.subtract(THESIS_SIMULATED_TAU, THESIS_RECORD_TAU)).mean()
    print(f"  the thesis's mean tau error: {error:.3f}")
    for name in ("dvine", "par"):
        model = record.weathergen.fit(name, "streamflow")
        flows = scenarios(model, 2000, 5)
        rates = [pass_rates(observed, part) for part in np.split(flows, 10)]
        print(f"{name}: orders {model.period_order.values}, lowest flow {flows.min():.1f}")
        for test in rates[0]:
            shares = [rate[test] for rate in rates]
            print(
                f"  {test}: {shares[0]:.0%} pass; in ten such ensembles "
                f"{np.mean(shares):.0%}, at least {min(shares):.0%}"
            )
        simulated = serial_taus(scenarios(model, 200, 100))
        print(f"  tau: {simulated.round(2)}, mean error {np.abs(simulated - taus).mean():.3f}")
        print("  residuals:", check_residuals(model, record))


def report_plants(folder: Path) -> None:
    record = thesis_record(folder, PLANTS)
    for spatial in COUPLINGS:
        model, seconds = timed_fit(record, "par", "streamflow", spatial=spatial)
        share = share_off(record.streamflow.values, scenarios(model, 100, 82))
        print(f"26 plants, {spatial}: {share:.2f} off by over 0.10, fitted in {seconds:.1f} s")
        if spatial.endswith("spatial_vine"):
            print("  intercept and log distance:", model.spatial_coefficient.values.round(2))
            print("  effect of each month:", model.spatial_period_effect.values.round(2))
            print("  t degrees of freedom:", model.spatial_freedom.values.round(1))


def report_gauges(folder: Path) -> None:
    record = gauges(folder)
    model, seconds = timed_fit(record, "par", "streamflow")
    flows, observed = scenarios(model, 20, 89), record.streamflow.values
    fitted = model.status.values == 0
    print(f"All gauges: {fitted.sum()} of {fitted.size} fitted in {seconds:.1f} s")
    print(f"  lowest flow {flows.min()}, all finite: {np.isfinite(flows).all()}")
    print(f"  zeros: {(flows == 0).mean():.4f}, in the record {(observed == 0).mean():.4f}")
    for name, statistic in [("mean", np.mean), ("standard deviation", np.std)]:
        error = np.abs(statistic(flows, (0, 1))[fitted] / statistic(observed, 0)[fitted] - 1)
        print(f"  error of the {name}: median {np.median(error):.1%}, worst {error.max():.1%}")


def report_wind(folder: Path) -> None:
    record = xr.load_dataset(folder / "irish_wind.nc")
    observed = pair_taus(record.wind_speed.transpose("time", ...).values)
    print(f"Irish wind: mean tau between stations {observed.mean():.2f}")
    for name in ("markov", "par"):
        for spatial in COUPLINGS[:3]:
            model, seconds = timed_fit(record, name, "wind_speed", spatial=spatial)
            run = model.weathergen.simulate(members=2, seed=1).wind_speed
            taus = pair_taus(run.transpose("realization", "time", ...).values)
            print(f"  {name}, {spatial}: {taus.mean():.2f}, fitted in {seconds:.1f} s")


if __name__ == "__main__":
    with dask.config.set(scheduler="synchronous"):
        for report in (report_manso, report_plants, report_gauges, report_wind):
            report(Path(os.environ["XWINDGEN_DATA"]))
