"""Each form that people have gives the same model as the clean record, or says why it cannot."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import as_polar, as_speed, assert_same, near, wind_grid
from xwindgen.records.joining import join

TIME = pd.date_range("2001-01-01", periods=400, freq="12h", unit="ns")
SEEDED = settings(max_examples=15, deadline=None, derandomize=True, database=None)


def clean():
    """Whole numbers, which any type and any packing below hold exactly."""
    return as_speed(wind_grid(TIME, (2, 3))).round()


def fit(record, **options):
    return record.weathergen.fit("markov", spatial="independent", **options)


def run(model):
    return model.weathergen.simulate(periods=60, seed=1)


@cache
def expected():
    return run(fit(clean())).wind_speed.compute()


def by_expver(record):
    final = record.time < TIME[300]
    both = xr.concat([record.where(~final), record.where(final)], pd.Index([5, 1], name="expver"))
    return both.transpose("time", "expver", ...)


def undecoded(record):
    packed = (record.wind_speed * 4 - 20).astype("int16")
    hours = xr.Variable("time", 12 * np.arange(400), {"units": "hours since 2001-01-01"})
    return record.assign(
        wind_speed=packed.assign_attrs(scale_factor=0.25, add_offset=5.0)
    ).assign_coords(time=hours)


def issued_earlier(record):
    return record.assign_coords(valid_time=("time", TIME), time=TIME - pd.Timedelta("6h"))


def with_bounds(record):
    bounds = np.column_stack([TIME, TIME + pd.Timedelta("12h")])
    return record.assign(time_bnds=(("time", "bnds"), bounds)).assign_coords(
        time=record.time.assign_attrs(bounds="time_bnds")
    )


FORMS = {
    **{
        f"time called {name}": (lambda r, name=name: r.rename(time=name))
        for name in ("valid_time", "Time", "date")
    },
    "valid_time beside time": issued_earlier,
    "dates in a column": lambda r: (
        r.rename_dims(time="row").drop_indexes("time").reset_coords("time")
    ),
    "dates as text": lambda r: r.assign_coords(time=TIME.strftime("%Y-%m-%d %H:%M")),
    "time zone": lambda r: r.assign_coords(time=TIME.tz_localize("UTC").tz_convert("Europe/Paris")),
    "unsorted": lambda r: r.isel(time=np.random.default_rng(0).permutation(400)),
    "identical duplicates": lambda r: r.isel(time=np.r_[:250, 200:400]),
    "time bounds": with_bounds,
    "expver": by_expver,
    "scalar number": lambda r: r.assign_coords(number=0),
    "one number": lambda r: r.expand_dims(number=[0]),
    "one height": lambda r: r.expand_dims(height=[10.0], axis=1),
    "ascending latitude": lambda r: r.isel(lat=[1, 0]),
    "longitude to 360": lambda r: r.assign_coords(lon=r.lon + 345),
    "date line": lambda r: r.assign_coords(lon=[179.0, -180.0, -179.0]),
    "pole": lambda r: r.assign_coords(lat=[90.0, 89.0]),
    "no coordinates": lambda r: r.isel(lat=[1, 0]).drop_vars(["lat", "lon"]),
    "from pandas": lambda r: r.to_dataframe().sort_index().to_xarray(),
    "integers": lambda r: r.astype("uint8"),
    "undecoded": undecoded,
    "CMIP name": lambda r: r.rename(wind_speed="SFCWIND").drop_attrs(),
    "unknown standard name": lambda r: r.assign(
        wind_speed=r.wind_speed.assign_attrs(standard_name="unknown")
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_same_model(form):
    [found] = run(fit(FORMS[form](clean()))).data_vars.values()
    [time] = (dim for dim in found.dims if found.sizes[dim] == 60)
    values = found.squeeze().transpose(time, "lat", "lon").values
    if form in ("ascending latitude", "no coordinates", "from pandas"):
        values = values[:, ::-1]
    np.testing.assert_allclose(values, expected()[0], rtol=1e-4, atol=1e-4)
    np.testing.assert_array_equal(found[time], expected().time)


@SEEDED
@given(
    order=st.permutations(["time", "lat", "lon"]),
    chunks=st.fixed_dictionaries(
        {"time": st.integers(30, 400), "lat": st.integers(1, 2), "lon": st.integers(1, 3)}
    ),
    flipped=st.sets(st.sampled_from(["time", "lat", "lon"])),
)
def test_layout_and_chunks_change_nothing(order, chunks, flipped):
    record = clean().transpose(*order).isel(dict.fromkeys(flipped, slice(None, None, -1)))
    found = run(fit(record.chunk(chunks))).wind_speed
    assert found.dims == ("realization", *order)
    np.testing.assert_array_equal(found.lat, record.lat)
    assert_same(found.reindex_like(expected()).transpose(*expected().dims), expected())


@SEEDED
@given(
    calendar=st.sampled_from(["standard", "noleap", "360_day", "all_leap", "julian"]),
    stamps=st.sampled_from([("h", "00:30"), ("D", "12:00"), ("MS", "00:00"), ("ME", "00:00")]),
    year=st.sampled_from([1850, 2003, 2250]),
    missing=st.sets(st.integers(1, 198), max_size=20),
)
def test_calendars_stamps_and_missing_rows_come_back(calendar, stamps, year, missing):
    start = f"{year}-02-25 {stamps[1]}"
    time = xr.date_range(start, periods=200, freq=stamps[0], calendar=calendar, use_cftime=True)
    record = as_speed(wind_grid(time, (1, 2))).isel(
        time=[t for t in range(200) if t not in missing]
    )
    model = fit(record)
    assert model.weathergen.simulate().indexes["time"].equals(record.indexes["time"])
    whole = model.weathergen.simulate(start=time[0], periods=200).compute()
    assert whole.indexes["time"].equals(time)
    assert (whole.wind_speed >= 0).all()


def test_missing_rows_and_a_removed_leap_day_are_gaps():
    time = pd.date_range("2004-01-01", periods=400, freq="D")
    record = as_speed(wind_grid(time, (1, 2)))
    kept = ~((time.month == 2) & (time.day == 29)) & (np.arange(400) % 50 != 7)
    masked = record.where(xr.DataArray(kept, dims="time"))
    assert_same(run(fit(record.isel(time=kept), season=None)), run(fit(masked, season=None)))


def test_local_days_survive_summer_time():
    time = pd.date_range("2001-01-01", periods=400, freq="D")
    record = clean().assign_coords(time=time.tz_localize("Europe/Paris"))
    np.testing.assert_array_equal(fit(record).weathergen.simulate().time, time)


def test_dates_past_2262_reopen(tmp_path):
    fit(clean(), season=None).weathergen.simulate(
        start="2262-01-01", periods=999
    ).weathergen.to_zarr(tmp_path / "far.zarr")
    stored = xr.open_zarr(
        tmp_path / "far.zarr", decode_times=xr.coders.CFDatetimeCoder(time_unit="s")
    )
    assert str(stored.time.values[-1]) == "2263-05-15T00:00:00"


@pytest.mark.parametrize(
    ("units", "factor"), [("m s**-1", 1), ("m/s", 1), ("knots", 1.944), ("km/h", 3.6)]
)
def test_units_are_kept_and_set_what_is_possible(units, factor):
    record = clean() * factor
    record.wind_speed.attrs["units"] = units
    record.wind_speed[[3, 9], 0, 0] = [70 * factor, 200 * factor]
    with pytest.warns(UserWarning, match="^1 value"):
        speed = run(fit(record)).wind_speed
    assert speed.attrs["units"] == units
    np.testing.assert_allclose(
        speed[..., 1, :], factor * expected()[..., 1, :], rtol=1e-3, atol=1e-3
    )


@pytest.mark.parametrize("marker", [-9999, -999, 99.9, 1e15, 1e20, -np.inf])
@pytest.mark.parametrize("name", ["wind_speed", "flow"])
def test_undeclared_fill_values_are_gaps(marker, name):
    record = clean().drop_attrs().rename(wind_speed=name)
    gap = (record.time.dt.day != 5) | (record.lon > 5)
    with pytest.warns(UserWarning, match="^28 value"):
        marked = fit(record.where(gap, marker), variables=name)
    xr.testing.assert_equal(marked, fit(record.where(gap), variables=name))


@pytest.mark.parametrize(
    ("meaning", "units", "turn"),
    [("wind_from_direction", "degree", 360), ("wind_to_direction", "radian", 2 * np.pi)],
)
def test_the_four_compass_points_and_calms(meaning, units, turn):
    rng, time = np.random.default_rng(0), pd.date_range("2001", periods=800, freq="D")
    speed = np.maximum(rng.normal(6, 3, (800, 4)), 0).round(1)
    direction = (np.round(rng.normal([0, 9, 18, 27], 1.5, (800, 4))) % 36) * turn / 36
    direction[(direction == 0) & (rng.random((800, 4)) < 0.5)] = turn
    attrs = {"standard_name": meaning, "units": units}
    record = xr.Dataset(
        {"ws": (("time", "site"), speed), "d": (("time", "site"), direction * (speed > 0), attrs)},
        {"time": time, "site": list("NESW")},
    )
    ensemble = record.weathergen.fit(regimes=1).weathergen.simulate(seed=1).compute()
    assert ensemble.d.attrs["standard_name"] == meaning
    mean = (
        np.exp(2j * np.pi * ensemble.d / turn).where(ensemble.ws > 0).mean(["realization", "time"])
    )
    np.testing.assert_allclose(mean / abs(mean), [1, 1j, -1, -1j], atol=4 * 0.26 / np.sqrt(400))


def test_awkward_sites_and_more_of_them_than_steps():
    time = pd.date_range("2001-01-01", periods=180, freq="4D")
    record = wind_grid(time, (10, 10)).expand_dims(level=[850.0, 500.0], axis=1).copy(deep=True)
    record.u[..., 0, 0] = record.u[..., 0, 0].where(record.time.dt.month <= 7)
    record.v[..., 0, 1] = 0
    ensemble = (
        record.weathergen.fit(regimes=1, order=1).weathergen.simulate(members=5, seed=1).compute()
    )
    assert np.isfinite(ensemble.u).all()
    assert abs(ensemble.u).max() < 2 * abs(record.u).max()
    assert abs(ensemble.v[..., 0, 1]).mean() < 0.05 * abs(ensemble.u[..., 0, 1]).mean()
    assert xr.corr(ensemble.u[:, :, 0], ensemble.u[:, :, 1]) > 0.9  # the levels are copies


@pytest.mark.parametrize("model", ["regional", "markov"])
def test_a_site_with_one_season_stays_tame_in_the_others(model):
    record = as_speed(wind_grid(pd.date_range("2001", periods=1460, freq="D"), (1, 3)))
    record.wind_speed[:, 0, 0] = record.wind_speed[:, 0, 0].where(record.time.dt.month <= 3)
    speed = (
        record.weathergen.fit(model).weathergen.simulate(members=10, seed=1).wind_speed[..., 0, 0]
    )
    monthly = speed.compute().groupby("time.month").mean(...) / record.wind_speed[:, 0, 0].mean()
    assert 0.5 < monthly.min() < monthly.max() < 2


def test_rain_keeps_its_dry_days_or_is_refused():
    rain = np.maximum(clean().drop_attrs().rename(wind_speed="pr") - 8, 0)
    dry = (rain.pr == 0).mean()
    for model in ("markov", "regional"):
        simulated = rain.weathergen.fit(model, "pr").weathergen.simulate(members=30, seed=1).pr
        assert near((simulated == 0).mean(), dry, 4 * np.sqrt(9 / 4 / 12_000))
    with pytest.raises(ValueError, match="of 'pr' is exactly zero"):
        fit(rain, variables="pr", within="uniform", season=None)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda r: xr.concat([r, r.isel(time=[7]) + 1], "time"), "different values.*2001-01-04 12"),
        (lambda r: r.assign_coords(time=TIME.strftime("%d/%m/%Y %H")), "several ways"),
        (
            lambda r: r.expand_dims(step=2).assign_coords(valid_time=r.time.expand_dims(step=2)),
            "forecasts",
        ),
        (
            lambda r: as_polar(wind_grid(TIME)).map(lambda v: v / 57.3, keep_attrs=True),
            "in radians",
        ),
    ],
)
def test_what_would_be_misread_is_refused(edit, message):
    with pytest.raises(ValueError, match=message):
        edit(clean()).weathergen.fit()


def test_files_join_across_names_overlaps_and_packings(tmp_path):
    record = wind_grid(TIME)
    parts = [record.isel(time=slice(200, 400)).rename(time="valid_time")]
    parts += [record[[name]].isel(time=slice(210)) for name in "uv"] + [record.isel(time=3)]
    paths = [tmp_path / f"{number}.nc" for number in range(4)]
    for part, path, scale in zip(parts, paths, [1e-3, 2e-3, 2e-3, 1e-3], strict=True):
        packing = {"dtype": "int16", "scale_factor": scale, "_FillValue": -32768}
        part.to_netcdf(path, encoding=dict.fromkeys(part.data_vars, packing))
    joined = join([xr.load_dataset(path) for path in paths], paths)
    xr.testing.assert_allclose(joined.rename(valid_time="time"), record, rtol=0, atol=1.01e-3)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda r: r.assign_coords(lon=r.lon + 1), "second is not on the grid of first"),
        (lambda r: r.assign(u=r.u.assign_attrs(units="knots")), "'knots' in second"),
        (lambda r: r.isel(time=0, drop=True), "second has no dimension of dates"),
    ],
)
def test_files_that_do_not_belong_together_are_named(edit, message):
    record = wind_grid(TIME)
    with pytest.raises(ValueError, match=message):
        join(
            [record.isel(time=slice(9)), edit(record.isel(time=slice(9, 20)))], ["first", "second"]
        )
