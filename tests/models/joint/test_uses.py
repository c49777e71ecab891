"""What can be done with a model of several variables."""

import numpy as np
import pytest
import xarray as xr

from tests.models.joint.records import (
    NAMES,
    anomalies,
    assert_possible,
    flawed,
    joint_model,
    members,
)


def run(model, **options):
    return model.weathergen.simulate(periods=2920, seed=1, **options).compute()


def test_a_packed_store_keeps_zeros_bounds_and_orders(tmp_path):
    made = members().isel(realization=[0], time=slice(2000))
    made.weathergen.to_zarr(tmp_path / "run.zarr", pack={"pr": (0, 300)})
    stored = xr.open_zarr(tmp_path / "run.zarr", consolidated=False).compute()
    assert {str(stored[name].encoding["dtype"]) for name in NAMES} == {"int16"}
    assert_possible(stored)
    xr.testing.assert_allclose(stored[NAMES], made[NAMES], atol=0.04)
    assert ((stored.pr == 0) >= (made.pr == 0)).all()


def test_decoding_a_member_finds_its_regimes():
    made = members().isel(realization=0, time=slice(4000), drop=True)
    found = joint_model().weathergen.decode(made[NAMES].drop_attrs(deep=False)).regime
    shares = made.regime.groupby(made.regime).count() / made.regime.size
    assert (found == made.regime).mean() > float((shares**2).sum()) + 0.2


@pytest.mark.slow
def test_members_go_on_from_an_initial_record():
    ends = range(1003, 11000, 640)  # at nine in the morning
    errors = []
    for end in ends:
        given = flawed().isel(time=slice(end - 200, end + 1))
        made = joint_model().weathergen.simulate(periods=8, members=4, seed=1, initial=given)
        assert_possible(made := made.compute())
        free, truth = members().isel(time=end + 1), flawed().isel(time=end + 1)
        errors.append([((x - truth) ** 2).mean().to_pandas() for x in (made.isel(time=0), free)])
    started, free = (sum(side) for side in zip(*errors, strict=True))
    for name in ("tas", "tasmax", "u100", "hurs"):
        series = anomalies(flawed()[name])
        noon = series[4::8]
        unexplained = 1 - xr.corr(noon, series.shift(time=1)[4::8]) ** 2
        # The logarithm of a ratio of two sums over 16 dates is known to about 0.4. With no start
        # the ratio is 1.
        assert started[name] / free[name] < min(unexplained * np.exp(2 * 0.4), 0.8)


def test_a_gap_in_one_variable_is_filled_from_the_others():
    truth = flawed().isel(time=slice(3000, 4000))
    given = truth.copy(deep=True)
    for name in ("tas", "rsds", "pr"):
        given[name][400:600, 1] = np.nan
    filled = joint_model().weathergen.infill(given, members=2, seed=1).compute()
    assert_possible(filled)
    assert (filled[NAMES].where(given.notnull()) - given).to_dataarray().max() == 0
    assert filled.tas[:, :, 0, 1].isnull().all()
    assert filled[NAMES].isel(latitude=1).notnull().to_dataarray().all()
    error = (filled.tas - truth.tas)[:, 400:600, 1]
    assert error.std() < 0.3 * truth.tas[400:600, 1].std()


def test_each_variable_is_perturbed_on_its_own():
    model, before = joint_model(), run(joint_model())
    both = {"pr": 1.2, "hurs": 1.1}
    after = run(model.weathergen.perturb(mean=both, spread=both, shift={"tas": 3}))
    assert_possible(after)
    for name in ("tas", "tasmin", "tasmax"):
        xr.testing.assert_allclose(after[name], before[name] + 3, atol=0.01)
    xr.testing.assert_allclose(after.pr, 1.2 * before.pr, rtol=1e-3)
    xr.testing.assert_allclose(after[["u100", "rsds"]], before[["u100", "rsds"]], atol=0.01)


def test_a_plain_factor_is_for_the_wind():
    before, after = run(joint_model()), run(joint_model().weathergen.perturb(1.1, 1.1))
    xr.testing.assert_allclose(after.u100, 1.1 * before.u100, atol=0.01)
    xr.testing.assert_allclose(after.tas, before.tas, atol=0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"shift": 2}, "Say which variable shift is for"),
        ({"shift": {"pr": 2}}, "would move the zeros of 'pr'"),
        ({"mean": {"snow": 2}}, "names 'snow'"),
        ({"mean": {"u100": 2, "v100": 1}}, "one of its two variables"),
    ],
)
def test_a_change_that_makes_no_sense_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        joint_model().weathergen.perturb(**change)
