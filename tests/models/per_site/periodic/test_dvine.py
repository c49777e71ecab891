import numpy as np
import pytest
import pyvinecopulib as pv
from scipy import stats

from tests.models.per_site.periodic.records import autoregress, flows, monthly, rivers
from tests.support import near
from xwindgen.coupling.pairs import CLAYTON, GUMBEL, as_pair

FIELDS = ["copula_family", "copula_rotation", "copula_parameter", "copula_freedom"]


def fit(record, **options):
    return record.weathergen.fit("dvine", "flow", spatial="independent", **options)


def tau_error(pairs):
    """Four standard errors of Kendall's tau between independent series, which is its most."""
    return 4 * np.sqrt(4 / (9 * pairs))


def test_each_months_copula_and_its_orientation_are_recovered():
    years, rng = 600, np.random.default_rng(0)
    truth = [(CLAYTON, 0, 2.0), (GUMBEL, 0, 2.0), (CLAYTON, 90, 2.0)]
    copulas = [as_pair(np.array([*pair, 0])).build() for pair in truth]
    series = rng.random(12 * years)
    for t in range(1, len(series)):
        series[t] = copulas[t % 3].hinv1(series[None, t - 1 : t + 1])[0]
    model = fit(monthly(stats.gamma.ppf(series, 4)))
    found = list(zip(*(model[name].values[:, 0].tolist() for name in FIELDS[:2]), strict=True))
    assert found == [pair[:2] for pair in truth] * 4
    assert (model.period_order > 1).sum() <= 3  # a test at 5% errs more in one record of 450
    simulated = flows(model, 60, members=10)
    for month in range(1, 4):
        both = [simulated[:, m::12].ravel() for m in (month - 1, month)]
        assert near(stats.kendalltau(*both).statistic, copulas[month % 3].tau, tau_error(years))
        ranks = pv.to_pseudo_obs(np.column_stack(both))
        assert copulas[month % 3].loglik(ranks) == max(c.loglik(ranks) for c in copulas)


def test_deeper_lags_are_found_and_simulated():
    years = 300
    coefficients = np.array([[0.3, 0.4, 0], [0.2, 0.3, 0.4]] * 6)
    series = autoregress(coefficients, np.random.default_rng(0).normal(size=12 * years))
    record = monthly(np.exp(series / 4))
    deep, shallow = (fit(record, margin="lognormal", order=order) for order in (3, 1))
    assert (deep.period_order >= [2, 3] * 6).all()
    assert deep.bic < shallow.bic

    def third(values):
        return stats.kendalltau(values[..., 0:-3:2], values[..., 3::2]).statistic

    assert near(third(flows(deep, 60, 10)), third(series), tau_error(years))
    assert not near(third(flows(shallow, 60, 10)), third(series), tau_error(years))


@pytest.mark.parametrize("margin", ["gamma", "lognormal", "weibull", "empirical"])
def test_each_margin_is_simulated(margin):
    laws = {
        "gamma": stats.gamma(2),
        "lognormal": stats.lognorm(1),
        "weibull": stats.weibull_min(6),
        "empirical": stats.uniform(-1, 2),
    }
    record = monthly(laws[margin].rvs(4800, random_state=0))
    simulated = flows(fit(record, margin=margin), 40, members=10).ravel()
    assert stats.ks_2samp(simulated, record.flow).pvalue > 0.001
    if margin != "empirical":
        wrong = fit(record, margin="gamma" if margin == "lognormal" else "lognormal")
        assert stats.ks_2samp(flows(wrong, 40, members=10).ravel(), record.flow).pvalue < 0.001


@pytest.mark.parametrize(
    ("name", "value"), [("family", 9), ("rotation", 45), ("parameter", np.nan), ("parameter", 99)]
)
def test_an_edited_copula_is_refused(name, value):
    model = fit(rivers(stations=1), order=1)
    model[f"copula_{name}"][0, 0, 0] = value
    with pytest.raises(ValueError, match=r"1 of the pair copulas.*does not exist"):
        flows(model, 1)
