import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special, stats

from tests.support import near, no_compute


def rain(years=80, sites=3, dry=0.0):
    rng = np.random.default_rng(0)
    time = pd.date_range("1931-01-01", periods=12 * years, freq="MS")
    totals = rng.gamma(2, 10 * time.month.values[:, None], (len(time), sites))
    totals[rng.random(totals.shape) < dry] = 0
    return xr.Dataset({"pr": (("time", "site"), totals)}, {"time": time})


@pytest.mark.parametrize("scale", [1, 6])
def test_the_index_matches_an_independent_reference(data, scale):
    reference = xr.load_dataset(data / "spi_ref_climate_indices.nc")
    found = reference.weathergen.spi("pr", scale).spi.clip(-3.09, 3.09)
    np.testing.assert_allclose(found, reference[f"spi{scale}_gamma"], atol=0.001)


@pytest.mark.parametrize(
    ("name", "law", "tolerance"),
    [
        ("gamma", stats.gamma, 0.01),  # Thom's estimate is near the likelihood's, not at it
        ("lognormal", stats.lognorm, 1e-4),
        ("weibull", stats.weibull_min, 1e-3),
        ("inverse_gaussian", stats.invgauss, 1e-4),
    ],
)
def test_each_distribution_agrees_with_scipy_on_the_calibration_period(name, law, tolerance):
    record = rain(dry=0.2)
    index = record.weathergen.spi(distribution=name, calibration=(1941, 1990)).spi
    july = record.pr[6::12, 1].values
    sample = july[10:60]
    below = law.cdf(july, *law.fit(sample[sample > 0], floc=0))
    expected = special.ndtri(np.mean(sample == 0) + np.mean(sample > 0) * below)
    np.testing.assert_allclose(index[6::12, 1], expected, atol=tolerance)


def test_a_grid_is_lazy_and_no_total_spans_a_gap():
    record = rain().drop_isel(time=100)
    record.pr[:, 0] = np.nan
    record.pr[:, 1] = 0
    with no_compute():
        lazy = record.chunk(time=50).weathergen.spi(scale=3)
    xr.testing.assert_identical(lazy.compute(), record.weathergen.spi(scale=3))
    assert np.flatnonzero(lazy.spi[:, 2].isnull()).tolist() == [0, 1, 100, 101]
    assert (lazy.spi_class[:, :2] == 0).all()


def test_synthetic_droughts_are_as_frequent_as_agnew_s_classes_say():
    index = rain().weathergen.spi()
    assert index.spi_class.attrs["flag_meanings"].split()[1] == "extreme_drought"
    assert ((index.spi <= -1.65) == (index.spi_class == 1)).all()
    model = index.weathergen.fit("markov", "spi", states="agnew")
    np.testing.assert_allclose(model.edges[0, 1:-1], [-1.65, -1.28, -0.84, 0.84, 1.28, 1.65])
    synthetic = model.weathergen.simulate(members=20, seed=1).spi
    assert near((synthetic <= -1.65).mean(), 0.05, 4 * np.sqrt(0.05 / index.spi.size))


@pytest.mark.parametrize(
    ("record", "options", "message"),
    [
        (rain().assign_coords(time=pd.date_range("2001", periods=960)), {}, "monthly totals"),
        (rain(), {"calibration": (2030, 2060)}, "has 0 year"),
        (rain(), {"scale": 0}, "scale must be"),
        (rain(), {"distribution": "normal"}, "one of 'gamma'"),
        (rain().assign(tp=rain().pr), {}, "one of 'pr', 'tp'"),
    ],
)
def test_wrong_input_is_refused(record, options, message):
    with pytest.raises(ValueError, match=message):
        record.weathergen.spi(**options)
