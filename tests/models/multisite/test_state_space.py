import numpy as np
import pytest
import xarray as xr
from statsmodels.tsa.statespace.mlemodel import MLEModel

from benchmarks import bessac
from tests.models.recovery import agrees, member, noise, stations, with_parameters
from tests.support import autocorrelation, near
from xwindgen.models.multisite.state_space import estimation
from xwindgen.models.multisite.state_space.filtering import Latent, Observations, System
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


@pytest.mark.slow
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


MEMORY = np.linspace(0.2, 0.8, 8)


@pytest.mark.slow
def test_the_memory_of_the_noise_is_recovered_through_holes(model):
    truth = with_parameters(model, noise_memory=MEMORY)
    runs = (with_holes(member(truth, 1000, seed), 0.02) for seed in range(8))
    fits = [run.weathergen.fit("state_space", noise_order=1, **OPTIONS) for run in runs]
    for name in ("rho", "loadings", "noise_memory", "noise_covariance"):
        assert agrees([fit[name] for fit in fits], truth[name].values), name
    assert not agrees([fit.noise_memory for fit in fits], MEMORY[::-1])


def test_em_with_memory_climbs_to_a_flat_likelihood(model):
    run = with_holes(member(with_parameters(model, noise_memory=MEMORY), 400))
    steps = np.arange(400) + 5 * (np.arange(400) // 50)
    record = Observations(run.y.values.T.astype(float), steps, paired=True)
    terms = 2, quadratic_basis(POSITIONS), FullNoise(8, 1e-6)
    start = estimation.start_with_memory(record, *terms)
    end = estimation.maximise_likelihood(record, start, *terms, tolerance=-np.inf, iterations=15)
    assert np.diff(end.trace).min() > -1e-7
    for factor in (0.98, 1.02):
        changes = {n: factor * getattr(end.system, n) for n in System._fields[1:]}
        changes["latent"] = Latent(*np.multiply(factor, end.system.latent))
        for name, value in changes.items():
            moved = end.system._replace(**{name: value})
            assert record.filter(moved).log_likelihood < end.trace[-1], name


@pytest.mark.parametrize("order", [0, 1])
def test_bic_finds_the_order_of_the_noise(model, order):
    run = with_holes(member(with_parameters(model, noise_memory=order * MEMORY), 600), 0.1)
    scores = (100 * run).weathergen.select("state_space", noise_order=[0, 1], **OPTIONS)
    assert scores.bic.idxmin() == order


def test_noise_with_memory_is_carried_over_chunks_and_from_a_record(model):
    model = with_parameters(model, noise_memory=MEMORY)
    whole, cut = (model.weathergen.simulate(seed=1, chunks={"time": n}) for n in (-1, 7))
    xr.testing.assert_allclose(whole, cut, atol=1e-5)
    record = member(model, 101)
    run = model.weathergen.simulate(
        initial=record.isel(time=slice(100)), periods=1, members=400, seed=2
    )
    first = run.y.isel(time=0).compute()
    for memory, follows in [(MEMORY, True), (0, False)]:
        decoded = with_parameters(model, noise_memory=memory).weathergen.decode(record)
        assert agrees(first, decoded.forecast.isel(time=100).values) == follows


def test_a_fit_at_the_bound_warns():
    walk = noise(3000, 1, memory=0.99999) * 100 + noise(3000, 3, seed=1, memory=0)
    with pytest.warns(UserWarning, match="'rho' at the bound of 0.999.*noise_order=1"):
        model = stations(y=walk).weathergen.fit("state_space", noise_order=0, **OPTIONS)
    assert "warning: The fit ended" in model.weathergen.summary()


@pytest.mark.slow
def test_ireland_keeps_the_persistence_of_its_area_mean(data):
    record = xr.load_dataset(data / "irish_wind.nc")[["wind_speed"]]

    def error(model):
        both = model.weathergen.simulate(members=4, seed=1), record
        ours, theirs = (autocorrelation(w.wind_speed.mean("station").values) for w in both)
        return abs(ours - theirs)

    # Four standard errors of the record's own lag-1 correlation, by Bartlett's formula.
    limit = 4 * np.sqrt((1 - 0.57**2) / record.sizes["time"])
    assert error(record.weathergen.fit("state_space")) < limit
    with pytest.warns(UserWarning, match="at the bound"):
        assert error(record.weathergen.fit("state_space", noise_order=0)) > limit


def test_bad_input_is_refused(model):
    record = stations(y=noise(300, 4))
    with pytest.raises(ValueError, match=r"need the sites' positions.*coordinates=\('x', 'y'\)"):
        record.weathergen.fit("state_space", noise="wave", **OPTIONS)
    with pytest.raises(ValueError, match="needs 3 sites"):
        record.isel(station=[0, 1]).weathergen.fit("state_space", **OPTIONS)
    with pytest.raises(ValueError, match=r"at most 25 site.*model='regional'"):
        stations(y=noise(300, 40)).weathergen.fit("state_space", **OPTIONS)
    with pytest.raises(ValueError, match="Use method='em'"):
        record.weathergen.fit("state_space", method="gmm", noise_order=1, **OPTIONS)
    record.y[~np.isin(np.arange(300) % 5, [0, 2]), 0] = np.nan
    with pytest.raises(ValueError, match="no two values in a row"):
        record.weathergen.fit("state_space", noise_order=1, **OPTIONS)
    with pytest.raises(ValueError, match="'noise_memory' must lie"):
        with_parameters(model, noise_memory=1).weathergen.simulate()
    with pytest.raises(ValueError, match="between -1 and 1"):
        with_parameters(model, rho=1.2).weathergen.simulate()


@pytest.mark.slow
def test_the_brittany_januaries_agree_with_the_thesis(data):
    record = xr.load_dataset(data / "brittany_erai_speed.nc")
    record = record.sel(time=record.time.dt.month == 1)
    options = {"season": None, "coordinates": ("col", "row")}
    for method in ("em", "gmm"):
        model = record.weathergen.fit("state_space", method=method, **options)
        # A regression value: the thesis has 0.85, on a neighbouring box.
        assert near(model.power, 0.75, 0.005)
        assert 0.6 < model.rho < 0.9
        leading = model.loadings.isel(lag=0)
        assert leading[model.col < 2].min() > leading[model.col > 3].max()
    scores = record.weathergen.select("state_space", noise=["full", "gaussian", "wave"], **options)
    assert scores.bic.idxmin() == "full"


@pytest.mark.slow
def test_brittany_forecasts_beat_persistence_and_bic_ranks_them(data):
    skill = bessac.forecast_skill(xr.load_dataset(data / "brittany_erai_speed.nc"))
    persistence = skill.pop("persistence")[0]
    assert all(mspe.mean() < persistence.mean() for mspe, _ in skill.values())
    by_mspe = min(skill, key=lambda name: skill[name][0].mean())
    assert by_mspe == min(skill, key=lambda name: skill[name][1])
