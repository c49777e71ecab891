import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hmmlearn.hmm import GaussianHMM
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

from tests.models.recovery import STATIONARY, agrees, member, noise, stations, with_parameters
from tests.support import as_polar, near
from xwindgen.margins import directions, power
from xwindgen.models.parts.calendar import Months
from xwindgen.models.per_site.switching.layer import Series
from xwindgen.models.per_site.switching.linear import LinearLayer

# Its columns sum to 1 as well, so the uniform start is stationary, as statsmodels takes it to be.
TRANSITION = np.array([[0.9, 0.08, 0.02], [0.02, 0.9, 0.08], [0.08, 0.02, 0.9]])
COEFFICIENTS = np.array([[0.5, 1.2, -0.3], [1.5, 0.7, 0.0], [3.0, 0.3, 0.2]])
VARIANCES = np.array([0.02, 0.2, 1.5])
VECTOR = {
    "transition": [[0.92, 0.08], [0.15, 0.85]],
    "tilt": [[0.5, -0.2], [-0.5, 0.2]],
    "coefficients": [[[0.5, 0], [0.8, 0.2], [-0.1, 0.7]], [[-1, 1], [0.4, -0.3], [0.2, 0.5]]],
    "innovation_covariance": [[[1, 0.3], [0.3, 0.6]], [[9, -3], [-3, 6]]],
}


@pytest.fixture(scope="module")
def speed_model():
    model = stations(ws=10 + noise(200, 16)).weathergen.fit("msar", power=0.5, **STATIONARY)
    return with_parameters(
        model,
        transition=TRANSITION,
        coefficients=COEFFICIENTS[..., None],
        innovation_covariance=VARIANCES[:, None, None],
        limits=[0, 200],
    )


@pytest.fixture(scope="module")
def vector_run():
    record = stations(u=noise(200, 16), v=noise(200, 16, 1))
    model = record.weathergen.fit("msar", regimes=2, order=1, transitions="direction", **STATIONARY)
    return member(with_parameters(model, limits=[0, 100], **VECTOR), 3000)


def test_a_speed_model_is_recovered(speed_model):
    run = member(speed_model, 4000)
    found = run.weathergen.fit("msar", power=0.5, **STATIONARY)
    assert (found.status == 0).all()
    assert agrees(found.transition, TRANSITION)
    assert not agrees(found.transition, TRANSITION.T)
    assert agrees(found.coefficients[..., 0], COEFFICIENTS)
    assert agrees(found.innovation_covariance[..., 0, 0], VARIANCES)
    assert not agrees(found.innovation_covariance[..., 0, 0], 1.1 * VARIANCES)

    # Probabilities are calibrated: the likeliest regime is right as often as it claims to be.
    decoded = speed_model.weathergen.decode(run).isel(time=slice(2, None))
    right = (decoded.regime == run.regime).mean("time")
    assert agrees(right - decoded.regime_probability.max("regime_number").mean("time"), 0)
    assert right.min() > 0.7


def test_a_vector_model_with_steered_transitions_is_recovered(vector_run):
    options = {"regimes": 2, "order": 1, "transitions": "direction"}
    found = vector_run.weathergen.fit("msar", **options, **STATIONARY)
    assert (found.power == 1.5).all()
    for name, truth in VECTOR.items():
        assert agrees(found[name], truth), name
        assert not agrees(found[name], np.flip(truth, -1)), name


def test_speed_with_direction_is_the_same_wind_as_its_components(vector_run):
    wind = vector_run.isel(station=[0])
    options = {"regimes": 2, "order": 1, "transitions": "direction"} | STATIONARY
    by_components = wind.weathergen.fit("msar", **options)
    by_direction = as_polar(wind).weathergen.fit("msar", **options)
    assert near(by_components.bic.item(), by_direction.bic.item(), 0.1)


@pytest.mark.parametrize("steered", [False, True])
def test_em_never_lowers_its_objective(vector_run, steered):
    values = np.stack([vector_run.u.T, vector_run.v.T], 1).astype(float)[:3, :, :1000]
    values[..., 100::37] = np.nan
    layer = LinearLayer("", 3, 2, steered, Months(False), 0, 2)
    series = Series(values, directions.unit_vectors(values), None, np.arange(1000))
    gains = np.diff(layer.run_em(series, layer.usable(series))["trace"])
    assert np.isfinite(gains).sum() > 30
    assert np.nanmin(gains) > -1e-8


def test_the_likelihood_is_that_of_statsmodels(speed_model):
    model = speed_model.isel(station=0)
    run = member(model, 500)
    series = 2 * (np.sqrt(run.ws.values.astype(float)) - 1)
    lags = np.column_stack([series[1:-1], series[:-2]])
    other = MarkovRegression(series[2:], 3, exog=lags, switching_variance=True)
    expected = other.smooth(np.r_[TRANSITION.T[:2].ravel(), COEFFICIENTS.T.ravel(), VARIANCES])
    decoded = model.weathergen.decode(run)
    assert near(decoded.log_likelihood, expected.llf, 1e-8)
    np.testing.assert_allclose(
        decoded.regime_probability[2:], expected.smoothed_marginal_probabilities, atol=1e-6
    )


def test_order_zero_is_the_hidden_markov_model_of_hmmlearn_block_by_block(vector_run):
    record = vector_run.isel(station=0, time=np.r_[:400, 450:900])
    model = record.weathergen.fit("msar", order=0, power=1, **STATIONARY)
    other = GaussianHMM(3, covariance_type="full")
    other.startprob_, other.transmat_ = np.full(3, 1 / 3), model.transition.values
    other.means_, other.covars_ = (
        model.coefficients.values[:, 0],
        model.innovation_covariance.values,
    )
    values = np.column_stack([record.u, record.v]).astype(float)
    assert near(model.log_likelihood, other.score(values, [400, 450]), 1e-8)
    assert not near(model.log_likelihood, other.score(values), 1e-3)
    assert near(model.bic, (6 + 3 * 5) * np.log(850) - 2 * model.log_likelihood, 1e-8)


def test_calms_neither_collapse_a_regime_nor_give_negative_speeds():
    many = stations(ws=np.maximum(1 + 3 * noise(3000, 2, memory=0.9), 0))
    with pytest.raises(ValueError, match="exactly zero"):
        many.weathergen.fit("msar", season=None)
    fewer = stations(ws=np.maximum(3.3 + 3 * noise(3000, 2, memory=0.9), 0))
    for season, record in {None: fewer, "harmonic": many}.items():
        model = record.weathergen.fit("msar", season=season, spatial="independent")
        variance = model.innovation_covariance[..., 0, 0]
        assert (variance[:, 0] > 1e-3 * variance[:, -1]).all()
        run = member(model, 20_000).ws
        assert run.min() == 0
        assert run.max() < 2 * record.ws.max()


def test_the_status_tells_a_site_without_lags_and_an_unfinished_fit(monkeypatch):
    speed = 10 + noise(600, 3)
    speed[~np.isin(np.arange(600) % 5, [0, 2]), 1] = np.nan
    model = stations(ws=speed).weathergen.fit("msar", regimes=2)
    assert model.status.values.tolist() == [0, 5, 0]
    run = member(model, 20)
    assert run.ws.isnull().all("time").values.tolist() == [False, True, False]
    assert (run.regime[:, 1] == -1).all()

    for module in ("layer", "linear"):
        monkeypatch.setattr(f"xwindgen.models.per_site.switching.{module}.ITERATIONS", 2)
    model = stations(ws=speed).weathergen.fit("msar", **STATIONARY)
    assert model.status.values.tolist() == [4, 5, 4]
    assert member(model, 20).ws[:, 0].notnull().all()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("msar", {"regimes": 2, "spatial": "independent"}),
        ("polar", {"regimes": 1, "direction_regimes": 1, "spatial": "independent"}),
        ("msvar", {"regimes": 1, "order": 1}),
        ("state_space", {"method": "gmm"}),
    ],
)
def test_seasons_are_kept_unless_they_are_ignored(name, options):
    time = pd.date_range("2001-01-01", periods=4380, freq="6h")
    winter, noon = np.cos(2 * np.pi * time.day_of_year.values / 365), time.hour.values == 12
    speed = (10 + 3 * winter + 2 * noon)[:, None] + noise(4380, 3, memory=0.5) + noise(4380, 1, 1)
    record = stations(ws=speed.clip(0), wd=(200 + 40 * noise(4380, 3, 2)) % 360)
    record = record if name == "polar" else record[["ws"]]

    def contrasts(wind):
        months, hours = (wind.ws.groupby(f"time.{part}").mean(...) for part in ("month", "hour"))
        return np.array([months[0] - months[6], hours[2] - hours[0]])

    # Each month holds 370 values, worth 80 independent ones of spread 1.2: 4 errors make 0.8.
    kept = {"harmonic": [True, True], "month": [True, False], None: [False, False]}
    for season, expected in kept.items():
        model = record.weathergen.fit(name, season=season, **options)
        error = np.abs(contrasts(member(model, 43_800)) - contrasts(record))
        assert (error < 0.8).tolist() == expected, season
        if season == "month":
            decoded = model.weathergen.decode(record)
            np.testing.assert_allclose(decoded.log_likelihood, model.log_likelihood, rtol=1e-6)
            runs = (
                model.weathergen.simulate(periods=300, seed=1, chunks={"time": n}) for n in (70, -1)
            )
            xr.testing.assert_allclose(*(run.compute() for run in runs), rtol=1e-4)


def test_hinkleys_power_undoes_a_known_skew():
    normal = 5 + np.random.default_rng(0).standard_normal((20, 20_000))
    assert agrees(power.hinkley_power(normal**2), 0.5)
    assert not agrees(power.hinkley_power(normal**2), 0.6)


@pytest.mark.parametrize(("components", "exponent"), [(1, 0), (1, 0.4), (1, 1), (2, 1.5)])
def test_the_transform_is_undone(components, exponent):
    values = np.random.default_rng(0).gamma(3, 2, (2, components, 50))
    powers, limits = np.full(2, exponent), power.limits_of(values)
    back = power.untransform(power.transform(values, powers), powers, limits)
    np.testing.assert_allclose(back, values, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transitions": "direction"}, "needs the wind's direction"),
        ({"power": -1}, "power must be from"),
        ({"power": "auto"}, "power must be a number"),
        ({"regimes": 0}, "regimes must be from 1"),
        ({"season": "trend"}, "season must be one of"),
        ({"season": "month"}, "does not resolve"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        stations("MS", ws=10 + noise(300, 1)).weathergen.fit("msar", **options)


@pytest.mark.parametrize("dim", ["regime", "next_regime", "regressor", "east_and_north", "end"])
def test_an_edited_model_is_refused(speed_model, dim):
    with pytest.raises(ValueError, match="damaged or was edited"):
        speed_model.isel({dim: slice(1)}).weathergen.simulate()


@pytest.mark.parametrize(
    ("name", "options"),
    [("msar", {}), ("polar", {"direction_regimes": 1}), ("msvar", {})],
)
def test_the_default_keeps_the_mean_speed_that_a_poor_transform_would_lose(name, options):
    record = stations(u=4 * noise(20_000, 1), v=4 * noise(20_000, 1, 1))
    speed = np.hypot(record.u, record.v)
    # Both means together are worth 5,000 independent values.
    tolerance = 4 * speed.std() / 5000**0.5
    for season, kept in [("harmonic", True), (None, False)]:
        model = record.weathergen.fit(name, regimes=1, order=1, power=3, season=season, **options)
        run = member(model, 100_000)
        assert near(np.hypot(run.u, run.v).mean(), speed.mean(), tolerance) == kept


@pytest.mark.slow
def test_a_higher_order_never_lowers_the_likelihood_on_ireland(data):
    record = xr.load_dataset(data / "irish_wind.nc")[["wind_speed"]]
    scores = record.weathergen.select("msar", order=range(6))
    assert scores.log_likelihood.diff("order").min() > 0


def test_a_higher_order_never_lowers_the_likelihood_of_noise():
    record = stations(x=noise(400, 12, memory=0))
    scores = record.weathergen.select("msar", "x", order=range(4), **STATIONARY)
    # EM raises the likelihood times the priors, which are worth a hundredth of a step each.
    assert scores.log_likelihood.diff("order").min() > -0.1
