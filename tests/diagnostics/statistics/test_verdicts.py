"""Perfect ensembles pass and faulty ones are flagged, at the stated rates."""

import numpy as np
import pytest
import scipy.stats
import xarray as xr

from tests.diagnostics.draws import (
    dates,
    differing,
    flows,
    grid_report,
    members,
    perfect,
    wind_members,
)
from tests.support import wind_grid
from xwindgen.diagnostics.report.wording import verdicts
from xwindgen.diagnostics.statistics.catalogue import GROUPS
from xwindgen.diagnostics.statistics.verdicts import Verdict, judge, tally
from xwindgen.engine.evaluate import evaluate


def test_a_fresh_draw_passes():
    assert not differing(grid_report())
    assert Verdict.UNTESTED not in verdicts(grid_report()).values()


def test_a_fresh_draw_of_skewed_flows_passes_and_a_wetter_one_does_not():
    ensemble = members(flows)
    assert not differing(evaluate(flows(), ensemble))
    assert "mean" in differing(evaluate(flows(), 1.5 * ensemble))


def test_shuffling_in_time_is_flagged():
    order = np.random.default_rng(0).permutation(perfect().sizes["time"])
    found = differing(evaluate(wind_grid(), perfect().isel(time=order).assign(time=perfect().time)))
    assert found >= {"autocorrelation", "spectrum", "ramps", "lull_duration", "seasonal_cycle"}
    assert found >= {"circular_autocorrelation", "kendall_tau", "moving_variance"}
    assert not found & {"mean", "quantiles", "wind_rose"}


@pytest.mark.parametrize("each_step", [False, True])
def test_shuffling_between_sites_is_flagged(each_step):
    shape = perfect().u.shape
    order = np.random.default_rng(0).random((*shape[:2], 12) if each_step else (1, 1, 12)).argsort()
    ensemble = perfect().map(
        lambda x: x.copy(
            data=np.take_along_axis(x.values.reshape(*shape[:2], 12), order, -1).reshape(shape)
        )
    )
    found = differing(evaluate(wind_grid(), ensemble))
    assert found >= {"correlation", "circular_correlation"}
    assert not found & set(GROUPS["distribution"])


def test_scaling_by_a_tenth_is_flagged():
    report = evaluate(wind_grid(), 1.1 * perfect())
    assert differing(report) >= {"mean", "weibull_scale"}
    assert not differing(report) & {"autocorrelation", "correlation", "wind_rose", "lull_duration"}
    gain = report.bias.sel(statistic="weibull_scale") + 1
    assert gain / (grid_report().bias.sel(statistic="weibull_scale") + 1) == pytest.approx(1.1)


def test_one_member_is_enough_if_there_are_several_years():
    time = dates(years=10)
    record, member = (wind_grid(time, (2, 2), seed) for seed in (0, 1))
    report = evaluate(record, member)
    assert (report.piece_years, report.record_pieces, report.ensemble_pieces) == (2, 5, 5)
    assert not differing(report)
    assert "mean" in differing(evaluate(record, 1.1 * member))


def test_one_year_against_one_year_claims_nothing():
    time = dates(years=1)
    report = evaluate(wind_grid(time), 2 * wind_grid(time, seed=1))
    assert set(verdicts(report).values()) == {Verdict.UNTESTED}
    assert report["mean"].sel(estimate="lower").isnull().all()


def test_the_band_holds_nine_in_ten_records_even_from_a_long_run():
    """The sites are independent, so each is a trial."""

    def noise(seed, years):
        time = dates(years=years, freq="D")
        values = np.random.default_rng(seed).standard_normal((len(time), 500))
        return xr.Dataset({"x": (("time", "site"), values)}, {"time": time})

    report = evaluate(noise(0, 1), noise(1, 20))
    for name in ("mean", "annual_maximum"):
        record, _, lower, upper = report[name].values
        inside = np.mean((lower <= record) & (record <= upper))
        assert inside == pytest.approx(0.9, abs=3.5 * np.sqrt(0.09 / 500))


@pytest.mark.parametrize("shared", [0.0, 0.5, 1.0])
@pytest.mark.parametrize("ours", [1, 4])
def test_p_values_are_not_too_small_however_alike_the_sites(shared, ours):
    rng, trials = np.random.default_rng(0), 400
    draws = np.sqrt(1 - shared) * rng.standard_normal((trials, ours + 12, 40))
    draws += np.sqrt(shared) * rng.standard_normal((trials, ours + 12, 1))
    p_values = [judge({"mean": tally(x[:ours], x[ours:])})[0]["mean"].p_value for x in draws]
    assert np.mean(np.less(p_values, 0.05)) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / trials)


def test_one_value_gets_the_t_test_and_copies_of_it_add_nothing():
    values = np.random.default_rng(0).standard_normal((15, 1))
    expected = scipy.stats.ttest_ind(values[:3, 0], values[3:, 0]).pvalue
    for copies in (values, np.tile(values, 1000)):
        assert judge({"mean": tally(copies[:3], copies[3:])})[0]["mean"].p_value == pytest.approx(
            expected
        )


@pytest.mark.parametrize(
    ("offset", "noise", "verdict"),
    [
        (0.001, 0.01, Verdict.MATCHES),
        (0.01, 0.0001, Verdict.CLOSE),
        (0.1, 0.2, Verdict.INCONCLUSIVE),
        (0.1, 0.001, Verdict.DIFFERS),
        (0.0, 0.0, Verdict.MATCHES),
        (0.1, 0.0, Verdict.DIFFERS),
    ],
)
def test_a_verdict_weighs_both_chance_and_size(offset, noise, verdict):
    ensemble = offset + noise * np.linspace(-1, 1, 12)[:, None]
    assert judge({"mean": tally(np.zeros((1, 1)), ensemble)})[0]["mean"].verdict == verdict


@pytest.mark.parametrize(("offset", "verdict"), [(0.01, Verdict.CLOSE), (0.03, Verdict.DIFFERS)])
def test_a_small_error_everywhere_is_found_beneath_each_sites_noise(offset, verdict):
    draws = 0.1 * np.random.default_rng(0).standard_normal((13, 4000))

    def finding(error):
        return judge({"mean": tally(draws[:1], draws[1:] + error)})[0]["mean"]

    found = finding(offset)
    assert found.verdict == verdict
    assert found.difference < found.chance
    assert found.bias > found.bias_chance
    assert finding(offset * np.resize([1, -1], 4000)).verdict == Verdict.INCONCLUSIVE


def test_p_values_are_not_too_small_where_pieces_lack_values():
    rng, trials = np.random.default_rng(0), 400
    draws = rng.standard_normal((trials, 12, 40)) + rng.standard_normal((trials, 12, 1))
    draws[rng.random(draws.shape) < 0.3] = np.nan
    p_values = [judge({"mean": tally(x[:3], x[3:])})[0]["mean"].p_value for x in draws]
    assert np.mean(np.less(p_values, 0.05)) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / trials)


def test_shares_that_sum_to_one_get_no_test_of_their_bias():
    limits = grid_report().bias_chance
    assert limits.sel(statistic=["wind_rose", "daily_cycle"]).isnull().all()
    assert limits.sel(statistic="mean") > 0


def test_a_constant_ensemble_is_flagged():
    ensemble = 0 * wind_members(count=8, shape=(1, 2)) + 4
    assert differing(evaluate(wind_grid(shape=(1, 2)), ensemble)) >= {"standard_deviation", "ramps"}
