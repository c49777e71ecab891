import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.special import logsumexp, ndtr

from tests.models.recovery import STATIONARY, agrees, member, noise, stations, with_parameters
from tests.support import as_polar, near
from xwindgen.kernels.site_von_mises import _turn
from xwindgen.margins.directions import dither
from xwindgen.models.parts.calendar import Months
from xwindgen.models.per_site.switching.circular import CircularLayer, turn_table
from xwindgen.models.per_site.switching.layer import Series

OPTIONS = {"regimes": 2, "order": 1} | STATIONARY
TRUTH = {
    "transition": [[0.9, 0.1], [0.2, 0.8]],
    "tilt": [[0.4, -0.1], [-0.4, 0.1]],
    "coefficients": [[[0.5, -1.5], [30, 4]], [[-0.5, 0.3], [1.5, -0.4]]],
}


@pytest.fixture(scope="module")
def model():
    record = stations(wd=(90 * noise(100, 12)) % 360)
    return with_parameters(record.weathergen.fit("von_mises", **OPTIONS), **TRUTH)


def clockwise_share(direction):
    follows = direction.time.diff("time") == np.timedelta64(6, "h")
    turns = ((direction.astype(float).diff("time") + 180) % 360 - 180).where(follows)
    return (turns > 1e-3).sum("time") / (abs(turns) > 1e-3).sum("time")


def test_the_model_is_recovered(model):
    run = member(model, 2500)
    found = run.weathergen.fit("von_mises", **OPTIONS)
    for name, truth in TRUTH.items():
        assert agrees(found[name], truth), name
        assert not agrees(found[name], np.flip(truth, -1)), name
    # The steady regime's lag has a positive argument: the wind veers.
    assert (clockwise_share(run.wd) > 0.5 + 4 * 0.5 / 2500**0.5).all()


def test_the_likelihood_is_that_of_the_stated_model(model):
    site = model.isel(station=0)
    run = member(site, 200)
    bearing = np.deg2rad(run.wd.values.astype(float))
    coefficients = np.array(TRUTH["coefficients"]) @ [1, 1j]
    forward = np.log([0.5, 0.5])
    for t in range(1, 200):
        if t > 1:
            pull = TRUTH["tilt"] @ np.array([np.sin(bearing[t - 1]), np.cos(bearing[t - 1])])
            odds = TRUTH["transition"] * np.exp(pull)
            forward = logsumexp(forward[:, None] + np.log(odds / odds.sum(1, keepdims=True)), 0)
        aim = coefficients @ [1, np.exp(1j * bearing[t - 1])]
        forward += stats.vonmises.logpdf(bearing[t], np.abs(aim), np.angle(aim))
    assert near(site.weathergen.decode(run).log_likelihood, logsumexp(forward), 200 * 5e-7)


def test_em_never_lowers_its_objective(model):
    unit = np.exp(1j * np.deg2rad(member(model, 600).wd.values.T[:2].astype(float)))
    layer = CircularLayer("", 3, 2, True, Months(False), 0, False)
    series = Series(unit, unit, None, np.arange(600))
    gains = np.diff(layer.run_em(series, layer.usable(series))["trace"])
    assert np.isfinite(gains).sum() > 20
    assert np.nanmin(gains) > -1e-8


@pytest.mark.parametrize("concentration", [0.0, 0.3, 2.0, 6.0, 40.0, 3000.0])
def test_turns_follow_the_von_mises_law(concentration):
    scores = np.linspace(-4, 4, 57)
    turns = [_turn(turn_table(), concentration, score) for score in scores]
    np.testing.assert_allclose(stats.vonmises.cdf(turns, concentration), ndtr(scores), atol=3e-4)


def test_radians_and_the_direction_blown_to_give_the_same_model(model):
    run = member(model.isel(station=[0]), 800)[["wd"]]
    attrs = {"standard_name": "wind_to_direction", "units": "radian"}
    other = np.deg2rad((run.wd + 180) % 360).assign_attrs(attrs).to_dataset()
    models = [record.weathergen.fit("von_mises", **OPTIONS) for record in (run, other)]
    np.testing.assert_allclose(*(m.coefficients for m in models), atol=0.01)
    blown_to = member(models[1].assign(coefficients=models[0].coefficients), 5).wd
    np.testing.assert_allclose(
        (np.rad2deg(blown_to) + 180) % 360, member(models[0], 5).wd, atol=0.1
    )


def test_the_preferred_direction_follows_the_season_and_the_hour():
    phase = 2 * np.pi * np.arange(2920)[:, None]
    wind = (
        2 * np.cos(phase / 1460) + 1j * np.cos(phase / 4) + noise(2920, 1) + 1j * noise(2920, 1, 1)
    )
    record = stations(wd=np.angle(wind, deg=True) % 360)

    def contrasts(direction):
        north = np.cos(np.deg2rad(direction)).groupby("time.season").mean(...)
        east = np.sin(np.deg2rad(direction)).groupby("time.hour").mean(...)
        return np.array([north.sel(season="DJF") - north.sel(season="JJA"), east[0] - east[2]])

    # A season is worth 130 independent values of spread 0.4: four errors of a contrast make 0.2.
    for season, kept in [("harmonic", True), (None, False)]:
        model = record.weathergen.fit("von_mises", regimes=1, season=season)
        error = np.abs(contrasts(member(model, 29_200).wd) - contrasts(record.wd))
        assert ((error < 0.2) == kept).all()


def test_only_rounded_directions_are_dithered():
    degrees = np.random.default_rng(1).uniform(0, 360, 2000)
    unit = np.exp(1j * np.deg2rad([degrees, degrees.round(-1), 22.5 * (degrees // 22.5)]))
    shifts = np.abs(np.angle(dither(unit) / unit, deg=True)).max(1)
    np.testing.assert_allclose(shifts, [0, 5, 11.25], atol=0.05)


def test_polar_recovers_speed_regimes_that_the_direction_steers():
    options = OPTIONS | {"direction_regimes": 1, "direction_order": 1, "power": 1}
    record = stations(u=noise(200, 12), v=noise(200, 12, 1))
    truth = {
        "transition": [[0.9, 0.1], [0.2, 0.8]],
        "tilt": [[0.6, 0.1], [-0.6, -0.1]],
        "coefficients": [[[2], [0.8]], [[7], [0.5]]],
        "innovation_covariance": [[[0.2]], [[3]]],
        "direction_coefficients": [[[0, -1], [2, 0.2]]],
    }
    run = member(
        with_parameters(record.weathergen.fit("polar", **options), limits=[0, 99], **truth), 3000
    )
    assert (run.u.mean("time") > 0).all()  # the intercept points west, where the wind is from
    for wind in (run, as_polar(run)):
        found = wind.weathergen.fit("polar", **options)
        for name, value in truth.items():
            assert agrees(found[name], value), name
        assert not agrees(found.tilt, np.flip(truth["tilt"], -1))


def test_polar_takes_calms_which_have_no_direction():
    speed = np.maximum(3 + 3 * noise(2000, 1), 0)
    record = stations(ws=speed, wd=np.where(speed > 0, 180 + 20 * noise(2000, 1, 1), 0))
    model = record.weathergen.fit("polar", regimes=2, direction_regimes=1)
    run = member(model, 5000)
    assert run.ws.min() == 0
    assert (abs(run.wd.where(run.ws > 0) - 180) > 120).sum() == 0
    decoded = model.weathergen.decode(record)
    assert (decoded.direction_regime.values[speed == 0] == -1).all()
    assert (decoded.regime[2:] >= 0).all()


def test_ouessant_turns_clockwise_as_often_as_its_record(data):
    record = xr.load_dataset(data / "ouessant_direction.nc")
    model = record.weathergen.fit("von_mises", regimes=4, order=2)
    run = model.weathergen.simulate(members=20, seed=1).wind_from_direction.compute()
    assert near(clockwise_share(record.wind_from_direction), 0.529, 5e-4)
    assert near(clockwise_share(run).mean(), 0.529, 0.02)
