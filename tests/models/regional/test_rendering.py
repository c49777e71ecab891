"""Simulation runs in fused kernels, and must give what the stages of the fit were set for."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.support import as_speed, grid_model, wind_grid
from xwindgen.blocks import Period
from xwindgen.kernels.library import decode
from xwindgen.kernels.lookup import look_up
from xwindgen.kernels.noise import Noise, Stream
from xwindgen.kernels.transpose import put_columns
from xwindgen.kernels.wind import redirect
from xwindgen.models.regional import rendering
from xwindgen.models.regional.parameters import Findings, Process
from xwindgen.models.regional.sampling import Sources, slow_stretches
from xwindgen.store.model_format import read_model

STEPS = np.r_[1001:1100, 1110:1150, 3000:3030]


def flat_sites(model):
    return {name: v.values.reshape(12, *v.shape[2:]) for name, v in model.sites.items()}


@pytest.mark.parametrize("vector", [True, False])
def test_rendering_equals_its_stages(vector):
    record = wind_grid() if vector else as_speed(wind_grid())
    model = read_model(record.weathergen.fit(resample=False))
    sites = flat_sites(model)
    sites["residual_spread"] = np.full_like(sites["residual_spread"], 0.3)
    sites["residual_memory"] = np.full_like(sites["residual_memory"], 0.75)
    sites["swing_pattern"] = np.linspace(-0.2, 0.2, 24, dtype="f4").reshape(12, 2)
    period, noise = Period(model.family.clock, STEPS, None), Noise(5, 2)
    shared = model.shared | {"swing_share": np.ones(2)}
    driver = rendering.Driver.read(model.family.drive(shared, period, noise, None)[0])

    series = 2 * sites["site_id"][:, None] + np.arange(1 + vector)
    shocks = noise.normal(Stream.SITE, series.ravel(), 0, 3030).reshape(12, -1, 3030)
    residuals = lfilter([0.3 * np.sqrt(1 - 0.75**2)], [1, -0.75], shocks)[..., STEPS]
    typed = rendering.Sites.read(sites)
    scores = sites["loadings"] @ driver.modes + residuals
    whole = driver._replace(basis=Findings.read(shared).basis(period.clock, STEPS))
    values = rendering.restore(typed.cycles, scores, whole.basis)
    raw = rendering.raw_speed(typed, values, whole)
    speed = look_up(raw, sites["speed_span"], sites["speed_table"]).clip(0)
    expected = redirect(values, speed, sites["turn_table"]) if vector else speed[:, None]
    found = rendering.render(typed, None, period, noise, driver)
    np.testing.assert_allclose(found, expected, atol=2e-4)


def test_the_texture_is_the_sum_of_its_stretches():
    model = read_model(grid_model())
    scoring, library = (
        rendering.Sites.read(flat_sites(model)).scoring,
        Process.read(model.shared).library,
    )
    period, noise = Period(model.family.clock, STEPS, None), Noise(5, 2)
    driver = model.family.drive(model.shared, period, noise, None)[0]
    fast = Sources(driver["positions"], driver["weights"])
    assert library.stride_steps == 1  # so the knots are the steps
    slow, texture = slow_stretches(library, period.clock, STEPS, noise), scoring.texture
    expected = 0
    for (positions, weights), codes, scale in [
        (fast, texture.fast_texture, texture.fast_scale),
        (slow, texture.slow_texture, texture.slow_scale),
    ]:
        np.testing.assert_allclose(np.square(weights).sum(0), 1, atol=1e-6)
        expected += (decode(codes, scale)[..., positions] * weights).sum(-2)
    found = rendering.remainder(scoring, library, period, noise, fast)
    assert found.std() > 0.1
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    "columns", [np.arange(3, 43), np.arange(0, 80, 2), np.r_[0:5, 9:29, 40:55]]
)
def test_series_become_columns_whatever_their_layout(order, columns):
    values = np.asarray(np.random.default_rng(0).random((40, 300)), np.float32, order)
    found, expected = np.zeros((2, 300, 80), np.float32)
    put_columns(values, columns, found)
    expected[:, columns] = values.T
    np.testing.assert_array_equal(found, expected)
