"""`summary` of records and ensembles, and the `info` command."""

import shutil
from pathlib import Path

import pytest
import xarray as xr

from tests.support import as_speed, no_compute, wind_grid
from xwindgen.cli import main
from xwindgen.cli.hints import with_flags
from xwindgen.engine.summary import in_bytes
from xwindgen.store import ledger
from xwindgen.store.destination import destination_of

FIXTURES = Path(__file__).parent / "fixtures"
MODEL = FIXTURES / "format1" / "regional.model.nc"


@pytest.fixture
def info(capsys):
    def run(*words):
        assert main(["info", *map(str, words)]) == 0
        return capsys.readouterr().out

    return run


def test_an_ensemble_is_summarised_without_computing():
    model = xr.load_dataset(MODEL).weathergen.perturb(mean=1.1)
    with no_compute():
        ensemble = model.weathergen.simulate(start="2030", years=100, members=1000, seed=4)
        text = ensemble.weathergen.summary()
        edited = ensemble[["u"]].isel(realization=0, time=0, lat=0).weathergen.summary()
    assert text.startswith("ensemble of u and v: 1,000 members, 7.1 GB")
    for part in [
        "73,048 steps of 12 hours, 2030-01-01",
        "12 (lat: 3, lon: 4)",
        "seed 4",
        "perturb",
    ]:
        assert part in text
    assert model.attrs["xwindgen_model_id"] in text
    assert edited.startswith("ensemble of u: 1 member, 16 B\n  sites: 4 (lon: 4)")


def test_a_record_is_described_as_fit_would_read_it(tmp_path, info):
    record = wind_grid().drop_isel(time=[5, 6, 100]).rename(u="U10M", v="V10M")
    record["V10M"].attrs = {}
    record.assign(t2m=record.U10M.drop_attrs()).to_netcdf(tmp_path / "record.nc")
    with no_compute():
        text = info(tmp_path / "record.nc")
    for part in [
        "V10M: northward_wind, m s-1 (assumed)",
        "t2m: no standard name, no units",
        "fit takes: U10M and V10M as a wind's components",
        "2,917 steps of 6 hours",
        "less 3 steps in 2 gaps",
        "up to 576 kB for the model",
    ]:
        assert part in text
    assert "fit takes: t2m as a scalar" in info(tmp_path / "record.nc", "-v", "t2m")
    record.isel(time=slice(50)).to_netcdf(tmp_path / "short.nc")
    assert "at least 120 steps" in info(tmp_path / "short.nc")


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda grid: grid.merge(as_speed(grid)), "fit needs variables: The record holds several"),
        (lambda grid: grid.expand_dims(number=4), "members: 4 along 'number'"),
        (lambda grid: grid.drop_vars("time"), "cannot be fitted as it is: 'u' has no dimension"),
        (lambda grid: xr.Dataset({"n": grid.time.dt.day, "x": grid.u}), "sites: 12"),
        (lambda grid: xr.Dataset(), "cannot be fitted as it is: Found no wind"),
    ],
)
def test_what_stands_in_the_way_of_a_fit_is_said(change, said):
    assert said in change(wind_grid()).weathergen.summary()


def test_a_model_says_what_its_run_will_take(info):
    text = info(MODEL)
    size = xr.load_dataset(MODEL).weathergen.simulate()[["u", "v"]].to_array().nbytes
    assert text.startswith("regional model of u and v")
    assert f"so {in_bytes(size)} for the record's 2,176 steps" in text


@pytest.mark.parametrize("layout", [{}, {"zarr_format": 2}, {"shards": {"time": 100}}])
def test_an_unfinished_store_says_how_much_is_written(tmp_path, info, layout):
    store = tmp_path / "wind.zarr"
    ensemble = xr.load_dataset(MODEL).weathergen.simulate(
        periods=100, members=4, chunks={"realization": 1, "time": 50}
    )
    ensemble.weathergen.to_zarr(store, **layout)
    assert "written" not in info(store)
    for path in [*store.glob("[uv]/c/3"), *store.glob("[uv]/3*")]:
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    ledger.mark(ledger.open_group(destination_of(store).open()), finished=False)
    before = {path: path.stat().st_mtime_ns for path in store.rglob("*")}
    text = info(store)
    assert "written: 75%" in text
    assert "3 of 4 members are complete" in text
    assert before == {path: path.stat().st_mtime_ns for path in store.rglob("*")}


@pytest.mark.parametrize("folder", ["format1", "format2"])
def test_a_model_with_interpolated_sites_warns(tmp_path, folder):
    model = xr.load_dataset(FIXTURES / folder / "regional.model.nc")
    model.sel(lat=53.4, lon=6.5, method="nearest").weathergen.simulate()
    # Midway between the ids 5 and 9 lies a whole number.
    model.interp(lat=[53.5], lon=[6]).weathergen.to_zarr(tmp_path / "model.zarr")
    with pytest.warns(UserWarning, match=r"interpolated.*method='nearest'") as caught:
        xr.open_zarr(tmp_path / "model.zarr").weathergen.simulate()
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("argument", "flag"),
    [
        ("variables='x'", " (-v x)"),
        ("variables=['u 10', 'v10']", " (-v 'u 10' v10)"),
        ("variables={'x': 'wind_speed'}", " (-v x=wind_speed)"),
        ("pack={'flow': (0, 50_000)}", " (--pack-range flow=0:50000)"),
        ("variables=[...]", ""),
    ],
)
def test_the_command_line_gives_the_flag_for_an_argument(argument, flag):
    assert with_flags(f"As in {argument}.") == f"As in {argument}{flag}."


def test_sizes_have_two_or_three_digits():
    sizes = [0, 999, 1234, 999_900, 56.7e9]
    assert list(map(in_bytes, sizes)) == ["0 B", "999 B", "1.2 kB", "1.0 MB", "57 GB"]
