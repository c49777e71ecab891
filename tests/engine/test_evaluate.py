"""The layouts, dates and storage that an evaluation accepts."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.diagnostics.draws import dates, differing, flows, grid_report, perfect, wind_members
from tests.support import as_polar, as_speed, as_stations, open_record, wind_grid
from xwindgen.engine.evaluate import evaluate

SMALL = {"shape": (1, 2)}


def assert_same_report(actual, expected):
    xr.testing.assert_allclose(actual, expected, rtol=1e-3, atol=1e-4)


def test_chunks_tiles_and_order_change_nothing(monkeypatch):
    monkeypatch.setattr("xwindgen.engine.evaluate._TILE_SITES", (4, 4))
    ensemble = perfect().transpose("lon", "time", ...).isel(lat=slice(None, None, -1))
    report = evaluate(wind_grid().chunk(time=1000), ensemble.chunk(realization=5, lon=3))
    assert_same_report(report, grid_report())


def test_a_wind_whose_gaps_come_late_is_surveyed_alike(monkeypatch):
    record = wind_grid()
    record.u[400:, 0, 0] = np.nan
    glanced = evaluate(record, perfect())
    monkeypatch.setattr("xwindgen.engine.evaluate._OPENING", 500)  # which reaches the gap
    xr.testing.assert_identical(evaluate(record, perfect()), glanced)


def test_a_cluster_gives_the_same_report(cluster):
    record, ensemble = wind_grid(**SMALL), wind_members(count=2, **SMALL)
    expected = evaluate(record, ensemble)
    with cluster.as_current():
        assert_same_report(evaluate(record.chunk(), ensemble.chunk(realization=1)), expected)


def test_a_long_run_is_sampled_and_each_chunk_is_made_once():
    made = []

    def year(block_id=None):
        made.append(block_id)
        return np.random.default_rng(block_id).standard_normal((1, 360))

    def dataset(values):
        time = xr.date_range("2001", periods=values.shape[-1], calendar="360_day", use_cftime=True)
        return xr.Dataset({"x": (("member", "time"), values)}, {"time": time})

    record = dataset(year((99, 99))).isel(member=0)
    made.clear()
    run = da.map_blocks(year, chunks=((1,) * 5, (360,) * 60), meta=np.empty((0, 0)))
    report = evaluate(record, dataset(run))
    assert (report.ensemble_pieces, report.ensemble_pieces_available) == (100, 300)
    assert len(set(made)) == 100
    assert len(made) == 101  # the first is also read to find the sites
    assert {member for member, _ in made} == set(range(5))
    expected = np.mean([year(block) for block in set(made)])
    assert report["mean"].sel(estimate="ensemble") == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("time", "pieces"),
    [
        (dates("2030-07-19", 4), (4, 1, 8)),
        (dates("2030", 1), (1, 4, 8)),
        (dates("2030", 9), (4, 1, 16)),
        (xr.date_range("2400", periods=5760, freq="6h", calendar="360_day"), (4, 1, 8)),
    ],
)
def test_other_dates_lengths_and_calendars_pass(time, pieces):
    report = evaluate(wind_grid(dates(years=4), **SMALL), wind_members(time, 8, **SMALL))
    assert (report.piece_years, report.record_pieces, report.ensemble_pieces) == pieces
    assert not differing(report)


@pytest.mark.parametrize("absent", [False, True])
def test_the_ensemble_takes_the_records_gaps(absent):
    """The record keeps only winter nights. The ensemble is the record itself, 28 years on."""
    whole = as_speed(wind_grid(dates(years=3, freq="3h"), **SMALL))
    kept = whole.time.dt.month.isin([1, 2, 12]) & (whole.time.dt.hour < 12)
    ensemble = whole.assign(time=dates("2029", 3, "3h")).expand_dims(realization=7)
    report = evaluate(whole.where(kept, drop=absent), ensemble)
    for name in ("mean", "lull_duration", "autocorrelation", "correlation"):
        np.testing.assert_allclose(report[name][1], report[name][0], rtol=1e-5)
    np.testing.assert_allclose(report["mean"][0], whole.wind_speed[kept].mean("time"), rtol=1e-5)


def test_a_winter_ensemble_is_compared_with_the_records_winters():
    record = as_speed(wind_grid(**SMALL))
    report = evaluate(record, as_speed(wind_members(dates("2040", 31 / 365), **SMALL)))
    januaries = record.wind_speed[record.time.dt.month == 1].mean("time")
    np.testing.assert_allclose(report["mean"].sel(estimate="record"), januaries, rtol=1e-5)


def test_masked_sites_and_impossible_readings_are_left_out():
    record, ensemble = wind_grid(), perfect().copy(deep=True)
    record.u[:, 0, 0], ensemble.v[:, :, 2, 3], record.u[7, 1, 1] = np.nan, np.nan, 999.0
    report = evaluate(record, ensemble)
    assert report.sites == 10
    assert report["mean"].isnull().sum() == 2 * 4
    assert report.annual_maximum.max() < 40
    assert not differing(report)


@pytest.mark.parametrize(
    "selection", [{"lat": [2, 0], "lon": slice(1, 3)}, {"lat": 1}, {"lat": 1, "lon": 2}]
)
def test_either_side_may_cover_a_part_of_the_other(selection):
    reports = (
        evaluate(wind_grid(), perfect().isel(selection)),
        evaluate(wind_grid().isel(selection), perfect()),
    )
    expected = grid_report()["mean"].isel(selection)
    for report in reports:
        xr.testing.assert_allclose(report["mean"].reindex_like(expected), expected)


def test_stations_are_matched_by_name_or_by_place():
    record, ensemble = as_stations(wind_grid()), as_stations(perfect()).isel(station=[7, 2])
    for dropped in ([], ["station"]):
        report = evaluate(record.drop_vars(dropped), ensemble.drop_vars(dropped))
        np.testing.assert_allclose(
            report["mean"], grid_report()["mean"].values.reshape(4, 12)[:, [2, 7]]
        )


def test_a_large_grid_has_its_pairs_sampled_near_and_far():
    time = dates(years=0.2)
    report = evaluate(wind_grid(time, (12, 12)), wind_members(time, 2, shape=(12, 12)))
    assert report.sizes["pair"] == 48 * 47 // 2
    assert (report.distance < 90).sum() >= 24
    assert report.distance.max() > 1000


def test_the_ensemble_says_which_of_several_winds_is_meant():
    record = wind_grid().assign(u10=lambda x: x.u / 2, v10=lambda x: x.v / 2)
    assert_same_report(evaluate(record, perfect()), grid_report())


def test_bounds_are_not_taken_for_a_second_variable():
    record = flows().assign(bounds=(("time", "ends"), np.zeros((480, 2))))
    record.time.attrs["bounds"] = "bounds"
    assert evaluate(record, record).quantity == "flow"


@pytest.mark.parametrize("form", ["zarr", "nc"])
def test_a_report_survives_storage(tmp_path, form):
    report, path = (
        evaluate(as_stations(wind_grid()), as_stations(perfect())),
        tmp_path / f"r.{form}",
    )
    report.weathergen.to_zarr(path) if form == "zarr" else report.to_netcdf(path)
    with xr.open_dataset(path) as stored:
        xr.testing.assert_equal(stored, report)
        assert stored.attrs == report.attrs
        assert stored.attrs["xwindgen_kind"] == "report"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.u, "must be an xarray.Dataset"),
        (lambda x: x.assign_attrs(xwindgen_kind="model"), "simulate"),
        (lambda x: x.rename(u="a", v="b"), "same name"),
        (lambda x: x.isel(time=slice(None, None, 2)), "time step is 6 hours"),
        (lambda x: x.isel(time=[0]), "two time steps"),
        (lambda x: x.assign(lon=x.lon + 180), "share no site along 'lon'"),
        (lambda x: x.rename(lat="y"), "lacks the record's dimension 'lat'"),
        (lambda x: x.drop_vars("lon").isel(lon=[0, 1]), "no unique labels"),
        (lambda x: x.expand_dims(height=2), "select along the others"),
        (lambda x: x.assign({k: x[k].assign_attrs(units="knots") for k in "uv"}), "same units"),
        (lambda x: x.sel(time="2001-07"), "different times of the year"),
        (lambda x: x * np.nan, "No site has"),
    ],
)
def test_a_wrong_ensemble_is_explained(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        evaluate(wind_grid().sel(time="2001-01"), change(perfect()))


@pytest.mark.parametrize(
    ("pattern", "variables"),
    [
        ("irish_wind.nc", None),
        ("brittany_erai_speed.nc", None),
        ("ouessant_direction.nc", None),
        ("inmet_petrolina_hourly.nc", "wind_speed"),
    ],
)
def test_real_years_resemble_each_other_unless_shuffled(data, pattern, variables):
    with open_record(data, pattern) as opened:
        record = opened.load()
    odd = pd.DatetimeIndex(record.time + np.timedelta64(40, "D")).year % 2 == 1
    first, second = record.isel(time=odd), record.isel(time=~odd)
    assert not differing(evaluate(first, second, variables))
    order = np.random.default_rng(0).permutation(second.sizes["time"])
    shuffled = second.isel(time=order).assign(time=second.time)
    assert any(
        "autocorrelation" in name for name in differing(evaluate(first, shuffled, variables))
    )


@pytest.mark.parametrize(
    ("hidden", "statistic"), [("wind_from_direction", "mean"), ("wind_speed", "wind_rose")]
)
def test_half_a_wind_counts_in_its_own_statistics(hidden, statistic):
    record = as_polar(wind_grid(shape=(1, 2)))
    ensemble = record.expand_dims(realization=3)
    half = record.assign({hidden: record[hidden].where(record.wind_speed > 6)})
    found, expected = (r.weathergen.evaluate(ensemble)[statistic] for r in (half, record))
    xr.testing.assert_allclose(found, expected)
