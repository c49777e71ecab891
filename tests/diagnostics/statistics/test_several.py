"""Reports of several variables: their values against pandas, and their verdicts on known faults."""

import numpy as np
import pytest
import xarray as xr

from tests.diagnostics.draws import differing, members, perfect_weather, weather, weather_report
from tests.support import as_polar
from xwindgen.diagnostics.report.subjects import variables
from xwindgen.diagnostics.statistics.scalars import split_rate
from xwindgen.engine.evaluate import evaluate

SITE = {"lat": 1, "lon": 0}


def anomalies(values):
    frame = values.stack(site=("lat", "lon")).to_pandas()
    frame -= frame.groupby([frame.index.month, frame.index.hour]).transform("mean")
    return frame / frame.std(ddof=0)


def of_record(report, name):
    return report[name].sel(estimate="record").isel(SITE, missing_dims="ignore").values


def subjects_that_differ(report):
    return set(report.subject.sel(statistic=list(differing(report))).values)


def test_a_perfect_ensemble_passes_and_each_variable_has_statistics_that_suit_it():
    report = weather_report()
    assert not differing(report)
    assert report.compared.values.tolist() == ["u_v", "tas", "tasmax", "hurs", "rsds", "pr"]
    assert all(report[name].notnull().all() for name in report.statistic.values)
    for measure, subjects in {
        "power_density": ["u_v"],
        "joint_calms": ["u_v"],
        "low_spell_duration": ["tas", "tasmax", "hurs"],
        "dry_share": ["pr"],
        "lit_nights": ["rsds"],
        "out_of_bounds": ["hurs", "rsds", "pr"],
        "broken_order": ["tas_tasmax"],
    }.items():
        assert report.subject[report.measure == measure].values.tolist() == subjects


def test_the_wind_has_the_values_of_its_own_report():
    alone = evaluate(weather(), perfect_weather(), ["u", "v"])
    beside = variables(weather_report())["u_v"]
    for name in [*alone.statistic.values, "excerpt", "snapshot", "difference"]:
        np.testing.assert_allclose(beside[name], alone[name], rtol=1e-5, err_msg=name)


def test_rain_and_bounds_match_pandas():
    site = weather().isel(SITE).to_dataframe()
    dry = site.pr <= 0.1 * site.pr.mean()
    spells = dry.groupby((dry != dry.shift()).cumsum()).agg(["first", "size"])
    hot = site.tas > np.quantile(site.tas, 0.9, method="weibull")
    expected = {
        "pr_total": site.pr.mean() * 8766,
        "pr_dry_share": dry.mean(),
        "pr_dry_spell_duration": 6 * spells["size"][spells["first"]].mean(),
        "pr_wet_spell_duration": 6 * spells["size"][~spells["first"]].mean(),
        "pr_wet_quantiles": np.quantile(
            site.pr[~dry], weather_report().wet_probability.values, method="weibull"
        ),
        "rsds_brightest": site.rsds.groupby(site.index.month).max(),
        "pr_out_of_bounds": 0,
        "tas_high_spell_duration": 6 * hot.sum() / (hot & ~hot.shift(fill_value=False)).sum(),
        "hurs_at_bounds": (site.hurs == 100).mean(),
    }
    for name, value in expected.items():
        np.testing.assert_allclose(of_record(weather_report(), name), value, 1e-4, err_msg=name)
    assert weather_report().pr_total.units == "mm"


@pytest.mark.parametrize(
    ("units", "expected"),
    [
        ("kg m-2 s-1", ("kg m-2", 1)),
        ("kg m**-2 s**-1", ("kg m**-2", 1)),
        ("mm/day", ("mm", 86400)),
        ("kg m-2", ("kg m-2", None)),
        ("m", ("m", None)),
    ],
)
def test_a_rate_is_told_from_an_amount(units, expected):
    assert split_rate(units) == expected


def test_links_match_pandas():
    record, report = weather(), weather_report()
    v, speed, tas, rsds = map(
        anomalies, (record.v, np.hypot(record.u, record.v), record.tas, record.rsds)
    )
    lagged = [(speed * tas.shift(-int(lag) // 6)).iloc[:, 2].mean() for lag in report.link_lag]
    np.testing.assert_allclose(of_record(report, "u_v_tas_cross_correlation"), lagged, atol=1e-4)

    summer = v.index.month.isin([6, 7, 8])
    found = report.u_v_tas_component_correlation.sel(wind_component="northward", quarter="JJA")
    expected = v[summer].corrwith(tas[summer])
    np.testing.assert_allclose(found.sel(estimate="record").values.ravel(), expected, atol=1e-4)

    weights = np.cos(np.deg2rad([55, 55, 54, 54]))
    windy, sunny = ((x @ weights).resample("D").mean().rank(pct=True) for x in (speed, rsds))
    found = report.u_v_rsds_compound_days.sel(estimate="record", outer_fifths="high, low")
    assert found == pytest.approx(((windy > 0.8) & (sunny <= 0.2)).mean())


def test_a_speed_and_a_direction_have_the_links_of_their_components():
    record = weather().isel(SITE)
    record = as_polar(record).assign(tas=record.tas)
    report = evaluate(record, record.expand_dims(realization=15), list(record))
    np.testing.assert_allclose(
        of_record(report, "wind_speed_tas_component_correlation"),
        of_record(weather_report(), "u_v_tas_component_correlation"),
        atol=1e-4,
    )


def test_variables_from_other_members_lose_their_links_and_nothing_else():
    ensemble = perfect_weather()
    apart = ensemble.assign(ensemble[["tasmax", "pr"]].roll(realization=1))
    report = evaluate(weather(), apart)
    assert not subjects_that_differ(report) & {*report.compared.values, "u_v_tas", "hurs_rsds"}
    assert differing(report) >= {
        "tas_tasmax_broken_order",
        "hurs_pr_cross_correlation",
        "hurs_pr_seasonal_correlation",
        "u_v_pr_component_correlation",
        "rsds_pr_compound_days",
    }


@pytest.mark.slow
def test_a_joint_fit_keeps_the_links_that_separate_fits_lose():
    def simulated(*names):
        model = record.weathergen.fit(variables=list(names), regimes=1)
        return model.weathergen.simulate(members=8, seed=1)[list(names)].compute()

    record = weather()
    together, apart = simulated("hurs", "pr"), simulated("hurs").assign(simulated("pr"))
    assert "hurs_pr" not in subjects_that_differ(evaluate(record, together))
    assert differing(evaluate(record, apart)) >= {
        "hurs_pr_cross_correlation",
        "hurs_pr_compound_days",
    }


def test_drizzle_lit_nights_and_broken_bounds_are_flagged():
    names = ["hurs", "rsds", "pr"]
    ensemble = perfect_weather()[names] + xr.Dataset({"hurs": 1, "rsds": 3, "pr": 0.05})
    found = differing(evaluate(weather(), ensemble))
    assert found >= {"hurs_out_of_bounds", "hurs_at_bounds", "rsds_lit_nights"}
    assert found >= {"pr_dry_share", "pr_total"}


def test_an_ensemble_may_keep_an_order_better_than_the_record():
    record = weather()[["tas", "tasmax"]]
    record.tasmax[::20] = record.tas[::20] - 0.01
    report = evaluate(record, perfect_weather())
    assert of_record(report, "tas_tasmax_broken_order") == pytest.approx(0.05)
    assert report.verdict.sel(statistic="tas_tasmax_broken_order") == 0


def test_a_variable_has_its_own_gaps_and_sites_whatever_the_tiles(monkeypatch):
    record = weather()[["tas", "pr", "rsds"]]
    record.tas[:, 0], record.pr[100:900], record.rsds[:, 1, 1] = np.nan, np.nan, -999.0
    report = evaluate(record, perfect_weather())
    assert not differing(report)
    assert (report.sites, *report.compared_sites.values) == (4, 2, 3, 4)
    assert report.tas_rsds_seasonal_correlation[0, ..., 0].notnull().sum() == 1
    assert report.tas_excerpt.notnull().all()
    np.testing.assert_allclose(report.tas_mean[:, 1], weather_report().tas_mean[:, 1], rtol=1e-6)
    expected = perfect_weather().pr.where(record.pr.notnull()).mean(("time", "realization"))
    np.testing.assert_allclose(report.pr_mean.sel(estimate="ensemble"), expected, rtol=1e-5)

    monkeypatch.setattr("xwindgen.engine.evaluate._TILE_SITES", (2, 2))
    monkeypatch.setattr("xwindgen.diagnostics.statistics.measuring._BATCH_VALUES", 1)
    tiled = evaluate(record.chunk(time=1000), perfect_weather())
    xr.testing.assert_allclose(tiled, report, rtol=1e-3, atol=1e-4)


def test_a_lone_variable_is_classed_by_its_values_or_by_the_mapping():
    def rain(seed):
        return weather(seed, 1).pr.isel(SITE).to_dataset(name="x")

    record, ensemble = rain(0), members(rain, 2)
    assert {"dry_share", "quantiles"} <= set(evaluate(record, ensemble))
    assert "dry_share" not in evaluate(record, ensemble, {"x": "plain"})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.assign(pr=x.pr * np.nan), "No site has 8 values of 'pr'"),
        (lambda x: x.rename(tasmax="tas_moving"), "'tas_moving_mean' would mean two things"),
    ],
)
def test_what_cannot_be_reported_is_explained(change, message):
    record = change(weather(years=0.1))
    with pytest.raises(ValueError, match=message):
        evaluate(record, record, list(record))


def test_a_dataset_from_elsewhere_is_judged_by_its_one_wind():
    record = weather(years=0.1)
    assert set(evaluate(record, record)) == set(evaluate(record, record, ["u", "v"]))
