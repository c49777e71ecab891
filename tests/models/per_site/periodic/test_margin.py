import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from tests.models.per_site.periodic.records import monthly
from xwindgen.margins import laws
from xwindgen.models.per_site.periodic.margin import PeriodicMargin
from xwindgen.models.per_site.periodic.options import MARGINS
from xwindgen.records.clock import MONTHLY, Clock
from xwindgen.records.periods import Periods, lagged

CLOCK = Clock("numpy", MONTHLY)
SAMPLE = np.random.default_rng(0).gamma(3, 20, 500)
LAWS = [
    laws.Normal(),
    laws.Lognormal(),
    laws.MatchedLognormal(),
    laws.TaperedLognormal(),
    laws.Gamma(),
    laws.Weibull(),
    laws.Empirical(),
]
every_law = pytest.mark.parametrize("law", LAWS, ids=lambda law: type(law).__name__)


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (laws.Gamma(), stats.gamma),
        (laws.Weibull(), stats.weibull_min),
        (laws.Lognormal(), stats.lognorm),
    ],
)
def test_laws_have_scipys_maximum_likelihood_quantiles(law, reference):
    scores = np.linspace(-4, 4, 9)
    expected = reference(*reference.fit(SAMPLE, floc=0)).ppf(stats.norm.cdf(scores))
    found = law.from_scores(scores[None], law.fit(SAMPLE)[None])[0]
    np.testing.assert_allclose(found, expected, rtol=1e-3)


@every_law
def test_scores_survive_a_round_trip(law):
    scores, parameters = np.linspace(-5, 5, 23)[None], law.fit(SAMPLE)[None]
    values = law.from_scores(scores, parameters)
    np.testing.assert_allclose(law.to_scores(values, parameters), scores, atol=1e-5)
    assert values.max() > SAMPLE.max()


def test_the_matched_lognormal_has_the_samples_moments():
    mean, spread = laws.MatchedLognormal().fit(SAMPLE)
    moments = stats.lognorm(spread, scale=np.exp(mean)).stats()
    np.testing.assert_allclose(moments, [SAMPLE.mean(), SAMPLE.var()])


@every_law
def test_dry_constant_and_nearly_dry_months_are_kept(law):
    values, steps = SAMPLE[None, :480].copy(), np.arange(480)
    values[0, 0::12], values[0, 1::12], values[0, 14::12] = 0, 7, 0
    margin = PeriodicMargin(law, CLOCK)
    sites = margin.fit(values, CLOCK, steps)
    assert np.isfinite(margin.to_scores(sites, values, CLOCK, steps)).all()
    scores = np.repeat(stats.norm.ppf((np.arange(400) + 0.5) / 400), 12)[None]
    drawn = margin.from_scores(sites, scores, CLOCK, np.arange(4800))[0]
    np.testing.assert_allclose(drawn[0::12], 0, atol=1e-20)
    np.testing.assert_allclose(drawn[1::12], 7, rtol=0.01)
    if law.keeps_zeros:
        assert (drawn[2::12] == 0).mean() == 39 / 40
        assert (drawn[3::12] > 0).all()


def test_the_density_counts_zeros_by_their_probability():
    values, steps = SAMPLE[None, :480].copy(), np.arange(480)
    values[0, :120] = 0
    margin = PeriodicMargin(laws.Gamma(), CLOCK)
    sites = margin.fit(values, CLOCK, steps)
    shape, scale = sites["margin"][0, steps % 12, 0].T
    expected = np.where(values == 0, 0.25, 0.75 * stats.gamma.pdf(values, shape, scale=scale))
    found = margin.log_density(sites, values, CLOCK, steps)
    np.testing.assert_allclose(found, np.log(expected), atol=1e-3)


def test_a_month_without_data_borrows_from_its_neighbours():
    steps = np.arange(240)
    values = np.where(steps % 12 == 0, np.nan, steps % 12)[None]
    sites = PeriodicMargin(laws.Normal(), CLOCK).fit(values, CLOCK, steps)
    np.testing.assert_allclose(sites["margin"][0, :3, 0, 0], [(11 + 1) / 2, 1, 2])


@pytest.mark.parametrize(("step", "count"), [(600, 24), (3600, 24), (21600, 4), (86400, 1), (0, 1)])
def test_a_day_has_a_period_for_each_step_or_hour(step, count):
    clock = Clock("numpy", step)
    assert set(Periods.of_day(clock).cycle(clock)) == set(range(count))


def test_no_lag_reaches_across_a_gap():
    steps = np.array([0, 1, 2, 4, 5, 6])
    nan = np.nan
    np.testing.assert_array_equal(lagged(steps * 1.0, steps, 2), [nan, nan, 0, nan, nan, 4])


@pytest.mark.parametrize(
    "law", [*MARGINS.values(), laws.Normal(), laws.TaperedLognormal()], ids=type
)
def test_the_density_is_the_slope_of_the_law_and_stays_finite_in_the_tails(law):
    sample = np.random.default_rng(0).gamma(20, 5, 200)
    parameters, values = law.fit(sample)[None], np.linspace(30, 250, 50_001)[None]
    mass = np.exp(law.log_density(values, parameters))[0].cumsum() * 220 / 50_000
    below = ndtr(law.to_scores(values, parameters))[0]
    np.testing.assert_allclose(mass, below - below[0], atol=1e-3)
    far = law.log_density(np.array([[1e-3, 1e4]]), parameters)
    assert np.isfinite(far).all()
    assert far[0, 1] < -100


def test_the_likelihood_counts_the_worst_fitting_values():
    flow = np.random.default_rng(0).gamma(20, 5, 3600)
    flow[[500, 1501, 2502]] = 600, 700, 800
    record = monthly(flow)
    gamma, lognormal = (
        record.weathergen.fit("dvine", "flow", margin=margin, order=1, spatial="independent")
        for margin in ("gamma", "lognormal")
    )
    assert lognormal.bic < gamma.bic
