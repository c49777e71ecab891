import subprocess
import sys

import fsspec
import pytest
import xarray as xr

from tests.support import assert_same, grid_model, wind_grid
from xwindgen.cli import commands, main
from xwindgen.engine.graph import execution


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for year, part in wind_grid().groupby("time.year"):
        for name in "uv":
            part[[name]].to_netcdf(f"{name}_{year}.nc")
    grid_model().weathergen.to_zarr("model.zarr")
    return tmp_path


def test_fit_and_simulate_match_the_library(folder, capsys, monkeypatch):
    monkeypatch.setattr(execution, "_QUIET_SECONDS", 0)
    assert main(["fit", "u_*.nc", "v_*.nc", "-o", "new.zarr", "-v", "u", "v=northward_wind"]) == 0
    out, err = capsys.readouterr()
    assert "12 fitted" in out
    assert "100% Completed" in err
    command = "simulate new.zarr -o e.zarr --start 2030-01-01 --periods 50 --members 2 --seed 3"
    assert main([*command.split(), "--chunks", "time=20", "--quiet"]) == 0
    assert capsys.readouterr().err == ""
    expected = grid_model().weathergen.simulate(start="2030", periods=50, members=2, seed=3)
    assert_same(xr.open_zarr("e.zarr"), expected)
    assert xr.open_zarr("e.zarr").chunks["time"] == (20, 20, 10)


def test_a_climate_is_changed_by_numbers_and_by_a_map(folder):
    factor = 1 + 0.01 * grid_model().lon.rename("factor")
    factor.to_netcdf("factor.cdf")
    command = "simulate model.zarr -o e.zarr --periods 50 --seed 3 --perturb-spread 1.2"
    assert main([*command.split(), "--perturb-mean", "factor.cdf"]) == 0
    expected = grid_model().weathergen.perturb(factor, 1.2).weathergen.simulate(periods=50, seed=3)
    assert_same(xr.open_zarr("e.zarr"), expected)


def test_a_url_is_guarded_and_resumed_with_its_own_seed(folder, capsys):
    url = f"memory://{folder.name}/e.zarr"
    command = ["simulate", "model.zarr", "-o", url, "--periods", "5", "-q"]
    assert main(command) == 0
    first = xr.load_dataset(url, engine="zarr")
    assert main(command) == 1
    assert "--overwrite" in capsys.readouterr().err
    fsspec.filesystem("memory").rm(f"{url}/u/c/0/0/0/0")
    assert main([*command, "--resume"]) == 0
    xr.testing.assert_identical(xr.load_dataset(url, engine="zarr"), first)


@pytest.mark.slow
def test_clusters_give_the_same_and_print_no_warning(folder, cluster):
    expected = grid_model().weathergen.simulate(periods=50, seed=3)
    for where in (["--workers", "2"], ["--scheduler", cluster.scheduler.address]):
        command = "simulate model.zarr -o e.zarr --periods 50 --seed 3 --overwrite --quiet"
        done = subprocess.run(
            [sys.executable, "-m", "xwindgen", *command.split(), *where],
            capture_output=True,
            check=False,
            text=True,
        )
        assert (done.returncode, done.stderr) == (0, "")
        assert_same(xr.open_zarr("e.zarr"), expected)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit none_*.nc -o x.zarr", "No file matches"),
        ("fit *.nc -o model.zarr", "--overwrite"),
        ("fit *.nc -o x.zarr --set regimes=99", "regimes must be from 1 to 8"),
        ("fit . -o x.zarr", "no Zarr store"),
        ("simulate model.zarr -o x.zarr --members 0:2", "share a seed"),
        ("simulate u_2001.nc -o x.zarr", "needs a model"),
        ("simulate model.zarr -o model.zarr --overwrite", "being read as input"),
    ],
)
def test_errors_take_one_line(folder, capsys, command, message):
    assert main([*command.split(), "-q"]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert line.startswith("xwindgen: error: ")
    assert message in line


@pytest.mark.parametrize(
    ("command", "code"), [("--help", 0), ("fit --help", 0), ("", 2), ("demo --workers 0", 2)]
)
def test_help_and_usage_errors(capsys, command, code):
    with pytest.raises(SystemExit) as stop:
        main(command.split())
    out, err = capsys.readouterr()
    assert stop.value.code == code
    assert len(err.splitlines()) == 1 if code else "usage:" in out


def test_the_demo_writes_an_ensemble_and_says_how_to_open_it(tmp_path, capsys, monkeypatch):
    corner = commands.sample().isel(latitude=[0, 1], longitude=[0, 1], time=slice(2920))
    monkeypatch.setattr(commands, "sample", lambda: corner)  # CI runs it whole, from a wheel
    assert main(["demo", "-o", str(tmp_path)]) == 0
    store = str(tmp_path / "ensemble.zarr")
    assert f"xr.open_zarr({store!r})" in capsys.readouterr().out
    assert xr.open_zarr(store).u100.isel(realization=9).notnull().all()
    assert "artificial" in (tmp_path / "report.html").read_text().lower()


def test_evaluate_writes_a_page_and_keeps_other_files(folder, capsys):
    assert main(["simulate", "model.zarr", "-o", "e.zarr", "--members", "4", "--seed", "1"]) == 0
    assert main(["evaluate", "*.nc", "e.zarr", "-o", "u_2001.nc"]) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert main(["evaluate", "*.nc", "e.zarr"]) == 0
    assert "<html" in (folder / "report.html").read_text()
