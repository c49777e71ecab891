import numpy as np
import pytest
import xarray as xr
from statsmodels.tsa.statespace.mlemodel import MLEModel

from tests.models.recovery import agrees, member, noise, stations, with_parameters
from tests.support import near
from xwindgen.models.multisite.state_space import estimation
from xwindgen.models.multisite.state_space.filtering import Latent, Observations
from xwindgen.models.multisite.state_space.geometry import quadratic_basis
from xwindgen.models.multisite.state_space.noise import FullNoise, SpatialNoise

OPTIONS = {"variables": "y", "power": 1, "season": None}
NORTH, EAST = np.indices((2, 4)).reshape(2, -1)
POSITIONS = np.column_stack([EAST, NORTH]).astype(float)
LOADINGS = np.column_stack(
    [1.5 - 0.5 * EAST, 0.4 + 0.3 * NORTH + 0.3 * EAST * (3 - EAST), 0.15 * EAST**2]
)
DISTANCE = np.hypot(0.8 * (EAST[:, None] - EAST), 1.5 * (NORTH[:, None] - NORTH))
NOISES = {
    "gaussian": 0.2 * (np.exp(-(DISTANCE**2)) + 0.5 * np.eye(8)),
    "wave": 0.2 * (np.sinc(1.5 * DISTANCE / np.pi) + 0.5 * np.eye(8)),
}


@pytest.fixture(scope="module")
def model():
    record = stations(y=10 * noise(200, 8))
    record = record.assign_coords(lon=("station", EAST - 2.0), lat=("station", NORTH + 48.0))
    fitted = record.weathergen.fit("state_space", method="gmm", **OPTIONS)
    known = {"rho": 0.7, "loadings": LOADINGS, "noise_covariance": NOISES["gaussian"], "centre": 0}
    return with_parameters(fitted, **known)


def with_holes(run, share=0.05):
    return run.where(np.random.default_rng(0).random(run.y.shape) > share)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "gmm"},
        {"order": 2},
        {"noise": "gaussian", "loadings": "quadratic"},
        {"noise": "wave"},
    ],
    ids=str,
)
def test_the_model_is_recovered(model, options):
    truth = {
        "partial_rho": -0.3 * (options.get("order") == 2),
        "noise_covariance": NOISES[options.get("noise", "gaussian")],
    }
    runs = (member(with_parameters(model, **truth), 1500, seed) for seed in range(10))
    fits = xr.concat(
        [run.weathergen.fit("state_space", **OPTIONS, **options) for run in runs],
        "n",
        data_vars="all",
    )
    for name, value in (truth | {"rho": 0.7, "loadings": LOADINGS}).items():
        assert agrees(fits[name], value), name
    assert not agrees(fits.loadings, LOADINGS[:, ::-1])
    assert not agrees(fits.rho, 0.55)


@pytest.mark.parametrize("kind", ["full", "gaussian", "wave"])
def test_em_never_lowers_the_likelihood_of_a_record_with_holes_and_blocks(model, kind):
    values = with_holes(member(model, 400)).y.transpose("station", "time").values.astype(float)
    record = Observations(values, np.arange(400) + 5 * (np.arange(400) // 50))
    basis = np.eye(8) if kind == "full" else quadratic_basis(POSITIONS)
    errors = FullNoise(8, 1e-6) if kind == "full" else SpatialNoise(kind, POSITIONS)
    start = estimation.match_moments(record, 2, basis, errors)
    end = estimation.maximise_likelihood(
        record, start.system, 2, basis, errors, tolerance=-np.inf, iterations=10
    )
    assert np.diff(end.trace).min() > -1e-7
    assert end.trace[-1] > start.trace[-1]
    # Only a right M-step ends where the likelihood is flat.
    for factor in (0.98, 1.02):
        for name in ("noise", "loadings"):
            moved = end.system._replace(**{name: factor * getattr(end.system, name)})
            assert record.filter(moved).log_likelihood < end.trace[-1]


def test_the_filter_is_that_of_statsmodels(model):
    model, latent = with_parameters(model, partial_rho=-0.3), Latent(0.7, -0.3)
    run = with_holes(member(model, 300), 0.3).transpose("time", "station")
    run.y[100:105] = np.nan
    other = MLEModel(run.y.values.astype(float) - 1, k_states=3, k_posdef=1)
    other["design"], other["obs_cov"] = LOADINGS, NOISES["gaussian"]
    other["transition"], other["selection"] = latent.dynamics, np.eye(3, 1)
    other["state_cov"] = [[latent.innovation_variance]]
    other.ssm.initialize_stationary()
    expected = other.ssm.smooth()
    assert near(expected.initial_state_cov[0, 0], 1, 1e-9)

    decoded = model.weathergen.decode(run)
    assert near(decoded.log_likelihood, expected.llf, 1e-7)
    np.testing.assert_allclose(decoded.regional_wind, expected.smoothed_state[1], atol=1e-5)
    forecast = 1 + (LOADINGS @ expected.predicted_state[:, :-1]).T
    np.testing.assert_allclose(decoded.forecast, forecast, atol=1e-5)
    np.testing.assert_allclose(
        decoded.mspe, (run.y - forecast).var("time") / run.y.var("time"), 1e-4
    )


def test_bad_input_is_refused(model):
    record = stations(y=noise(300, 4))
    with pytest.raises(ValueError, match=r"need the sites' positions.*coordinates=\('x', 'y'\)"):
        record.weathergen.fit("state_space", noise="wave", **OPTIONS)
    with pytest.raises(ValueError, match="needs 3 sites"):
        record.isel(station=[0, 1]).weathergen.fit("state_space", **OPTIONS)
    with pytest.raises(ValueError, match=r"at most 25 site.*model='regional'"):
        stations(y=noise(300, 40)).weathergen.fit("state_space", **OPTIONS)
    with pytest.raises(ValueError, match="between -1 and 1"):
        with_parameters(model, rho=1.2).weathergen.simulate()


def test_the_brittany_januaries_agree_with_the_thesis(data):
    record = xr.load_dataset(data / "brittany_erai_speed.nc")
    record = record.sel(time=record.time.dt.month == 1)
    options = {"season": None, "coordinates": ("col", "row")}
    for method in ("em", "gmm"):
        model = record.weathergen.fit("state_space", method=method, **options)
        assert near(model.power, 0.75, 0.005)
        assert 0.6 < model.rho < 0.9
        leading = model.loadings.isel(lag=0)
        assert leading[model.col < 2].min() > leading[model.col > 3].max()
    scores = record.weathergen.select("state_space", noise=["full", "gaussian", "wave"], **options)
    assert scores.bic.idxmin() == "full"
