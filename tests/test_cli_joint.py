"""The command line, the summaries and the pictures of a model of several variables."""

import contextlib

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

from tests.models.joint.records import flawed, joint_model
from tests.support import assert_same
from xwindgen.cli import main

RUN = "simulate model.zarr -o out.zarr --overwrite --periods 40 --seed 1"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("joint")
    model = joint_model()
    model.weathergen.to_zarr(folder / "model.zarr")
    rising = 1 + model.longitude / 100
    rising.to_dataset(name="factor").to_netcdf(folder / "map.nc")
    rising.to_dataset(name="pr").to_netcdf(folder / "pr.nc")
    xr.Dataset({"pr": rising, "rsds": 1 / rising}).to_netcdf(folder / "both.nc")
    return folder


@pytest.fixture
def run(folder, capsys):
    def run(command, code=0):
        with contextlib.chdir(folder):
            assert main(command.split()) == code
        return "".join(capsys.readouterr())

    return run


@pytest.mark.parametrize(
    ("flags", "change"),
    [
        (
            "--perturb-shift tas=-2 --perturb-mean pr=1.1 --perturb-mean u100=map.nc",
            lambda rising: {"shift": {"tas": -2}, "mean": {"pr": 1.1, "u100": rising}},
        ),
        pytest.param(
            "--perturb-spread tas=2,1,1,1,1,1,1,1,1,1,1,1 --perturb-mean pr.nc",
            lambda rising: {"spread": {"tas": [2] + [1] * 11}, "mean": {"pr": rising}},
            marks=pytest.mark.slow,
        ),
        ("--perturb-mean both.nc", lambda rising: {"mean": {"pr": rising, "rsds": 1 / rising}}),
    ],
)
def test_the_perturb_flags_are_those_of_the_method(run, folder, flags, change):
    run(f"{RUN} {flags}")
    model = joint_model().weathergen.perturb(**change(1 + joint_model().longitude / 100))
    written = xr.open_zarr(folder / "out.zarr")
    assert_same(written, model.weathergen.simulate(periods=40, seed=1))
    assert written.attrs["xwindgen_model_id"] == model.attrs["xwindgen_model_id"]


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--perturb-shift 2", "Say which variable"),
        ("--perturb-shift t2m=2", "names 't2m', and the model has"),
        ("--perturb-mean pr=1.1 1.2", "but not for '1.2'"),
        ("--perturb-mean pr=both.nc", "must hold one variable"),
    ],
)
def test_wrong_changes_are_refused(run, flags, said):
    assert said in run(f"{RUN} {flags}", 1)


def test_a_range_packs_a_variable_that_has_none(run, folder):
    run(f"{RUN} --pack-range pr=0:60")
    written = xr.open_zarr(folder / "out.zarr")
    assert {written[name].encoding["dtype"] for name in ("pr", "tas", "u100")} == {np.dtype("i2")}
    expected = joint_model().weathergen.simulate(periods=40, seed=1)
    np.testing.assert_allclose(written.pr, expected.pr, atol=1e-3)


def test_info_and_summary_tell_the_variables_apart(run):
    text = run("info model.zarr")
    assert "sites of tas: 4 fitted, 2 empty" in text
    assert "sites of u100" not in text
    warmer = joint_model().weathergen.perturb(mean={"pr": 1.1}, shift={"tas": 2})
    assert "perturbed: mean of pr by 1.1, shift of tas by 2.0" in warmer.weathergen.summary()


@pytest.mark.slow
def test_every_variable_is_drawn_at_a_site_that_has_them_all():
    model = joint_model()
    rows = model.weathergen.plot().subfigs
    assert len(rows) == 7 + 1
    assert "u100" in rows[0].axes[-1].get_ylabel()
    series = model.weathergen.simulate(periods=20, seed=1).weathergen.plot().subfigs[-1].axes
    assert [np.isfinite(axes.lines[0].get_ydata()).all() for axes in series] == [True] * 7
    pyplot.close("all")


@pytest.mark.slow
def test_fit_simulate_and_evaluate_with_a_mapping(run, folder):
    record = flawed()[["u100", "v100", "hurs", "pr"]].isel(latitude=1).drop_attrs()
    record.rename(u100="a", v100="b", pr="gauge").to_netcdf(folder / "record.nc")
    meanings = "a=eastward_wind,b=northward_wind gauge=rain hurs"
    assert "a and b as a wind's components; gauge as" in run(f"info record.nc -v {meanings}")
    text = run(f"fit record.nc -o own.zarr -v {meanings}")
    assert "margin of gauge: rain, by the mapping" in text
    run("simulate own.zarr -o own-run.zarr --years 4 --members 3 --seed 1")
    assert "gauge" in run("evaluate record.nc own-run.zarr -o own.html")
