import numpy as np
import pytest
import xarray as xr
from scipy import stats

from tests.models.cases import weibull_model
from tests.support import assert_same, autocorrelation, near

RUN = {"start": "2030-01-01", "seed": 1}


def test_each_cell_has_its_mean_shape_and_autocorrelation():
    cells = {"m": [6, 3, 11, 7, 5], "k": [2, 1.2, 3.5, 9, 0.8], "r": [0.9, 0.6, 0.98, 0.3, 0]}
    atlas = xr.Dataset({name: ("cell", values) for name, values in cells.items()})
    model = atlas.weathergen.from_weibull(mean="m", shape="k", autocorrelation="r", freq="10min")
    speeds = model.weathergen.simulate(periods=2_000_000, **RUN).wind_speed.values[0]
    # The slowest chain has 20,000 independent values: standard errors of 0.3% and 0.6%.
    for speed, mean, shape, memory in zip(speeds, *cells.values(), strict=True):
        assert near(speed.mean() / mean, 1, 0.02)
        assert near(stats.weibull_min.fit(speed[::40].astype(float), floc=0)[0] / shape, 1, 0.02)
        assert near(autocorrelation(speed), memory, 0.005)
    assert abs(np.corrcoef(speeds[:2])[0, 1]) < 0.01


def test_the_published_classes_and_decay_give_the_published_chain():
    """Thirty classes of 1 m/s, a Rayleigh mean of 6 m/s, and odds that halve with each class."""
    chain = {"states": 30, "max_speed": 30, "decay": lambda d: 2.0**-d}
    model = xr.Dataset().weathergen.from_weibull(mean=6, shape=2, freq="min", **chain)
    shares = np.diff(stats.rayleigh.cdf([*range(30), np.inf], scale=6 / np.sqrt(np.pi / 2)))
    moves = 2.0 ** -abs(np.arange(30) - np.arange(30)[:, None]) * model.state_weight.values
    moves /= moves.sum(1, keepdims=True)
    np.testing.assert_allclose(shares @ moves, shares, rtol=1e-4)
    classes = model.weathergen.simulate(periods=200_000, **RUN).wind_speed.values[0].astype(int)
    after = classes[1:][classes[:-1] == 5]
    found = np.bincount(after, minlength=30) / len(after)
    np.testing.assert_allclose(found, moves[5], atol=4 * 0.5 / np.sqrt(len(after)))


def test_any_decay_function_is_raised_to_the_autocorrelation(tmp_path):
    atlas = xr.Dataset({"m": ("cell", [6.0, 3.0]), "k": ("cell", [2, 3.5])})
    chain = {"states": 100, "max_speed": 30, "decay": lambda d: max(1 - d / 30, 0)}
    model = atlas.weathergen.from_weibull(
        mean="m", shape="k", autocorrelation=0.95, freq="h", **chain
    ).isel(cell=[1])
    model.to_netcdf(tmp_path / "model.nc")
    model = xr.load_dataset(tmp_path / "model.nc")
    speed = model.weathergen.simulate(periods=200_000, **RUN).wind_speed.values.ravel()
    assert near(speed.mean(), 3, 4 * speed.std() * np.sqrt(50 / speed.size))
    assert near(autocorrelation(speed), 0.95, 0.005)
    assert abs(np.diff(speed // 0.3)).max() < 30


def test_numbers_alone_give_one_point_that_starts_in_its_law():
    model = xr.Dataset().weathergen.from_weibull(mean=6, shape=2, autocorrelation=0.99, freq="h")
    first = model.weathergen.simulate(periods=1, members=1000, **RUN).wind_speed.values[:, 0]
    assert stats.kstest(first, "rayleigh", (0, 6 / np.sqrt(np.pi / 2))).pvalue > 0.001
    assert stats.kstest(first, "rayleigh", (0, 5 / np.sqrt(np.pi / 2))).pvalue < 0.001
    assert "record: none" in model.weathergen.summary()
    with pytest.raises(ValueError, match="both start and periods"):
        model.weathergen.simulate(periods=5)


def test_the_correlation_length_is_that_of_the_series():
    speed = weibull_model().weathergen.simulate(periods=60_000, **RUN).wind_speed.compute()
    assert speed.attrs["units"] == "knots"
    assert speed[..., 1, 0].isnull().all()
    correlation = np.corrcoef(speed[0, :, 0].T)[0]
    assert (np.diff(correlation) < 0).all()
    assert near(correlation[2], 1 / np.e, 4 * np.sqrt(2 / 9000))  # here, and in the calibration


def test_chunks_subsets_and_saving_change_nothing(tmp_path):
    whole = weibull_model().weathergen.simulate(periods=90, members=2, **RUN)
    weibull_model().weathergen.to_zarr(tmp_path / "model.zarr")
    part = xr.open_zarr(tmp_path / "model.zarr").isel(lon=[3, 1])
    run = part.weathergen.simulate(periods=90, members=[1], chunks={"time": 20}, **RUN)
    assert_same(run, whole.isel(lon=[3, 1], realization=[1]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mean": "A"}, "variable among 'm'"),
        ({"mean": -1}, "mean must lie"),
        ({"autocorrelation": 1}, "from 0 to 0.99"),
        ({"shape": np.nan}, "No cell has"),
        ({"freq": "fortnight"}, "freq must be"),
        ({"correlation_length": 0}, "above 0 km"),
        ({"states": 1}, "states must be"),
        ({"states": 4}, "nearest to an autocorrelation of 0.9 is .*more states"),
        ({"max_speed": -1}, "max_speed must be above 0"),
        ({"decay": lambda d: d}, "fall towards 0"),
        ({"decay": lambda d: d < 2}, "never 0"),
        ({"decay": "gaussian"}, "must be a function"),
        ({"autocorrelation": None}, "Give autocorrelation="),
        ({"correlation_length": 50}, "needs the place"),
    ],
)
def test_wrong_parameters_are_refused(change, message):
    given = {"mean": "m", "shape": 2, "autocorrelation": 0.9, "freq": "h"} | change
    with pytest.raises((TypeError, ValueError), match=message):
        xr.Dataset({"m": ("cell", [5.0, 6.0])}).weathergen.from_weibull(**given)
