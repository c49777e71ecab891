from functools import cache

import numpy as np
import pytest

from tests.models.cases import model_for
from tests.models.recovery import STATIONARY, noise, stations

EDGES = [0.5, 1.5, 2.5, 3.5]


@cache
def model_and_path(variant):
    slow = 0.8 * noise(30_000, 1, memory=0.97) + 0.6 * noise(30_000, 1, seed=1, memory=0)
    record = stations(x=np.digitize(slow, [-0.5, 0.5]) + 1.0).isel(station=0)
    options = {"variant": variant, "states": EDGES, "within": "uniform"}
    model = record.weathergen.fit("semi_markov", "x", **options, **STATIONARY)
    run = model.weathergen.simulate(periods=400_000, seed=1)
    return model, np.digitize(run.x.values[0], EDGES[1:-1], right=True)


def visits(path):
    """Each sojourn's first step, state and length."""
    starts = np.flatnonzero(np.diff(path, prepend=-1))
    return starts, path[starts], np.diff(starts, append=len(path))


@pytest.mark.parametrize("variant", [1, 2, 3])
def test_the_kernel_agrees_with_simulation(variant):
    model, path = model_and_path(variant)
    _, state, length = visits(path)
    chosen = 1 + np.flatnonzero((state[:-2] == 0) & (length[:-2] == 2) & (state[1:-1] == 1))
    laws = model.weathergen.sojourns(6, previous=0, previous_spent=2)
    assert laws.kernel.sel(state=0).isnull().all()
    laws, tolerance = laws.sel(state=1), 4 * 0.5 / np.sqrt(len(chosen))
    leads = state[chosen + 1] == np.arange(3)[:, None]
    lasts = length[chosen] == np.arange(1, 7)[:, None]
    kernel = (leads[:, None] & lasts).mean(-1)
    np.testing.assert_allclose(laws.kernel, kernel, atol=tolerance)
    np.testing.assert_allclose(laws.embedded_transition, leads.mean(1), atol=tolerance)
    np.testing.assert_allclose(laws.waiting_distribution, lasts.mean(1).cumsum(), atol=tolerance)
    np.testing.assert_allclose(
        laws.sojourn_distribution[0], lasts[:, leads[0]].mean(1).cumsum(), atol=2 * tolerance
    )
    other = model.weathergen.sojourns(6, previous=2, previous_spent=2).kernel.sel(state=1)
    assert (abs(other - kernel).max() > tolerance) == (variant > 1)


def test_the_final_backward_time_agrees_with_simulation_and_with_the_kernel():
    model, path = model_and_path(2)
    starts, state, length = visits(path)
    spent = 1 + np.arange(len(path)) - starts.repeat(length)
    previous = np.roll(state, 1).repeat(length)
    now = np.flatnonzero(((path == 1) & (spent == 2) & (previous == 0))[:-7])
    ahead = now[:, None] + np.arange(7)
    given = {"state": 1, "spent": 2, "previous": 0}
    for final in (1, 3):
        counted = (spent[ahead] == final) & (previous[ahead] == 0)
        found = (counted[..., None] & (path[ahead, None] == np.arange(3))).mean(0)
        exact = model.weathergen.state_probability(6, **given, final_spent=final, final_previous=0)
        np.testing.assert_allclose(exact, found, atol=4 * 0.5 / np.sqrt(len(now)))
    parts = [model.weathergen.state_probability(6, **given, final_spent=n) for n in range(1, 9)]
    np.testing.assert_allclose(sum(parts), model.weathergen.state_probability(6, **given))
    lasting = 1 - model.weathergen.sojourns(7, previous=0).waiting_distribution.sel(state=1).values
    assert parts[-1].sel(lead=6, state=1).item() == pytest.approx(lasting[6] / lasting[0])


def test_sojourns_are_lazy_over_sites_and_check_their_arguments():
    model = model_for("semi_markov")
    laws = model.chunk(lat=1).weathergen.sojourns(3, month=7)
    assert laws.kernel.chunks
    total = laws.embedded_transition.sum("next_state", skipna=False).isel(state=1)
    np.testing.assert_allclose(total, np.where(model.status, np.nan, 1))
    with pytest.raises(ValueError, match="Give that too"):
        model.weathergen.sojourns(3, previous_spent=2, month=7)
    with pytest.raises(ValueError, match="final_previous needs previous"):
        model.weathergen.state_probability(3, state=1, month=7, final_previous=0)
    with pytest.raises(TypeError, match=r"sojourns\(\) needs a 'semi_markov' model"):
        model_for("markov").weathergen.sojourns(3)
