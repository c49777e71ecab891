"""Simulation runs in fused kernels, and must give what the stages of the fit were set for."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.support import as_speed, grid_model, wind_grid
from xwindgen.blocks import Period
from xwindgen.kernels.lookup import look_up
from xwindgen.kernels.noise import Noise, Stream
from xwindgen.kernels.transpose import put_columns
from xwindgen.kernels.wind import redirect
from xwindgen.models.regional import rendering
from xwindgen.store.model_format import read_model


@pytest.mark.parametrize("vector", [True, False])
def test_rendering_equals_its_stages(vector, monkeypatch):
    monkeypatch.setattr(rendering, "_SLAB_VALUES", 100)
    model = read_model(grid_model() if vector else as_speed(wind_grid()).weathergen.fit())
    sites = {name: v.values.reshape(12, *v.shape[2:]) for name, v in model.sites.items()}
    sites["residual_spread"] = np.full_like(sites["residual_spread"], 0.3)
    sites["residual_memory"] = np.full_like(sites["residual_memory"], 0.75)
    steps = np.r_[1001:1100, 1110:1150, 3000:3030]
    period, noise = Period(model.family.clock, steps, None), Noise(5, 2)
    driver, _ = model.family.drive(model.shared, period, noise, None)

    series = 2 * sites["site_id"][:, None] + np.arange(1 + vector)
    shocks = noise.normal(Stream.SITE, series.ravel(), 0, 3030).reshape(12, -1, 3030)
    residuals = lfilter([0.3 * np.sqrt(1 - 0.75**2)], [1, -0.75], shocks)[..., steps]
    typed = rendering.Sites.read(sites)
    values = rendering.restore(
        typed.cycles, sites["loadings"] @ driver["modes"] + residuals, driver["basis"]
    )
    raw = rendering.raw_speed(
        sites["log_gain_cycle"], typed.loadings, values, driver["basis"], driver["storminess"]
    )
    speed = look_up(raw, sites["speed_span"], sites["speed_table"]).clip(0)
    expected = redirect(values, speed, sites["turn_table"]) if vector else speed[:, None]
    found = rendering.render(typed, period, noise, rendering.Driver.read(driver))
    np.testing.assert_allclose(found, expected, atol=2e-4)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("columns", [np.arange(3, 43), np.arange(0, 80, 2)])
def test_series_become_columns_whatever_their_layout(order, columns):
    values = np.asarray(np.random.default_rng(0).random((40, 300)), np.float32, order)
    found, expected = np.zeros((2, 300, 80), np.float32)
    put_columns(values, columns, found)
    expected[:, columns] = values.T
    np.testing.assert_array_equal(found, expected)
