import numpy as np
import pytest

from tests.models.recovery import STATIONARY, noise, stations


@pytest.fixture(scope="module")
def record():
    """Two regimes of order 1, in short blocks and in small units."""
    rng = np.random.default_rng(0)
    stormy = np.cumsum(rng.random(3000) < 0.04) % 2
    values = rng.standard_normal((3000, 3)) * (1 + 2 * stormy[:, None])
    for t in range(1, 3000):
        values[t] += 0.6 * values[t - 1]
    return stations(x=100 * values).isel(time=np.arange(3000) % 30 > 0)


@pytest.mark.parametrize(("name", "options"), [("msar", {}), ("msvar", {"power": 1})])
def test_bic_finds_the_regimes_and_the_order(record, name, options):
    # Each step costs 7 in log-likelihood, so order 2 would win if it could leave more out.
    scores = record.weathergen.select(
        name, "x", regimes=range(1, 4), order=[1, 2], season=None, **options
    )
    assert scores.bic.dims == ("regimes", "order", *["station"] * (name == "msar"))
    assert (scores.bic.min(["regimes", "order"]) == scores.bic.sel(regimes=2, order=1)).all()


def test_the_highest_order_scores_as_its_own_fit(record):
    scores = record.weathergen.select("msar", "x", order=[0, 2], regimes=2, **STATIONARY)
    model = record.weathergen.fit("msar", "x", order=2, regimes=2, **STATIONARY)
    np.testing.assert_allclose(scores.bic.sel(order=2), model.bic)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "short", "options"),
    [("regional", 100, {}), ("msvar", 70, {"season": None, "power": 1})],
)
def test_a_site_too_short_for_one_candidate_counts_for_none(name, short, options):
    values = noise(1000, 4) + noise(1000, 1, seed=1)
    values[short:, 0] = np.nan
    record = stations(x=values).assign_coords(station=[3.0, 2.0, 1.0, 0.0])
    scores, expected = (
        given.weathergen.select(name, "x", regimes=[1, 3], order=2, **options)
        for given in (record, record.where(record.station < 3))
    )
    np.testing.assert_allclose(scores.bic, expected.bic)
    assert scores.bic.idxmin() == 1


def test_per_site_candidates_score_the_same_sites():
    values = noise(600, 3)
    values[50:, 0] = np.nan  # too short for three regimes
    values[::3, 1] = np.nan  # long enough, but few steps have their lags
    values[:30, 1] = noise(30, 1)[:, 0]
    scores = stations(x=values).weathergen.select("msar", "x", regimes=[1, 3], **STATIONARY)
    assert scores.bic.isnull().values.tolist() == [[True, True, False]] * 2


def test_regional_candidates_explain_the_same_modes():
    # Alone, order 1 would take 10 modes and order 2 only 5, and so have half the likelihood.
    scores = stations(x=noise(160, 12)).weathergen.select("regional", "x", regimes=1, order=[1, 2])
    gain = scores.log_likelihood.diff("order").item()
    assert 0 < 2 * gain < 25 + 5 * 50**0.5  # chi-squared, for 25 needless coefficients


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("markov", {"order": [1, 2]}, "no likelihood"),
        ("msar", {}, "Give lists of candidates"),
        ("msar", {"power": [0.5, 1]}, "No other option"),
        ("msar", {"order": []}, "each candidate once"),
        ("msar", {"order": [1, 99]}, "order must be from"),
        ("msvar", {"regimes": [2, "eof"]}, "must hold counts"),
    ],
)
def test_candidates_that_cannot_be_compared_are_refused(record, name, options, message):
    with pytest.raises(ValueError, match=message):
        record.weathergen.select(name, "x", **options)
