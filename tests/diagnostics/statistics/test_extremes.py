"""Statistics of rare events against pandas and scipy, and on ensembles with known faults."""

from functools import cache

import numpy as np
import pytest
import scipy.signal
import scipy.stats
import xarray as xr

from tests.diagnostics.draws import dates, differing, flows, members
from tests.support import SPEED, red_noise
from xwindgen.engine.evaluate import evaluate

TIME = dates(years=6, freq="12h")


def speeds(seed=0, time=TIME):
    """Three sites that share half their variance."""
    noise = red_noise(np.random.default_rng(seed), (len(time), 4), 0.7)
    values = 8 * np.exp(0.2 * (noise[:, :1] + noise[:, 1:]))
    return xr.Dataset({"x": (("time", "site"), values, SPEED)}, {"time": time})


@cache
def perfect():
    return members(speeds, 10)


def describe(record):
    return evaluate(record, record.expand_dims(realization=7)).sel(estimate="record")


def test_values_match_pandas_and_scipy_despite_absent_dates():
    record = speeds().drop_isel(time=range(900, 960))
    report, frame = describe(record), record.x.to_pandas().asfreq("12h")
    area, changes = frame.mean(axis=1), frame.diff().dropna()

    def lowest(steps):
        running = area.rolling(steps, min_periods=int(np.ceil(0.9 * steps))).mean()
        return running[area.notna()].resample("YS").min().mean()

    def joint(inside):
        return [inside[b][inside[a]].mean() for a, b in [(0, 1), (0, 2), (1, 2)]]

    low, high = np.nanquantile(frame, [0.1, 0.98], 0, method="weibull")
    expected = {
        "return_period": 7 / np.arange(6, 0, -1),
        "return_levels": np.sort(frame.resample("YS").max().T),
        "area_return_levels": np.sort(area.resample("YS").max()),
        "lowest_week": lowest(14),
        "lowest_month": lowest(60),
        "rare_ramps": np.quantile(changes.abs(), 0.999, 0, method="weibull"),
        "joint_storms": joint(frame > high),
        "joint_calms": joint(frame <= low),
    }
    for name, value in expected.items():
        np.testing.assert_allclose(report[name], value, rtol=1e-4, err_msg=name)
    np.testing.assert_allclose(report.ramp_skewness, scipy.stats.skew(changes), atol=2e-3)


def test_a_site_has_no_level_beyond_its_own_years():
    record = speeds()
    record.x[: 2 * 730, 0] = np.nan
    levels = describe(record).return_levels
    assert levels.return_period[levels[0].notnull()].max() == 3.5
    assert levels[1].notnull().all()


def test_a_point_has_its_lowest_means_on_any_calendar():
    time = xr.date_range("2001", periods=720, calendar="360_day")
    values = np.full(720, 8.0)
    values[100:107], values[500:507] = 1, 3
    report = describe(xr.Dataset({"x": ("time", values, SPEED)}, {"time": time}))
    assert report.lowest_week == pytest.approx(2)
    assert report.lowest_month == pytest.approx(8 - 6 * 7 / 30)
    assert not {"area_return_levels", "joint_storms", "travel"} & set(report)


def test_a_monthly_record_has_no_weeks_and_too_few_steps_for_rare_ramps():
    report = describe(flows())
    assert report.lowest_month == pytest.approx(
        float(flows().flow.mean("gauge").groupby("time.year").min().mean())
    )
    assert "lowest_week" not in report
    assert report.rare_ramps.isnull().all()
    assert report.return_period.size <= 12
    assert report.return_period[-1] == 41


def test_a_perfect_ensemble_passes_and_a_short_tail_does_not():
    assert not differing(evaluate(speeds(), perfect()))
    capped = perfect().clip(max=float(speeds().x.quantile(0.98)))
    found = differing(evaluate(speeds(), capped))
    assert found >= {"return_levels", "area_return_levels"}
    assert not found & {"mean", "lowest_week"}


def test_fronts_that_run_backwards_are_flagged():
    """Reversed in time, a series keeps its distribution, its spectrum and the size of its ramps."""

    def fronts(seed):
        jumps = np.random.default_rng(seed).exponential(size=len(TIME))
        values = scipy.signal.lfilter([1], [1, -0.7], jumps)
        return xr.Dataset({"x": ("time", values)}, {"time": TIME})

    backwards = members(fronts, 8).isel(time=slice(None, None, -1)).assign(time=TIME)
    assert differing(evaluate(fronts(0), backwards)) == {"ramp_skewness"}


def test_sites_that_do_not_share_their_extremes_are_flagged():
    apart = xr.concat([perfect().isel(site=n).roll(realization=n) for n in range(3)], "site")
    assert differing(evaluate(speeds(), apart)) >= {"joint_storms", "joint_calms"}
