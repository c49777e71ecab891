"""Each tuned kernel gives what plain NumPy gives."""

import numpy as np
import pytest
from scipy.ndimage import maximum_filter1d
from scipy.special import ndtr

from xwindgen.blocks import Stretch
from xwindgen.coupling.factors import Blends, blend_landmarks, mix_factors, to_grain
from xwindgen.kernels import cycles, library, sums, switching_var
from xwindgen.kernels.abreast import LANES
from xwindgen.kernels.chains import ANY_MONTH, context_key
from xwindgen.kernels.lookup import interpolate, look_up
from xwindgen.kernels.mixing import probabilities
from xwindgen.kernels.noise import Noise, Stream
from xwindgen.kernels.ranks import find_peaks, find_quantiles
from xwindgen.kernels.walking import Chains, walk
from xwindgen.kernels.wind import count_sectors
from xwindgen.margins.change import describe_climate
from xwindgen.margins.cycles import Harmonics
from xwindgen.records.clock import MONTHLY, Clock

HOURLY = Clock("numpy", 3600, 1800)
BROKEN = np.r_[-700:-20, 0:3, 9:500, 9000:9300, 700, 650, 650]


@pytest.mark.parametrize(
    ("clock", "harmonics"),
    [
        (HOURLY, Harmonics(6, 4)),
        (HOURLY, Harmonics(1, 4)),
        (Clock("noleap", 43_200), Harmonics(3, 1)),
        (Clock("numpy", 7 * 3600), Harmonics(2, 1)),
        (Clock("numpy", 7), Harmonics(2, 4)),  # its time of day does not repeat within the run
        (Clock("360_day", 86_400), Harmonics(4, 0)),
        (Clock("numpy", MONTHLY), Harmonics(2, 0)),
    ],
)
def test_cycles_are_the_product_with_their_basis(clock, harmonics):
    rng = np.random.default_rng(0)
    mean, log_spread = 0.3 * rng.standard_normal((2, 3, harmonics.size), np.float32)
    series = rng.standard_normal((3, len(BROKEN)), np.float32)
    basis, waves = harmonics.basis(clock.phase(BROKEN)), harmonics.waves(clock, BROKEN)
    centre = np.arange(3, dtype=np.float32)
    expected = 2 * mean @ basis + np.exp(log_spread @ basis) * (series - centre[:, None])
    cycles.put_back(series, centre, mean, log_spread, waves)
    cycles.add_cycles(series, mean, waves)
    np.testing.assert_allclose(series, expected, rtol=1e-5, atol=1e-5)


def test_the_exponential_holds_over_its_range_and_keeps_nan():
    x = np.append(np.linspace(-80, 80, 1001), np.nan).astype(np.float32)
    np.testing.assert_allclose([cycles.exp(value) for value in x], np.exp(x), rtol=1e-5)


@pytest.mark.parametrize("clock", [Clock("numpy", 21_600, 60), Clock("julian", 5 * 86_400)])
def test_years_that_repeat_have_the_basis_of_their_own_dates(clock):
    steps, harmonics = np.r_[-3000:6000, 6010:9000, 14_000:20_000], Harmonics(2, 2)
    np.testing.assert_array_equal(
        harmonics.along(clock, steps), harmonics.basis(clock.phase(steps))
    )


def test_a_long_series_is_looked_up_in_its_own_table():
    rng = np.random.default_rng(0)
    x, table = rng.uniform(-1, 3, (2, 2500)), rng.random((2, 9)).cumsum(1)
    expected = [np.interp(x[i], np.linspace(-1, 3, 9), table[i]) for i in range(2)]
    np.testing.assert_allclose(look_up(x, np.array([-1, 3]), table), expected, atol=1e-5)


def test_each_value_gets_the_code_of_the_nearest_level():
    edges = (library.LEVELS[1:] + library.LEVELS[:-1]) / 2
    x = np.concatenate([np.linspace(-1, 1, 20_001), edges, np.nextafter(edges, -2)], dtype="f4")
    np.testing.assert_array_equal(library.encode(x)[0], np.searchsorted(edges, x, "right") - 127)


@pytest.mark.parametrize(("stride", "skip"), [(1, 1), (4, 1), (8, 3)])
def test_stretches_are_sums_of_decoded_values(stride, skip):
    rng = np.random.default_rng(0)
    codes, scale = rng.integers(-128, 128, (3, 400), np.int8), np.float32([1, 2, 3])
    positions = np.array([np.r_[5:205, 300:400], np.r_[7, 3, 100:398]], np.int32)
    weights = rng.standard_normal((2, 300), np.float32) * (rng.random((2, 300)) < 0.98)
    decoded = library.decode(codes, scale)
    np.testing.assert_array_equal(
        library.decode_at(codes, scale, positions[0]), decoded[:, positions[0]]
    )
    expected, runs = (decoded[:, positions] * weights).sum(1), library.find_runs(positions, weights)
    found = np.zeros((2, 3, 300), np.float32)
    library.add_stretches(found[0], codes, scale, runs, weights)
    library.add_scattered(found[1], codes, scale, positions, weights)
    np.testing.assert_allclose(found, [expected, expected], atol=1e-5)

    taps, places = rng.random((stride, 4), np.float32), np.arange(2, 297 * stride, skip, np.uint32)
    refined, (knot, phase) = np.zeros((3, len(places)), np.float32), divmod(places, stride)
    library.add_refined(refined, codes, scale, runs, weights, taps, places)
    expected = (expected[:, knot[:, None] + np.arange(4)] * taps[phase]).sum(-1)
    np.testing.assert_allclose(refined, expected, atol=1e-5)


@pytest.mark.parametrize("series", [1, 7])
def test_a_known_path_gives_the_autoregression_of_its_regimes(series):
    rng, rates, order = np.random.default_rng(0), np.array([0.1, 0.01]), 2
    coefficients = 0.1 * rng.standard_normal((2, 1 + 4 * series, series))
    factors = np.tril(rng.random((2, series, series)))
    path, normal = rng.integers(2, size=50, dtype=np.int8), rng.standard_normal((series, 50), "f4")
    state, bound = np.eye(1 + 4 * series)[0], np.full(series, 2.0)
    values = switching_var.follow(state, path, coefficients, factors, rates, bound, normal).T
    design = switching_var.regressors(values.astype(float), np.arange(50), order, rates)[0]
    expected = np.einsum("tr,trs->ts", design, coefficients[path])
    expected += np.einsum("tij,jt->ti", factors[path], normal)
    np.testing.assert_allclose(values, expected.clip(-2, 2), atol=1e-5)
    np.testing.assert_allclose(state[1 : 1 + series], values[-1], atol=1e-5)


def test_sectors_count_each_wind_that_blows():
    wind = np.random.default_rng(0).standard_normal((2, 2, 1000), np.float32)
    wind[0, :, :3] = 0, np.nan, np.inf
    counts = np.zeros((2, 8))
    count_sectors(wind, counts)
    angles = np.arctan2(wind[:, 1], wind[:, 0]) % (2 * np.pi)
    expected = [np.histogram(a, 8, (0, 2 * np.pi))[0] for a in (angles[0, 3:], angles[1])]
    np.testing.assert_array_equal(counts, expected)


@pytest.mark.parametrize("length", [2, 7, 5000])
def test_quantiles_are_those_of_a_sort(length):
    rng = np.random.default_rng(0)
    x = rng.standard_normal(length)
    spoilt = [np.where(np.arange(length) % 3 == 1, bad, x) for bad in (np.nan, np.inf, 1e30)]
    values = np.array([x, x.clip(0.8), x.round(), 0 * x, 1e-30 * x, np.exp(8 * x), *spoilt], "f4")
    shares = np.tile([0, 1e-3, 0.2, 0.2001, 0.5, 0.999, 1], (len(values), 1))
    expected = [np.quantile(row[np.isfinite(row)].astype(float), shares[0]) for row in values]
    np.testing.assert_allclose(find_quantiles(values, shares), expected, rtol=1e-6)
    assert np.isnan(find_quantiles(values * np.nan, shares)).all()


def test_probabilities_are_the_normal_law_short_of_zero_and_one():
    scores = np.append(np.linspace(-9, 9, 100_003), [np.nan, np.inf])[None]
    expected = ndtr(scores.clip(-7, 7))
    scores = probabilities(scores)
    np.testing.assert_allclose(scores, expected, rtol=0, atol=1e-12)
    np.testing.assert_allclose(scores, expected, rtol=1e-8)


def test_single_probabilities_are_near_the_normal_law_and_the_same_in_any_parts():
    scores, room = np.linspace(-7, 7, 100_003, dtype=np.float32), np.empty(100_003, np.float32)
    found = probabilities(scores, room).copy()
    np.testing.assert_allclose(found, ndtr(scores.astype(float)), rtol=1e-5)
    alone = [probabilities(score[None], room)[0] for score in scores[::97]]
    np.testing.assert_array_equal(alone, found[::97])


@pytest.mark.parametrize("periods", [1, 12])
def test_coupled_noise_is_the_mix_of_its_parts(periods):
    loadings = np.random.default_rng(0).uniform(-0.5, 0.5, (9, periods, 3))
    noise, ids, stretch = Noise(1, 2), np.arange(9), Stretch(-17, 4000, True, slice(None))
    factors = noise.normal(Stream.FACTOR, np.arange(3), *stretch[:2])
    weights = loadings[:, stretch.steps % periods]
    own = np.sqrt(1 - np.square(weights).sum(2)) * noise.normal(Stream.CHANNEL, ids, *stretch[:2])
    expected = (np.einsum("stf,ft->st", weights, factors) + own).astype(np.float32)
    np.testing.assert_array_equal(mix_factors(loadings, ids, stretch, noise, 0), expected)


def test_a_rounded_mix_is_exact_in_any_chunks_and_near_the_full_one():
    loadings = np.random.default_rng(0).standard_normal((40, 1, 128), np.float32)
    loadings *= 0.9 / np.linalg.norm(loadings, axis=2, keepdims=True)
    noise, ids = Noise(1, 2), np.arange(40)

    def mix(sites, first, length, rounded=True):
        stretch = Stretch(first, length, True, slice(None))
        return mix_factors(loadings[sites], ids[sites], stretch, noise, 0, rounded)

    whole = mix(slice(None), 0, 2000)
    np.testing.assert_array_equal(mix(slice(7, 8), 13, 1), whole[7:8, 13:14])
    np.testing.assert_array_equal(mix(slice(3, 20), 5, 333), whole[3:20, 5:338])
    # Each of 128 loadings moves by 2**-10 / sqrt(12), which makes 0.0032 in all.
    assert (whole - mix(slice(None), 0, 2000, False)).std() < 0.004


@pytest.mark.parametrize("periods", [1, 12])
def test_a_blend_is_that_of_its_landmarks_and_the_same_in_any_chunks(periods):
    rng, noise = np.random.default_rng(0), Noise(1, 2)
    loadings = to_grain(rng.uniform(-0.3, 0.3, (20, periods, 20)).astype(np.float32))
    weights = rng.standard_normal((40, periods, 8), np.float32) * (rng.random((40, 1, 8)) < 0.8)
    own = rng.random(40, np.float32) * (rng.random(40) < 0.7)
    sites = Blends(3 * np.arange(40), rng.integers(20, size=(40, 8)), weights, own)

    def blend(some, first, length):
        stretch = Stretch(first, length, True, slice(None))
        return blend_landmarks(loadings, Blends(*(a[some] for a in sites)), stretch, noise, 0)

    whole, period = blend(slice(None), -17, 4000), np.arange(-17, 3983) % periods
    factors = to_grain(noise.normal(Stream.FACTOR, np.arange(20), -17, 4000))
    common = np.einsum("ltf,ft->lt", loadings[:, period], factors)
    expected = np.einsum("stn,snt->st", weights[:, period], common[sites.landmarks])
    expected += own[:, None] * noise.normal(Stream.CHANNEL, sites.ids, -17, 4000)
    np.testing.assert_allclose(whole, expected, atol=1e-5)
    np.testing.assert_array_equal(blend(slice(7, 8), 13, 1), whole[7:8, 30:31])
    np.testing.assert_array_equal(blend(slice(3, 20), 5, 333), whole[3:20, 22:355])


@pytest.mark.parametrize("steps", [1, 3, 3001])
@pytest.mark.parametrize("size", [6, 40], ids=["few states", "more than one comparison holds"])
def test_first_order_walks_are_the_plain_ones(steps, size):
    rng, states, rows = np.random.default_rng(0), np.arange(size), LANES + 1  # the last walks alone
    counts = rng.integers(1, 9, (rows, size, size))
    bounds = counts.cumsum(-1) / counts.sum(-1, keepdims=True)
    keys = [context_key(np.array([state]), False, 1, ANY_MONTH) for state in states]
    edges = (np.tile(part, (rows, 1)) for part in (np.repeat(keys, size), np.tile(states, size)))
    within = np.tile(states[:, None] + 1, (rows, 1, 2)), np.zeros((rows, size))
    chains = Chains(*edges, counts.reshape(rows, -1), *within)
    draws, values = rng.random((rows, steps)), np.empty((rows, steps), np.float32)
    draws[:, 0] = bounds[:, 4, 2] + 1e-12  # too near an edge for rounded chances to tell
    memory = np.tile([4, -1, -1, -1, -1], (rows, 1))
    walk(draws.copy(), np.full(steps, ANY_MONTH), chains, memory, False, 1, values)
    for row in range(rows):
        path = [4]
        for draw in draws[row]:
            path.append(np.searchsorted(bounds[row, path[-1]], draw))
        np.testing.assert_array_equal(values[row] - 1, path[1:])
        assert memory[row, :2].tolist() == path[:-3:-1]


def test_interpolation_is_numpy_s_between_the_knots():
    rng = np.random.default_rng(0)
    knots, table = rng.random((2, 3, 40), np.float32).cumsum(-1)
    x = rng.uniform(1, 12, 2500).astype(np.float32)
    expected = [np.interp(x, *pair) for pair in zip(knots, table, strict=True)]
    np.testing.assert_allclose(interpolate(x, knots, table), expected, rtol=1e-5)


def test_peaks_are_the_maxima_of_their_windows():
    series = np.random.default_rng(0).standard_normal(3000).round(1)
    series[::7] = np.nan
    highest = maximum_filter1d(np.nan_to_num(series, nan=-9), 11, mode="nearest")
    times = np.flatnonzero((series > 1) & (series == highest))
    expected = series[times[np.diff(times, prepend=-6) > 5]]
    assert len(expected) < len(times)
    np.testing.assert_array_equal(find_peaks(series, 1.0, 5), expected)


def test_sums_are_numpy_s():
    values = np.random.default_rng(0).standard_normal((3, 2, 5000), np.float32)
    np.testing.assert_allclose(sums.lengths(values), np.hypot(*values.swapaxes(0, 1)), rtol=1e-6)
    values[0, :, 5:900] = np.nan
    means = sums.observed_means(values, np.isfinite(values[:, 0]))
    np.testing.assert_allclose(means, np.nanmean(values, -1), atol=1e-6)


@pytest.mark.parametrize("count", [30, 96, 4800])
def test_speed_classes_are_the_means_of_sorted_values(count):
    speed = np.random.default_rng(0).gamma(2, size=count + 5).astype(np.float32)
    speed[:5], speed[5:8] = np.nan, 0
    found = describe_climate(speed[None, None], np.zeros(len(speed), int))["relative_speed"][0]
    expected = np.sort(speed[5:] / speed[5:].mean()).repeat(48).reshape(48, -1).mean(1)
    np.testing.assert_allclose(found, expected, atol=1e-4)
