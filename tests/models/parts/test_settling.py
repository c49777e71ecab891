"""A model that is far more persistent than the usual warm-up still starts in its stationary law."""

import numpy as np
import pytest

from tests.models.recovery import STATIONARY, noise, stations, with_parameters
from tests.support import assert_same
from xwindgen.models.parts import settling

STEPS, MEMBERS = 20_000, 200
PLAIN = {"season": None, "power": 1}
ALONE = {"spatial": "independent"}


def slow(sites):
    return 20 + 3 * (noise(STEPS, 1, memory=0.998) + 0.02 * noise(STEPS, sites, seed=1, memory=0))


@pytest.mark.parametrize(
    ("name", "sites", "options"),
    [
        ("state_space", 3, PLAIN | {"method": "gmm"}),
        ("msvar", 2, PLAIN | {"regimes": 1, "order": 1}),
        ("msar", 1, PLAIN | ALONE | {"regimes": 1, "order": 1}),
        ("markov", 1, STATIONARY),
        ("semi_markov", 1, STATIONARY),
        ("par", 1, ALONE | {"transform": None}),
        pytest.param("dvine", 1, ALONE | {"order": 1}, marks=pytest.mark.slow),
        pytest.param("regional", 3, {"regimes": 1}, marks=pytest.mark.slow),
    ],
)
def test_the_first_step_has_the_settled_mean_and_spread(name, sites, options):
    model = stations("D", x=slow(sites)).weathergen.fit(name, "x", **options).isel(station=0)
    run = model.weathergen.simulate(start="2030", periods=4 * 365 + 2, members=MEMBERS, seed=1)
    first, settled = run.x.values[:, [0, -1]].T
    assert abs(first.mean() - settled.mean()) < 3.5 * settled.std() * np.sqrt(2 / MEMBERS)
    assert abs(np.log(first.std() / settled.std())) < 3.5 / np.sqrt(MEMBERS)


def test_persistent_regimes_start_in_their_shares():
    model = stations(x=noise(300, 1)).weathergen.fit("msar", "x", regimes=2, **STATIONARY)
    model = with_parameters(model, transition=[[0.9995, 0.0005], [0.0005, 0.9995]])
    regime = model.weathergen.simulate(periods=1, members=MEMBERS, seed=1).regime
    assert abs(regime.mean() - 0.5) < 3.5 * 0.5 / np.sqrt(MEMBERS)


def test_a_slowly_turning_direction_does_not_start_in_the_north():
    record = stations(wd=noise(2000, 1, memory=0).cumsum(0) * 2 % 360)
    model = record.weathergen.fit("von_mises", regimes=1, order=1, **STATIONARY)
    model = with_parameters(model, coefficients=[[0, 0], [800, 0]])
    first = model.weathergen.simulate(periods=1, members=MEMBERS, seed=1).wd.values
    assert abs(np.cos(np.deg2rad(first)).mean()) < 3.5 * np.sqrt(0.5 / MEMBERS)


@pytest.mark.parametrize("continued", [False, True])
def test_a_site_keeps_its_values_beside_a_slower_one(continued):
    record = stations(x=np.hstack([noise(STEPS, 1), slow(1), noise(STEPS, 1, seed=2)]))
    model = record.weathergen.fit("msar", "x", regimes=1, power=1, **STATIONARY)
    run = {"periods": 20, "members": 2, "seed": 1, "initial": record if continued else None}
    whole = model.weathergen.simulate(chunks={"time": 7}, **run).compute()
    for site in range(3):
        assert_same(model.isel(station=site).weathergen.simulate(**run), whole.isel(station=site))


def test_the_warm_up_doubles_until_the_start_is_forgotten():
    memory = np.array([0, 0.98, 0.99, 0.999, 1, 1.5])
    assert settling.warmup_steps(memory, 240).tolist() == [240, 240, 480, 7680, 61440, 61440]
    assert settling.lag_memory(np.array([[1.3], [-0.4]])) == pytest.approx(0.8)
