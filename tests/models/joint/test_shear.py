"""Winds at two heights."""

import numpy as np
import pytest
import xarray as xr

from tests.support import red_noise, wind_grid
from xwindgen.models.joint import shear


def two_heights():
    """The lower wind is turned by 10 degrees. The shear exponent is 0.14, with a spread of 0.05."""
    grid = wind_grid(shape=(1, 2))
    exponent = 0.14 + 0.05 * red_noise(np.random.default_rng(1), grid.u.shape, 0.7)
    low = (grid.u + 1j * grid.v) * np.exp(1j * np.deg2rad(10)) * 10.0**-exponent
    return xr.Dataset({"u10": low.real, "v10": low.imag, "u100": grid.u, "v100": grid.v})


def exponents(winds):
    return np.log10(np.hypot(winds.u100, winds.v100) / np.hypot(winds.u10, winds.v10))


def test_two_heights_keep_their_shear():
    record = two_heights()
    model = record.weathergen.fit(variables=list(record))
    made = model.weathergen.simulate(members=3, seed=1).compute()
    assert float(exponents(made).mean()) == pytest.approx(0.14, abs=0.01)
    assert float(exponents(made).std()) == pytest.approx(0.05, rel=0.15)
    apart = made.assign(made[["u10", "v10"]].roll(realization=1, roll_coords=False))
    assert exponents(apart).std() > 0.2


@pytest.mark.parametrize("components", [1, 2])
def test_only_like_winds_are_tied_and_departures_give_them_back(components):
    values = two_heights().to_dataarray().values[:, :, 0].transpose(2, 0, 1).astype("f4")
    low, high = values[:, :2], values[:, 2:]
    if components == 1:
        low, high = (np.linalg.norm(wind, axis=1, keepdims=True) for wind in (low, high))
    low[1] = low[1, :, ::-1]
    link = shear.fit_link(low, high)
    assert link.any(1).tolist() == [True, False]
    back = shear.from_departures(shear.to_departures(low, high, link), high, link)
    np.testing.assert_allclose(back, low, atol=1e-4)
