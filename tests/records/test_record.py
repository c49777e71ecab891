import numpy as np
import pytest
import xarray as xr

from tests.support import as_stations, wind_grid
from xwindgen.records.record import read_record
from xwindgen.records.site_pairs import read_pair_covariates
from xwindgen.records.variables import find_quantity


def holding(*names):
    return xr.Dataset({name: ("x", [1.0]) for name in names})


@pytest.mark.parametrize(
    ("names", "selection", "form", "expected"),
    [
        (["t2m", "v10", "u10"], None, "components", ["u10", "v10"]),
        (["U50M", "V50M"], None, "components", ["U50M", "V50M"]),
        (["sfcWind", "pr"], None, "speed", ["sfcWind"]),
        (["wd", "ws"], None, "polar", ["ws", "wd"]),
        (["u10", "u100", "v100"], ["v100", "u100"], "components", ["u100", "v100"]),
        (["a", "b"], {"a": "wind_from_direction", "b": "wind_speed"}, "polar", ["b", "a"]),
        (["pr", "ws"], "pr", "scalar", ["pr"]),
    ],
)
def test_the_wind_is_found(names, selection, form, expected):
    quantity = find_quantity(holding(*names), selection)
    assert (quantity.form, quantity.names) == (form, expected)


@pytest.mark.parametrize(
    ("names", "selection", "message"),
    [
        (["u10", "v10", "u100", "v100"], None, r"several winds: \['u10', 'v10'\], \['u100', "),
        (["ustar", "vorticity"], None, "no wind among 'ustar'"),
        (["u", "v"], "w", "no variable 'w'"),
        (["tas", "wd"], ["tas", "wd"], "direction 'wd' beside other variables without its speed"),
        (["a"], {"a": "rian"}, "Did you mean 'rain'"),
        (["a", "b"], ["a", "a"], "each variable once"),
    ],
)
def test_an_unclear_choice_is_refused(names, selection, message):
    with pytest.raises(ValueError, match=message):
        find_quantity(holding(*names), selection)


@pytest.mark.parametrize(
    ("selection", "expected"),
    [
        (["v100", "tas", "u10", "u100", "v10"], [["tas"], ["u10", "v10"], ["u100", "v100"]]),
        (["ws10", "ws100", "wd100"], [["ws10"], ["ws100", "wd100"]]),
        (["uas", "va", "ua", "vas"], [["uas", "vas"], ["ua", "va"]]),
        (
            dict(zip("abcd", ["eastward_wind", "northward_wind"] * 2, strict=True)),
            [["a", "b"], ["c", "d"]],
        ),
        ({"u": "plain", "v": "plain"}, [["u"], ["v"]]),
    ],
)
def test_several_winds_pair_up_by_name_or_by_the_mapping(selection, expected):
    quantity = find_quantity(holding(*selection), selection)
    assert quantity.form == "joint"
    assert [part.names for part in quantity.parts] == expected
    assert [quantity.names[span] for span in quantity.spans] == expected


def test_made_up_standard_names_give_way_and_real_ones_do_not():
    names = {
        "U50M": "eastward_wind_at_50_meters",
        "V50M": "50-meter_northward_wind",
        "ws": "sea_water_speed",
    }
    dataset = xr.Dataset({name: ("x", [1.0], {"standard_name": s}) for name, s in names.items()})
    assert find_quantity(dataset, None).attrs[0]["standard_name"] == "eastward_wind"


def test_what_is_computed_from_components_is_not_taken_for_one():
    attrs = {"standard_name": "eastward_wind", "long_name": "u", "units": "km/h"}
    quantity = find_quantity(xr.Dataset(dict.fromkeys(["ws", "wd"], ("x", [1.0], attrs))), None)
    assert [a["units"] for a in quantity.attrs] == ["km/h", "degree"]
    assert quantity.attrs[0]["long_name"] == "wind speed"


def test_grid_cells_are_weighted_by_area_and_stations_alike():
    weights = read_record(wind_grid().transpose("lon", "time", "lat"), None).weights
    np.testing.assert_allclose(weights, np.tile(np.cos(np.deg2rad([55, 54, 53])), (4, 1)))
    assert (read_record(as_stations(wind_grid()), None).weights == 1).all()


def test_pair_covariates_follow_their_sites_into_the_order_of_a_fit():
    grid = wind_grid().transpose("time", "lon", "lat")
    place = (100 * grid.lon + grid.lat).values.ravel()
    record = read_record(grid, None, for_fit=True)
    found = read_pair_covariates(record, {"x": place[:, None] + place})["x"]
    ordered = (record.coords["lat"] + 100 * record.coords["lon"]).values.ravel()
    np.testing.assert_array_equal(found[0, 1:], ordered[0] + ordered[1:])


def test_time_is_sorted():
    record = read_record(wind_grid().isel(time=slice(None, None, -1)), None)
    np.testing.assert_array_equal(record.arrays[0][0, 0], wind_grid().u[:, 0, 0])


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda r: r.drop_vars("time"), "no dimension of dates"),
        (lambda r: r.expand_dims(number=2), "ensemble dimension 'number'"),
        (lambda r: r.assign(v=r.v.isel(lat=0)), "has dimensions"),
        (lambda r: r.assign(v=r.v.assign_attrs(units="knots")), "same units"),
        (lambda r: r.sel(lat=slice(0, 90)), "empty along 'lat'"),
    ],
)
def test_an_unusable_layout_is_refused(edit, message):
    with pytest.raises(ValueError, match=message):
        read_record(edit(wind_grid()), None)
