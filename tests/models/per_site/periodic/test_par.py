import numpy as np
import pytest
from scipy import integrate, stats

from tests.models.per_site.periodic.records import autoregress, flows, monthly, rivers
from tests.support import autocorrelation, near
from xwindgen.models.per_site.periodic import skew_t, yule_walker
from xwindgen.models.per_site.periodic.base import Scores

YEARS = 2000
# Orders 1, 2 and 3 by turns. March amplifies what it is given.
TRUE = np.array([[0.7, 0, 0], [0.3, 0.4, 0], [1.3, 0, -0.4]] * 4)


def fit(record, **options):
    return record.weathergen.fit("par", "flow", spatial="independent", **options)


def skew_t_draws(rng, slant, freedom, size):
    normal = stats.skewnorm.rvs(slant, size=size, random_state=rng)
    draws = normal / np.sqrt(rng.chisquare(freedom, size) / freedom)
    return (draws - draws.mean()) / draws.std()


@pytest.mark.parametrize("transform", [None, "log"])
def test_known_coefficients_and_orders_are_recovered(transform):
    series = autoregress(TRUE, np.random.default_rng(0).normal(size=12 * YEARS))
    spread = series.reshape(-1, 12).std(0)
    earlier = np.column_stack([np.roll(spread, lag) for lag in (1, 2, 3)])
    expected = np.pad(TRUE * earlier / spread[:, None], [(0, 0), (0, 3)])
    model = fit(monthly(np.exp(series / 10) if transform else series), transform=transform)
    assert model.period_order.values.tolist() == [1, 2, 3] * 4
    # The standard error is below 1.2 / sqrt(years), and neighbouring months differ by over 0.2.
    tolerance = 4 / np.sqrt(YEARS)
    np.testing.assert_allclose(model.autoregression, expected, atol=tolerance)
    assert np.abs(np.roll(model.autoregression, 1, 0) - expected).max(1).min() > tolerance
    np.testing.assert_allclose(model.innovation_spread, 1 / spread, rtol=tolerance)


def test_stability_is_judged_over_the_whole_cycle():
    months = np.arange(12)
    assert near(yule_walker.growth(np.array([[1.5], [0.5]] * 6), months), 0.75**6, 1e-12)
    # Each of these is a stable AR(2) on its own, and by turns they explode.
    pair = np.array([[1.2, -0.5], [-1.2, -0.5]])
    assert all(yule_walker.growth(pair, np.array([period])) < 1 for period in (0, 1))
    assert yule_walker.growth(pair, months % 2) > 1
    assert yule_walker.growth(np.array([[2.0]]), np.zeros(9000, int)) == np.inf


def test_an_explosive_fit_is_lowered_in_order():
    """In runs of three steps, the two periods never meet and need not agree."""
    runs = np.random.default_rng(0).normal(size=(600, 3)) * [1, 0.45, 0.3]
    sign = np.resize([1, -1], 600)
    runs[:, 1] += 0.9 * sign * runs[:, 0]
    runs[:, 2] += 1.6 * sign * runs[:, 1] - 0.8 * runs[:, 0]
    values, steps = runs.ravel(), (np.arange(600)[:, None] * 5 + np.arange(3)).ravel()
    scores, cycle = Scores(values, steps, steps % 2), np.arange(2)
    cases = np.column_stack([values, yule_walker.history(scores, 2)])
    unchecked = yule_walker._fit_periods(cases, scores.periods, 2, 2)
    assert yule_walker.growth(unchecked.coefficients, cycle) > 1
    assert yule_walker.growth(yule_walker.fit(scores, cycle, 2, 2).coefficients, cycle) < 1


def test_the_skew_t_has_unit_moments_and_the_quantiles_of_its_construction():
    grid = np.linspace(-200, 200, 200_001)
    density = np.exp(skew_t.log_density(grid, 3, 6))
    moments = [integrate.trapezoid(density * grid**power, grid) for power in range(3)]
    np.testing.assert_allclose(moments, [1, 0, 1], atol=1e-4)
    draws = skew_t_draws(np.random.default_rng(0), 3, 6, 20_000)
    scores = np.interp(draws, skew_t.quantiles(3, 6), skew_t.KNOTS)
    assert stats.kstest(scores, "norm").pvalue > 0.001 > stats.kstest(draws, "norm").pvalue


def test_skewed_innovations_are_recovered_and_simulated():
    shocks = skew_t_draws(np.random.default_rng(0), 3, 6, 4800)
    record = monthly(autoregress(np.full((12, 1), 0.5), shocks))
    skewed, normal = (fit(record, transform=None, innovations=x) for x in ("skew_t", "normal"))
    # Four standard errors at this length.
    assert near(skewed.innovation_slant, 3, 0.9)
    assert near(skewed.innovation_freedom, 6, 2)
    assert skewed.bic < normal.bic
    for model, alike in [(skewed, True), (normal, False)]:
        series = flows(model, 400)[0]
        assert (stats.ks_2samp(series[1:] - 0.5 * series[:-1], shocks).pvalue > 0.001) == alike


def test_heavy_tails_under_a_logarithm_give_no_absurd_floods():
    shocks = skew_t_draws(np.random.default_rng(0), 1, 3, 960).clip(-5, 5)
    record = monthly(np.exp(0.7 * shocks))
    simulated = flows(fit(record, innovations="skew_t"), 100, members=100)
    # The tangent is at most 1 + 6 spreads above the highest flow; the exponential passes e^4.
    assert 1 < simulated.max() / record.flow.max() < 6


def test_the_likelihood_is_that_of_a_gaussian_autoregression():
    record = np.log(rivers(stations=1).isel(station=0, drop=True))
    model, series = fit(record, transform=None, order=1), record.flow.values
    month = np.arange(len(series)) % 12
    mean, spread = model.margin.values[month, 0].T
    weight, noise = model.autoregression.values[month, 0], model.innovation_spread.values[month]
    expected = mean + spread * weight * np.roll((series - mean) / spread, 1)
    terms = stats.norm.logpdf(series, expected, spread * noise)
    total = terms[1:].sum() + stats.norm.logpdf(series[0], mean[0], spread[0])
    assert near(model.log_likelihood, total, 0.01)
    assert near(model.bic, 36 * np.log(len(series)) - 2 * total, 0.02)


def test_a_very_slow_series_starts_at_its_full_spread():
    model = fit(rivers(stations=1), transform=None, order=1)
    model["autoregression"] = model.autoregression * 0 + 0.9999
    model["innovation_spread"] = model.innovation_spread * 0 + np.sqrt(1 - 0.9999**2)
    january = flows(model, 1, members=400)[:, 0]
    assert near(january.std() / model.margin[0, 0, 0, 1], 1, 4 / np.sqrt(2 * 400))


def test_lags_do_not_reach_across_gaps_in_the_record():
    """Each pair of months is far from the next pair, whose first value it happens to repeat."""
    values = np.repeat(np.random.default_rng(0).normal(size=601), 2)[1:-1]
    assert autocorrelation(values) > 0.4
    record = monthly(np.zeros(3000)).isel(time=np.arange(3000) % 5 < 2)
    model = fit(record.assign(flow=("time", values)), transform=None)
    assert np.abs(model.autoregression).max() < 4 / np.sqrt(50)
