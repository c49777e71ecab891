import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from tests.models.cases import model_for
from tests.support import SPEED, as_speed, autocorrelation, near, red_noise, wind_grid
from xwindgen.models.per_site.chains.states import bandwidth

SILVA = "12323243231124433112123344332211112121223211212233211223123321341"
PLAIN = {"season": None, "spatial": "independent"}


def series(values, freq="h"):
    time = pd.date_range("2001-01-01", periods=len(values), freq=freq)
    return xr.Dataset({"wind_speed": ("time", np.asarray(values, float), SPEED)}, {"time": time})


def fit_states(states, model="markov", **options):
    """Fit a chain to whole numbers from 1, each its own class."""
    edges = np.arange(np.nanmax(states) + 1) + 0.5
    return series(states).weathergen.fit(model, states=edges, within="uniform", **PLAIN | options)


def simulate(model, periods, members=1):
    return model.weathergen.simulate(periods=periods, members=members, seed=1).wind_speed.values


def simulate_states(model, periods):
    return np.ceil(simulate(model, periods)[0] - 0.5).astype(int)


def words(states, length):
    return {tuple(word) for word in np.lib.stride_tricks.sliding_window_view(states, length)}


def test_silva_s_example_gives_his_matrix_and_passes_its_dead_end():
    states = np.array(list(SILVA), int)
    printed = [[37, 58, 5, 0], [36, 19, 36, 9], [18, 41, 29, 12], [17, 0, 50, 33]]
    # His 19 is 4/22, rounded up so that the row adds to 100.
    np.testing.assert_allclose(100 * fit_states(states).transition, printed, atol=0.9)
    simulated = simulate_states(fit_states(states, order=2), 20_000)
    new = words(simulated, 3) - words(states, 3)
    assert {word[:2] for word in new} == {(4, 1)}
    assert words(simulated[-3000:], 2) == words(states, 2)


def test_a_high_order_keeps_its_histories_and_stores_no_others():
    states = np.tile([1, 2, 1, 2, 1, 2, 3, 20], 50)
    model = fit_states(states, order=5)
    assert model.sizes["edge"] < 60
    assert words(simulate_states(model, 500), 6) == words(states, 6)
    assert words(simulate_states(fit_states(states, order=4), 500), 6) > words(states, 6)


@pytest.mark.parametrize(
    "tail", [[3] * 100, [3, 4] * 50, [3, 3, 2, 3] * 25, [4] * 100 + [np.nan, 1]]
)
@pytest.mark.parametrize(
    "options", [{"order": 1}, {"order": 3}, {"model": "semi_markov", "variant": 3}]
)
def test_no_chain_is_trapped_by_how_the_record_ends(tail, options):
    states = np.append(np.random.default_rng(0).integers(1, 3, 400), tail)
    simulated = simulate_states(fit_states(states, **options), 100_000)
    assert {1, tail[0]} <= set(simulated[-20_000:])
    if "order" in options:  # counting alone keeps the shares; backing off from thin counts need not
        assert near(np.mean(simulated == 1), np.mean(states == 1), 4 * 0.2 / np.sqrt(200))


def test_no_transition_is_counted_across_a_gap():
    record = series(np.tile([1, 1, 1, np.nan, 2, 2, 2, 9], 20)).where(lambda r: r.wind_speed != 9)
    for gappy in (record, record.dropna("time")):
        model = gappy.weathergen.fit("markov", states=2, **PLAIN)
        np.testing.assert_array_equal(model.transition, np.eye(2))


def test_the_inverse_cdf_agrees_with_acceptance_rejection():
    rng = np.random.default_rng(0)
    values = 6 * rng.weibull(1.5, 400)
    width = bandwidth(values)

    def density(x):
        centres = np.append(values, -values)  # reflected at zero
        return np.exp(-0.5 * ((x[:, None] - centres) / width) ** 2).sum(1)

    models = [
        series(values).weathergen.fit("markov", states=3, within=w, **PLAIN)
        for w in ("kde", "uniform")
    ]
    kde, uniform = (simulate(model, 60_000)[0] for model in models)
    edges = [0, *models[0].edges.values[1:-1], values.max() + 3 * width]
    assert kde.min() >= 0
    for low, high in itertools.pairwise(edges):
        proposals = rng.uniform(low, high, 8000)
        heights = density(proposals)
        accepted = proposals[rng.uniform(0, heights.max(), 8000) < heights]
        assert stats.ks_2samp(kde[(kde > low) & (kde <= high)], accepted).pvalue > 0.001
        assert stats.ks_2samp(uniform[(uniform > low) & (uniform <= high)], accepted).pvalue < 0.001


def test_equally_likely_classes_and_exponential_ends():
    values = np.random.default_rng(0).exponential(3, 20_000)
    options = {"states": 4, "classes": "probability", "within": "uniform", "ends": "exponential"}
    model = series(values).weathergen.fit("markov", **options, **PLAIN)
    np.testing.assert_allclose(model.edges[1:4], np.quantile(values, [0.25, 0.5, 0.75]), rtol=1e-5)
    simulated, edge = simulate(model, 200_000)[0], model.edges.values[3]
    excess = values[values > edge].mean() - edge
    assert stats.kstest(simulated[simulated > edge], "expon", (edge, excess)).pvalue > 0.001


@pytest.mark.parametrize(
    ("season", "keeps"),
    [
        (None, []),
        ("month", ["month"]),
        *((name, ["month", "hour"]) for name in ("harmonic", "trend", "record_trend")),
    ],
)
def test_a_season_keeps_its_cycles_and_all_keep_calms(season, keeps):
    time = pd.date_range("2001-01-01", periods=12 * 365 * 4, freq="2h")
    cycles = 1.5 * np.cos(2 * np.pi * time.day_of_year / 365) + 1.5 * np.cos(np.pi * time.hour / 12)
    noise = red_noise(np.random.default_rng(0), len(time), 0.8)
    record = series(np.maximum(5 + cycles + 2.5 * noise, 0), "2h")
    model = record.weathergen.fit("markov", states=12, season=season)
    speed = model.weathergen.simulate(members=5, seed=1).wind_speed.compute()
    assert speed.min() == 0
    assert near(
        (speed == 0).mean(), (record.wind_speed == 0).mean(), 4 * np.sqrt(0.04 * 9 / 17_520)
    )
    for label in ("month", "hour"):
        actual, simulated = (
            x.groupby(f"time.{label}").mean(...) for x in (record.wind_speed, speed)
        )
        error = float(np.sqrt(np.square(actual - simulated).mean()))
        assert (error < 2 * 2.5 * np.sqrt(9 * 12 / len(time))) == (label in keeps)
    daily = [x.coarsen(time=12).mean().values.ravel() for x in (record.wind_speed, speed[0])]
    assert (np.corrcoef(daily)[0, 1] > 0.8) == (season == "record_trend")
    if season == "record_trend":
        with pytest.raises(ValueError, match="own dates alone"):
            model.weathergen.simulate(start="2030-01-01")


def sojourn_record(variant):
    """Sojourns of 2 or 5 steps, by a rule that `variant` can see and the one below cannot."""
    rng = np.random.default_rng(0)
    states, lengths = [1, 2], [2, 2]
    for _ in range(1500):
        states.append(rng.choice([s for s in (1, 2, 3) if s != states[-1]]))
        long = [states[-1] == 1, states[-2] == 1, lengths[-1] == 2][variant - 1]
        lengths.append(5 if long else 2)
    return np.repeat(states[2:], lengths[2:])


def sojourn_pairs(states):
    starts = np.flatnonzero(np.diff(states)) + 1
    sojourns = list(zip(states[starts].tolist(), np.diff(starts).tolist(), strict=False))[2:]
    return set(itertools.pairwise(sojourns))


@pytest.mark.parametrize("variant", [1, 2, 3])
def test_each_variant_sees_what_the_one_below_cannot(variant):
    states = sojourn_record(variant)
    model = fit_states(states, "semi_markov", variant=variant)
    assert sojourn_pairs(simulate_states(model, 5000)) == sojourn_pairs(states)
    below = {"model": "semi_markov", "variant": variant - 1} if variant > 1 else {}
    assert sojourn_pairs(simulate_states(fit_states(states, **below), 5000)) > sojourn_pairs(states)


@pytest.mark.parametrize("variant", [1, 2, 3])
def test_state_probabilities_agree_with_simulation(variant):
    rng = np.random.default_rng(0)
    slow = 0.8 * red_noise(rng, 30_000, 0.97) + 0.6 * rng.standard_normal(30_000)
    model = fit_states(np.digitize(slow, [-0.5, 0.5]) + 1, "semi_markov", variant=variant)
    path = simulate_states(model, 1_000_000) - 1
    chances = {}
    for spent in (1, 6):
        history = [0, 1, *[2] * spent]
        windows = np.lib.stride_tricks.sliding_window_view(path, len(history) + 8)
        ahead = windows[(windows[:, : len(history)] == history).all(1), len(history) - 1 :]
        found = (ahead[..., None] == np.arange(3)).mean(0)
        exact = model.weathergen.state_probability(
            8, state=2, spent=spent, previous=1, previous_spent=1
        )
        tolerance = 4 * 0.5 / np.sqrt(len(ahead))
        np.testing.assert_allclose(exact, found, atol=tolerance)
        chances[spent] = exact
    assert abs(chances[1] - chances[6]).max() > tolerance


def test_state_probabilities_are_lazy_over_sites_and_check_their_arguments():
    model = model_for("semi_markov")
    chance = model.chunk(lat=1).weathergen.state_probability(3, state=1, month=7)
    assert chance.chunks
    np.testing.assert_allclose(
        chance.sum("state", skipna=False)[..., 3], np.where(model.status, np.nan, 1)
    )
    with pytest.raises(ValueError, match="month="):
        model.weathergen.state_probability(3, state=1)
    with pytest.raises(TypeError, match="needs a 'semi_markov' model"):
        model_for("markov").weathergen.state_probability(3, state=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spatial", "shape"), [("gaussian", (3, 4)), ("gaussian", (13, 13)), ("independent", (3, 4))]
)
def test_the_series_have_the_record_s_correlations(spatial, shape):
    record = as_speed(wind_grid(shape=shape))
    model = record.weathergen.fit("markov", spatial=spatial)
    simulated = simulate(model, 2920, 3).reshape(3 * 2920, -1)
    error = np.corrcoef(simulated.T) - np.corrcoef(record.wind_speed.values.reshape(2920, -1).T)
    assert (np.abs(error).mean() < np.sqrt(3 / 2920)) == (spatial == "gaussian")
    assert near(autocorrelation(simulated.T), autocorrelation(record.wind_speed.values.T), 0.08)


def test_an_edited_chain_cannot_send_the_kernel_astray():
    model = model_for("markov").copy(deep=True)
    rng = np.random.default_rng(0)
    for name in ("context", "successor", "count"):
        model[name][:] = rng.integers(-128, 128, model[name].shape)
    assert simulate(model, 500).shape == (1, 500, 3, 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 6}, "order must be from 1 to 5"),
        ({"states": 10**9}, "states must be from 2 to 100"),
        ({"states": [0, 5, 3]}, "ascending edges"),
        ({"states": "beaufort"}, "one of 'agnew'"),
        ({"states": [0, 1, 2], "classes": "probability"}, "as a count"),
        ({"ends": "exponential"}, "goes with within='uniform'"),
        ({"season": "week"}, "season must be one of"),
        ({"season": "trend"}, "several steps a day"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        series(np.arange(100), "D").weathergen.fit("markov", **options)


@pytest.mark.parametrize(
    ("name", "decimals"), [("inmet_petrolina_hourly", 1), ("la_haute_borne_scada_10min", 2)]
)
def test_real_distributions_are_kept_better_by_the_kernel_density(data, name, decimals):
    record = xr.load_dataset(data / f"{name}.nc")[["wind_speed"]]
    actual = record.wind_speed.values[record.wind_speed.notnull()].astype(float).round(decimals)
    distances = []
    for within in ("kde", "uniform"):
        simulated = simulate(record.weathergen.fit("markov", states=8, within=within), None, 3)
        rounded = simulated.ravel().astype(float).round(decimals)
        distances.append(stats.ks_2samp(actual, rounded, method="asymp").statistic)
    assert distances[0] <= 0.02 < distances[1]
