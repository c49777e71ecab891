import numpy as np
import pytest
from scipy import special

from xwindgen.kernels.wind import redirect
from xwindgen.margins.cycles import CycleFitter, Harmonics, evaluate
from xwindgen.margins.quantiles import normal_levels, quantiles
from xwindgen.margins.rose import fit_turns
from xwindgen.margins.vectors import from_components, to_components
from xwindgen.records.clock import Clock
from xwindgen.records.variables import Quantity


def test_cycles_of_mean_and_spread_are_recovered_through_gaps():
    rng, count = np.random.default_rng(0), 100_000
    phase = Clock("noleap", 3600).phase(np.arange(count))
    mean = 5 + 2 * np.sin(2 * np.pi * phase.day) * np.cos(2 * np.pi * phase.year)
    spread = np.exp(0.5 * np.sin(4 * np.pi * phase.year))
    observed = rng.random((1, count)) > 0.3
    values = np.where(observed, mean + spread * rng.standard_normal(count), np.nan)[None]
    basis = Harmonics(2, 1).basis(phase)
    fitter = CycleFitter(basis, observed)
    error = np.sqrt(len(basis) / observed.sum())
    assert np.std(evaluate(fitter.mean(values), basis) - mean) < 2 * error
    found = evaluate(fitter.log_mean(np.abs(values - mean)), basis)
    assert np.abs(found - np.log(spread * np.sqrt(2 / np.pi))).mean() < 2 * error


def test_quantiles_agree_with_numpy():
    values = np.random.default_rng(0).normal(size=(1, 500))
    values[0, ::7] = np.nan
    levels = normal_levels(np.array([400]))
    expected = np.nanquantile(values, special.ndtr(levels[0].astype(float)))
    np.testing.assert_allclose(quantiles(values, levels)[0], expected, atol=1e-6)


@pytest.mark.parametrize(("units", "turn"), [("degree", 360), ("radians", 2 * np.pi)])
def test_speed_and_direction_survive_as_a_vector(units, turn):
    quantity = Quantity("polar", ["s", "d"], [{}, {"units": units}])
    values = np.float32([[[1, 2, 3, 4, 5, 0], np.array([0, 0.25, 0.5, 0.75, 0.99, np.nan]) * turn]])
    back = from_components(to_components(values, quantity), quantity)
    np.testing.assert_allclose(back, np.nan_to_num(values), atol=1e-4)


def test_turns_give_one_wind_the_rose_of_another():
    rng, count = np.random.default_rng(0), 40_000
    source = (rng.normal(size=(1, 2, count)) + np.array([[1], [0]])).astype("f4")
    target = (rng.normal(size=(1, 2, count)) * [[2], [1]] + [[1], [-0.5]]).astype("f4")

    def distance(wind):
        edges = np.linspace(-np.pi, np.pi, 13)
        a, b = (np.histogram(np.arctan2(w[0, 1], w[0, 0]), edges)[0] for w in (wind, target))
        return np.abs(a - b).sum() / 2 / count

    turned = redirect(source, np.ones((1, count)), fit_turns(source, target))
    assert distance(turned) < 2 * np.sqrt(12 / count) < distance(source) / 5
