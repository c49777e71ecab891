"""Names, units, coordinates and dates, as other programs write them."""

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.support import as_speed, as_stations, no_compute, wind_grid
from xwindgen.records.calendars import month_of, month_start
from xwindgen.records.clock import Clock
from xwindgen.records.drivers import read_driver
from xwindgen.records.joining import join
from xwindgen.records.places import cartesian
from xwindgen.records.record import read_record
from xwindgen.records.tidying import tidy
from xwindgen.records.units import same_units
from xwindgen.records.variables import find_quantity

HOURS = pd.date_range("2015-01-01", periods=200, freq="h", unit="ns")


def speed(time=HOURS):
    return as_speed(wind_grid(time, (2, 2)))


def stamps(dataset):
    record = read_record(dataset, None)
    return record.clock.stamps(record.steps)


@pytest.mark.parametrize(
    ("names", "form"),
    [
        (["windspeed_100m", "winddirection_100m"], "polar"),
        (["Wind Speed", "Wind Direction"], "polar"),
        (["wind_speed_at_80m", "wind_dir_80m"], "polar"),
        (["10m_u_component_of_wind", "10m_v_component_of_wind"], "components"),
        (["100u", "100v"], "components"),
    ],
)
def test_names_of_other_archives(names, form):
    quantity = find_quantity(xr.Dataset(dict.fromkeys(names, ("x", [1.0]))), None)
    assert (quantity.form, quantity.names) == (form, names)


@pytest.mark.parametrize(
    ("names", "long_name", "form"),
    [
        (["U10"], "10m wind speed", "speed"),
        (["U10"], "zonal wind speed", "scalar"),
        (["U10"], "U-component of wind speed", "scalar"),
        (["U10", "V10"], "10m wind speed", "components"),
    ],
)
def test_u_is_a_speed_only_if_it_says_so_and_has_no_v(names, long_name, form):
    dataset = xr.Dataset(dict.fromkeys(names, ("x", [1.0], {"long_name": long_name})))
    assert find_quantity(dataset, names).form == form


def test_spellings_of_one_unit_agree_and_others_do_not():
    groups = [
        ["K", "degK", "kelvin", "degrees_K"],
        ["degC", "deg C", "degree_Celsius", "°C"],
        ["degF"],
        ["degree", "deg", "Degrees", "degrees_true", "degrees from north"],
        ["rad", "radians"],
        ["degrees_north"],
        ["m/s", "meter / second"],
        ["km/h", "kilometer / hour"],
    ]
    spellings = [(number, units) for number, group in enumerate(groups) for units in group]
    for (first, a), (second, b) in ((x, y) for x in spellings for y in spellings):
        assert same_units(a, b) == (first == second), (a, b)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_pint_quantity_keeps_its_unit(lazy):
    pytest.importorskip("pint_xarray")
    record = speed().assign_coords(lat=("lat", [55.0, 54.0], {"units": "degree"}))
    record.wind_speed.attrs["units"] = "m/s"
    quantified = (record.chunk() if lazy else record).pint.quantify().pint.to(wind_speed="knot")
    with no_compute():
        found = read_record(quantified, None)
    assert found.quantity.units == "knot"
    np.testing.assert_allclose(found.arrays[0][0, 0], record.wind_speed[:, 0, 0] * 3600 / 1852)
    assert found.coords["lat"].values.tolist() == [55, 54]


def test_latitudes_in_radians_give_the_same_places_and_areas():
    grid = speed()
    turned = grid.assign_coords(
        {
            name: (name, np.deg2rad(grid[name].values), {"units": "radian"})
            for name in ("lat", "lon")
        }
    )
    first, second = read_record(grid, None), read_record(turned, None)
    np.testing.assert_allclose(second.weights, first.weights)
    np.testing.assert_allclose(
        *(cartesian(r.coords, {"lat": 2, "lon": 2}) for r in (first, second))
    )


@pytest.mark.parametrize(
    ("dim", "labels", "attrs", "message"),
    [
        ("horizon", pd.to_timedelta([6, 12], "h"), {}, "lead times"),
        ("horizon", [6, 12], {"units": "hours"}, "lead times"),
        ("L", [0.5, 1.5], {"standard_name": "forecast_period"}, "lead times"),
        ("leadTime", [1, 2], {}, "lead times"),
        ("Ensemble_Member", [1, 2], {}, "ensemble dimension"),
        ("M", [1, 2], {"axis": "E"}, "ensemble dimension"),
        ("variant", ["r1i1p1f1", "r2i1p1f1"], {}, "ensemble dimension"),
    ],
)
def test_leads_and_members_are_no_sites(dim, labels, attrs, message):
    record = speed().expand_dims({dim: 2}).assign_coords({dim: (dim, labels, attrs)})
    refusal = rf"{message}.*isel\({dim}=0\)"
    with pytest.raises(ValueError, match=refusal):
        read_record(record, None)
    with pytest.raises(ValueError, match=refusal):  # a run may follow several, but a fit may not
        read_driver(record, "covariates").require_one("one is needed")
    for single in (0, [0]):
        assert set(read_record(record.isel({dim: single}), None).coords) - {dim} == {"lat", "lon"}


def test_a_forecast_holds_one_lead_time_after_it_was_issued():
    record = speed().assign_coords(step=pd.Timedelta("6h"))
    record.time.attrs["standard_name"] = "forecast_reference_time"
    assert stamps(tidy(record)).equals(HOURS + pd.Timedelta("6h"))


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize(
    ("epoch", "store", "minutes", "first"),
    [
        (1900, np.float32, 60, 0),
        (2010, np.float32, 60, 30),
        (2010, np.float32, 10, 0),
        (2010, lambda days: days.round(3), 120, 60),
    ],
)
def test_stamps_from_float_days_snap(calendar, epoch, store, minutes, first):
    days = 365 * (2015 - epoch) + (first + minutes * np.delete(np.arange(201), 7)) / 1440
    attrs = {"units": f"days since {epoch}-01-01", "calendar": calendar}
    exact, rounded = (speed().assign_coords(time=("time", d, attrs)) for d in (days, store(days)))
    assert stamps(rounded).equals(stamps(exact))


@pytest.mark.parametrize("freq", ["D", "ME"])
def test_the_last_second_of_a_period_stays_in_it(freq):
    time = pd.date_range("2001-01-31 23:59:59", periods=40, freq=freq, unit="ns")
    assert stamps(speed(time)).equals(time)


def test_stamps_that_are_far_off_are_still_refused():
    late = HOURS + pd.to_timedelta(20 * (np.arange(200) == 9), "min")
    with pytest.raises(ValueError, match="irregular"):
        stamps(speed(late))


@pytest.mark.parametrize(
    ("freq", "method", "moved"),
    [("MS", "mean", True), ("D", "mean", True), ("MS", "point", False), ("h", "mean", False)],
)
@pytest.mark.parametrize("decode_coords", [True, "all"])
def test_means_stamped_at_their_end_move_to_their_start(
    tmp_path, freq, method, moved, decode_coords
):
    edges = xr.date_range("1980", periods=31, freq=freq, calendar="noleap", use_cftime=True)
    record = speed(edges[1:]).assign(edges=(("time", "nb"), np.c_[edges[:-1], edges[1:]]))
    record.time.attrs["bounds"], record.time.encoding["units"] = "edges", "hours since 1980-01-01"
    record.wind_speed.attrs["cell_methods"] = f"time: {method}"
    record.to_netcdf(tmp_path / "cesm.nc")
    with xr.open_dataset(tmp_path / "cesm.nc", chunks={}, decode_coords=decode_coords) as opened:
        joined = join([opened.isel(time=slice(9)), opened.isel(time=slice(9, None))], "ab")
        for dataset in (opened, tidy(opened), joined):
            assert stamps(dataset).equals(edges[:-1] if moved else edges[1:])


def test_the_standard_calendar_is_julian_before_1582():
    months = np.arange((1 - 1970) * 12, (1700 - 1970) * 12)
    firsts = [cftime.DatetimeGregorian(1970 + m // 12, m % 12 + 1, 1) for m in months]
    seconds = cftime.date2num(firsts, "seconds since 1970-01-01", "standard")
    np.testing.assert_array_equal(month_start(months, "standard"), seconds)
    np.testing.assert_array_equal(month_of(seconds, "standard"), months)
    np.testing.assert_array_equal(month_of(seconds[1:] - 1, "standard"), months[:-1])
    time = xr.date_range("1498", periods=60, freq="ME", calendar="standard", use_cftime=True)
    clock, steps = Clock.infer(time).locate(time)
    assert clock.stamps(steps).equals(time)


def wrf():
    grid = wind_grid(HOURS, (2, 2))
    dims = "Time", "south_north", "west_east"
    _, lat, lon = xr.broadcast(grid.u, grid.lat, grid.lon)
    fields = {"U10": grid.u, "V10": grid.v, "XLAT": lat, "XLONG": lon}
    record = xr.Dataset({name: (dims, field.values) for name, field in fields.items()})
    return record.assign(Times=("Time", HOURS.strftime("%Y-%m-%d_%H:%M:%S").values.astype("S19")))


@pytest.mark.parametrize(
    "edit",
    [
        lambda r: r,
        lambda r: r.set_coords(["XLAT", "XLONG"]).chunk(Time=50),
        lambda r: r.assign(
            Times=(("Time", "DateStrLen"), r.Times.values.view("S1").reshape(-1, 19))
        ),
        lambda r: r.assign_coords(XTIME=("Time", np.arange(200), {"units": "minutes since start"})),
        lambda r: join([r.isel(Time=slice(99)), r.isel(Time=slice(99, None))], "ab"),
    ],
)
def test_wrf_has_dates_and_places(edit):
    with no_compute():
        record = read_record(edit(wrf()), None)
    assert record.clock.stamps(record.steps).equals(HOURS)
    assert record.coords["XLAT"].values.tolist() == [[55, 55], [54, 54]]
    assert record.coords["XLONG"].values.tolist() == [[5, 6], [5, 6]]


def test_a_moving_nest_has_no_fixed_places():
    record = wrf()
    record["XLAT"] = record.XLAT + np.arange(200)[:, None, None] / 100
    assert "XLAT" not in read_record(record, None).coords


@pytest.mark.parametrize("dtype", ["Float64", "Float32", "Int64", "UInt8"])
@pytest.mark.parametrize("labels", ["string", "category", "Int64"])
@pytest.mark.parametrize("dropped", [[], [5]])
def test_nullable_columns_are_numbers_with_gaps(dtype, labels, dropped):
    table = as_stations(speed().round()).wind_speed.to_series().reset_index().drop(dropped)
    table.loc[3, "wind_speed"] = np.nan
    table["station"] = table.station.str[1:].astype(int)
    plain, nullable = (
        read_record(t.set_index(["time", "station"]).to_xarray(), None)
        for t in (table, table.astype({"wind_speed": dtype, "station": labels}))
    )
    np.testing.assert_array_equal(nullable.arrays[0].chunk().values, plain.arrays[0])
    assert isinstance(nullable.coords["station"].dtype, np.dtype)
