from functools import cache

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from tests.models.per_site.periodic.records import flows, monthly, rivers
from tests.support import as_polar, as_speed, assert_same, near, no_compute, red_noise, wind_grid
from xwindgen import DVine, Markov
from xwindgen.blocks import Stretch
from xwindgen.coupling.pairs import CLAYTON, GAUSSIAN, GUMBEL, STUDENT, Pair, as_pair
from xwindgen.coupling.rvine import Structure
from xwindgen.coupling.spatial_vine import Edge, Equation, fit_equation
from xwindgen.kernels.noise import Noise
from xwindgen.models import FAMILIES
from xwindgen.models.per_site.base import PerSiteFamily
from xwindgen.store.model_format import read_model

SITE_MODELS = [name for name, f in FAMILIES.items() if issubclass(f, PerSiteFamily) and f.forms]
both_vines = pytest.mark.parametrize("spatial", ["vine", "spatial_vine", "reduced_spatial_vine"])


def fit(record, spatial="vine", **options):
    return record.weathergen.fit("par", "flow", spatial=spatial, order=1, **options)


def tau(first, second):
    return stats.kendalltau(first, second).statistic


def tau_error(pairs):
    """Four standard errors of Kendall's tau between independent series, which is its most."""
    return 4 * np.sqrt(4 / (9 * pairs))


def follow(pair, given, rng):
    """Probabilities that have the copula `pair` with those `given`."""
    return pair.build().hinv1(np.column_stack([given, rng.random(len(given))]))


def record_of(probabilities, **coords):
    return monthly(np.exp(0.3 * stats.norm.ppf(probabilities)), **coords)


@cache
def river_model():
    return fit(rivers(stations=4))


def test_each_month_keeps_its_own_tail_and_sign():
    years, rng = 400, np.random.default_rng(0)
    pairs = [Pair(CLAYTON, 0, 3.0), Pair(CLAYTON, 180, 3.0), Pair(CLAYTON, 90, 3.0)]
    sample = rng.random((12 * years, 2))
    for month, pair in enumerate(pairs):
        sample[month::3, 1] = follow(pair, sample[month::3, 0], rng)
    simulated = flows(fit(record_of(sample)), years)[0]
    rivals = [Pair(CLAYTON, 270, 3.0), Pair(GAUSSIAN, 0, 0.8), Pair(GAUSSIAN, 0, -0.8), *pairs]
    for month in range(12):
        ranks = stats.rankdata(simulated[month::12], axis=0).T / (years + 1)
        assert max(rivals, key=lambda pair: pair.log_density(*ranks).sum()) == pairs[month % 3]


def test_deeper_trees_carry_what_the_first_cannot():
    """Three sites with equal correlations. One tree would give one of the pairs its square."""
    rng = np.random.default_rng(0)
    sample = stats.norm.cdf((rng.normal(size=(3600, 3)) + rng.normal(size=(3600, 1))) / np.sqrt(2))
    model = fit(record_of(sample))
    shallow = model.assign(vine_family=model.vine_family * (model.vine_tree == 0))
    shallow["vine_rotation"] = model.vine_rotation * (model.vine_tree == 0)
    for candidate, keeps in [(model, True), (shallow, False)]:
        simulated = flows(candidate, 300)[0].T
        weakest = min(tau(simulated[site], simulated[site - 1]) for site in range(3))
        assert near(weakest, 1 / 3, np.sqrt(2) * tau_error(3600)) == keeps


def test_the_fitted_trees_are_those_that_pyvinecopulib_evaluates():
    rng = np.random.default_rng(0)
    sample = rng.random((500, 5))
    for site, rotation in enumerate([90, 270, 0, 90], start=1):
        sample[:, site] = follow(Pair(GUMBEL, rotation, 2.0), sample[:, site // 2], rng)
    structure = Structure.select(sample)
    structure.check()
    vine = structure.build(structure.fit(sample))
    independent = vine.rosenblatt(sample)
    assert np.abs(np.corrcoef(independent.T) - np.eye(5)).max() < 4 / np.sqrt(500)
    truth = sum(
        Pair(GUMBEL, rotation, 2.0).log_density(sample[:, site // 2], sample[:, site]).sum()
        for site, rotation in enumerate([90, 270, 0, 90], start=1)
    )
    assert near(vine.loglik(sample), truth, 10)  # about half a unit for each fitted parameter


def test_known_spatial_coefficients_are_recovered():
    years, rng = 150, np.random.default_rng(0)
    gaps = np.array([20, 300, 50, 150, 30, 400, 80])  # km along the equator
    linked = np.array([1, 0, 0, 1, 0, 1, 0])
    effect = 0.3 * np.sin(np.pi * np.arange(12) / 12)
    sample = rng.random((12 * years, 8))
    for month, edge in np.ndindex(12, 7):
        strength = 1.4 - 0.2 * np.log(gaps[edge]) + 0.3 * linked[edge] + effect[month]
        pair = Pair(STUDENT, 0, np.sin(np.pi / 2 * np.tanh(strength)), 4.0)
        sample[month::12, edge + 1] = follow(pair, sample[month::12, edge], rng)
    names = list("abcdefgh")
    longitude = np.append(0, gaps.cumsum()) / 111.195
    record = record_of(sample, station=names, lat=np.zeros(8), lon=longitude)
    river = pd.DataFrame(np.diag(linked, 1) + np.diag(linked, -1), names, names)
    model = fit(
        record, "spatial_vine", pair_covariates={"river": river.iloc[::-1, [*range(1, 8), 0]]}
    )

    assert model.spatial_coefficient.long_name.endswith("intercept, log_distance, river")
    # One edge in one month gives its Fisher z to about 0.08. These are four standard errors.
    errors = np.abs(model.spatial_coefficient.values - [1.4, -0.2, 0.3])
    np.testing.assert_array_less(errors, [0.2, 0.035, 0.07])
    np.testing.assert_allclose(model.spatial_period_effect, effect, atol=0.17)
    assert near(model.spatial_freedom.median(), 4, 1.5)
    simulated = flows(model, years)[0]
    for edge in (0, 1):
        found, expected = (tau(*values[:, edge : edge + 2].T) for values in (simulated, sample))
        assert near(found, expected, np.sqrt(2) * tau_error(len(sample)))


def test_the_equation_is_at_the_peak_of_the_likelihood():
    """The taus do not follow the term, so the regression that it starts from is not the peak."""
    rng, terms = np.random.default_rng(0), np.array([[0.0], [1.0], [3.0]])
    given = rng.random(400)
    pairs = [Pair(STUDENT, 0, 0.7, 6.0), Pair(CLAYTON, 0, 0.8), Pair(STUDENT, 0, 0.6, 8.0)]
    edges = [Edge.of(given, follow(pair, given, rng)) for pair in pairs]

    def log_likelihood(level, slope, log_freedom):
        equation = Equation(np.array([level]), np.array([slope]), np.exp([log_freedom]))
        both = zip(equation.pairs([edges], terms)[0], edges, strict=True)
        return sum(pair.log_density(*edge.sample.T).sum() for pair, edge in both)

    best = fit_equation([edges], terms)
    peak = np.concatenate([best.levels, best.slopes, np.log(best.freedom)])
    for step in np.diag([0.02, 0.01, 0.2]):
        assert log_likelihood(*peak) > max(log_likelihood(*peak + s) for s in (step, -step))
    slope, level = np.polyfit(terms[:, 0], [edge.strength for edge in edges], 1)
    assert log_likelihood(*peak) > log_likelihood(level, slope, peak[2]) + 1


@both_vines
@pytest.mark.parametrize("name", SITE_MODELS)
@pytest.mark.slow
def test_every_site_model_is_coupled(name, spatial):
    forms = FAMILIES[name].forms
    grid = wind_grid(pd.date_range("2001", periods=1460, freq="12h"), shape=(1, 3), memory=0.5)
    record = as_speed(grid) if "speed" in forms else grid
    if forms == ("direction",):
        record = as_polar(grid)[["wind_from_direction"]]
    variable = next(iter(record.data_vars))

    def likeness(values):
        values = np.cos(np.deg2rad(values)) if "direction" in variable else values
        return tau(values[..., 0], values[..., 1])

    # With several regimes, a switching model cannot pass on this much dependence from any noise.
    options = {key: 1 for key in vars(FAMILIES[name].options_type()) if key.endswith("regimes")}
    run = record.weathergen.fit(name, spatial=spatial, **options).weathergen.simulate(seed=1)
    found, expected = (likeness(values[variable].values) for values in (run, record))
    assert expected > 0.5
    assert near(found, expected, np.sqrt(2) * tau_error(1460))


def test_a_model_that_weakens_its_noise_gets_stronger_noise_with_the_same_tail():
    """The record's tau is 0.6, and a chain passes on less than its noise has."""
    rng, pair = np.random.default_rng(0), Pair(CLAYTON, 0, 3.0)
    first = stats.norm.cdf(red_noise(rng, 2400, 0.8))
    record = record_of(np.column_stack([first, follow(pair, first, rng)]))
    model = record.weathergen.fit("markov", "flow", spatial="vine", states=4, season=None)
    noise = [
        as_pair(fields)
        for fields in np.stack([model[f"vine_{x}"][:, 0, 0] for x in Pair._fields], 1)
    ]
    assert sum(p[:2] in [(CLAYTON, 0), (GUMBEL, 180)] for p in noise) > 6
    assert np.mean([p.build().tau for p in noise]) > 0.6 + tau_error(2400)
    assert near(
        tau(*flows(model, 200)[0].T), tau(*record.flow.values.T), np.sqrt(2) * tau_error(2400)
    )


def test_channels_are_independent_draws_of_one_vine():
    model = read_model(river_model())
    stretch = Stretch(0, 3000, True, slice(None))
    where = {"site_id": np.array([0, 1])}, model.shared, stretch, Noise(1, 0)
    first, second = (model.family.coupling.normal(*where, channel) for channel in (0, 1))
    assert stats.kstest(first[1], "norm").pvalue > 0.001
    assert tau(*first) > tau_error(3000) > abs(tau(first[0], second[0]))
    assert near(tau(*first), tau(*second), np.sqrt(2) * tau_error(3000))


def test_the_vine_follows_the_calendar_of_the_run():
    """By 2005, a count of 360-day years is half a year from a count of real ones."""
    time, rng = pd.date_range("2001", periods=1460, freq="D"), np.random.default_rng(0)
    values = rng.normal(10, 1, (len(time), 2))
    values[:, 1] = 10 + np.where(time.month <= 6, 1, -1) * (values[:, 0] - 10) + values[:, 1] / 3
    model = fit(xr.Dataset({"flow": (("time", "station"), values)}, {"time": time}))
    later = xr.date_range("2005", periods=180, calendar="360_day", use_cftime=True)
    assert tau(*model.weathergen.simulate(later, seed=1).flow.values[0]) > tau_error(180)


@both_vines
def test_copies_strangers_and_dry_rivers_stop_nothing(spatial):
    record = rivers(stations=6)
    flow = record.flow.values
    flow[:, 1] = flow[:, 0]
    flow[360:, 2] = flow[:360, 3] = np.nan
    flow[np.arange(720) % 50 > 0, 4] = 0
    record["lat"].values[1], record["lon"].values[1] = record.lat[0], record.lon[0]
    simulated = flows(fit(record, spatial), 50)[0]
    assert np.isfinite(simulated).all()
    assert tau(*np.log(simulated[::12, :2].T)) > 0.8


@both_vines
@pytest.mark.parametrize("stations", [1, 2])
def test_the_smallest_networks_survive_a_file(spatial, stations, tmp_path):
    model = fit(rivers(10, stations), spatial)
    model.to_netcdf(tmp_path / "model.nc")
    saved = xr.load_dataset(tmp_path / "model.nc")
    assert np.isfinite(flows(model, 2)).all()
    np.testing.assert_array_equal(flows(saved, 2), flows(model, 2))


@pytest.mark.slow
@pytest.mark.parametrize("options", [DVine(order=1), Markov(spatial="spatial_vine")])
def test_worker_processes_fit_the_same(options, cluster):
    record = rivers(20)
    with dask.config.set(scheduler=cluster):
        remote = record.weathergen.fit(options, "flow")
    assert_same(remote, record.weathergen.fit(options, "flow"))


def test_tiles_change_nothing(monkeypatch):
    whole = river_model()
    monkeypatch.setattr("xwindgen.engine.graph.reading._TILE_SITES", (1, 1))
    assert_same(fit(rivers(stations=4)).vine_parameter, whole.vine_parameter)


@both_vines
def test_too_many_sites_are_refused_before_any_work(spatial):
    with no_compute(), pytest.raises(ValueError, match=r"up to 100 sites.*101.*'gaussian'"):
        fit(rivers(10, 101).chunk(), spatial)


def test_sites_without_coordinates_are_named():
    record = rivers(stations=4)
    record["lat"].values[1] = record["lon"].values[3] = np.nan
    with no_compute():
        with pytest.raises(ValueError, match="station = 'G1', 'G3' lack"):
            fit(record, "spatial_vine")
        with pytest.raises(ValueError, match="'G0', 'G1', 'G2', 'G3' lack"):
            fit(record.drop_vars("lon"), "spatial_vine")


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        (np.ones((3, 3)), "a Dataset or a dict"),
        ({"rain": np.ones((2, 2))}, r"'rain'.*shape \(3, 3\)"),
        ({"rain": np.full((3, 3), "a")}, "Give a number"),
        ({"rain": np.full((3, 3), np.nan)}, "missing values"),
        ({"rain": np.tri(3)}, "not symmetric"),
        ({"rain": pd.DataFrame(1, ["G0", "G1"], ["G0", "G1"])}, "lacks the sites 'G2'"),
        ({"log_distance": np.ones((3, 3))}, "Rename"),
    ],
)
def test_bad_pair_covariates_are_refused(covariates, message):
    with no_compute(), pytest.raises((TypeError, ValueError), match=message):
        fit(rivers(), "spatial_vine", pair_covariates=covariates)


@pytest.mark.parametrize("spatial", ["gaussian", "vine"])
def test_pair_covariates_are_never_ignored(spatial):
    with pytest.raises(ValueError, match="no use for pair_covariates"):
        fit(rivers(), spatial, pair_covariates={"rain": np.ones((3, 3))})


@pytest.mark.slow
def test_the_reduced_equation_keeps_the_terms_that_matter_and_its_freedom():
    rng = np.random.default_rng(0)
    terms, levels = rng.normal(size=(25, 2)), np.array([0.7, 0.7, 0.4])
    edges = []
    for strengths in levels[:, None] - 0.2 * terms[:, 0]:
        pairs = [Pair(STUDENT).with_tau(np.tanh(z), 4) for z in strengths]
        draws = zip(pairs, *rng.random((2, 25, 200)), strict=True)
        edges.append([Edge.of(first, pair.invert(first, chance)) for pair, first, chance in draws])
    full, reduced = (fit_equation(edges, terms, reduced) for reduced in (False, True))
    assert full.slopes[1] != 0
    assert full.levels[1] != full.levels[0]
    assert reduced.slopes[1] == 0
    assert reduced.levels[1] == pytest.approx(reduced.levels[0])
    error = 4 / np.sqrt(200 * 25)  # a Fisher z of tau has a variance of under 1 / n
    np.testing.assert_allclose([*reduced.levels, reduced.slopes[0]], [*levels, -0.2], atol=error)
    own = [np.mean([e.pair.freedom for e in row if e.pair.family == STUDENT]) for row in edges]
    np.testing.assert_allclose(reduced.freedom, own)


def test_the_reduced_vine_ends_after_four_trees():
    full, reduced = (fit(rivers(40, 8), f"{kind}spatial_vine") for kind in ("", "reduced_"))
    assert full.vine_family[:, 4:].any()
    assert reduced.vine_family[:, 3].any()
    assert not reduced.vine_family[:, 4:].any()


def test_a_covariate_that_never_varies_gets_no_weight():
    same = xr.Dataset({"same": (("a", "b"), np.ones((3, 3)))})
    plain, more = (fit(rivers(20), "spatial_vine", pair_covariates=x) for x in (None, same))
    np.testing.assert_allclose(more.spatial_coefficient, [*plain.spatial_coefficient, 0], atol=0.02)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda m: m.isel(vine_site=slice(3)), "has size"),
        (lambda m: m.isel(vine_period=slice(3)), "has size"),
        (lambda m: m.isel(vine_tree=slice(1)), "has size"),
        (lambda m: m.assign(vine_site_id=m.vine_site_id * 0), "repeats a site"),
        (lambda m: m.assign(vine_order=m.vine_order * 0), "regular vine"),
        (lambda m: m.assign(vine_partner=m.vine_partner + 4), "regular vine"),
        (lambda m: m.assign(vine_partner=m.vine_partner * 0 + m.vine_order[-1]), "regular vine"),
        (lambda m: m.assign(vine_family=m.vine_family + 6), "does not exist"),
        (lambda m: m.assign(vine_parameter=m.vine_parameter + 100), "does not exist"),
    ],
)
def test_a_damaged_vine_is_refused(edit, cause):
    with pytest.raises(ValueError, match=f"damaged or was edited.*{cause}"):
        edit(river_model()).weathergen.simulate()


def test_a_site_from_another_model_is_refused():
    with pytest.raises(ValueError, match="no site with site_id 4"):
        flows(river_model().assign(site_id=river_model().site_id + 1), 1)
