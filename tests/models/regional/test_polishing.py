"""Each site of a small field gets its own ramps, and its own ties to the others."""

from functools import cache

import numpy as np
import pytest

from tests.models.regional.records import gusty_or_meandering, unevenly_tied
from tests.support import assert_same, red_noise
from xwindgen.models.regional import fitting, polishing
from xwindgen.models.regional.fronts import sharpening
from xwindgen.models.regional.site_aims import Measured

OPTIONS = {"modes": 2, "regimes": 1}


@cache
def polished():
    return gusty_or_meandering().weathergen.fit(**OPTIONS)


def ramps(wind):
    return np.diff(np.hypot(wind.u, wind.v).transpose(..., "station", "time")).std(-1)


def errors(model):
    """How far the members' ramps lie from each site's record, in their standard deviations."""
    found = ramps(model.weathergen.simulate(members=48, seed=1))
    return (found.mean(0) - ramps(gusty_or_meandering())) / found.std(0, ddof=1)


def test_gusty_sites_keep_larger_ramps_than_meandering_ones(monkeypatch):
    assert (abs(errors(polished())) < 1).all()
    monkeypatch.setattr(fitting, "_polisher", lambda *_: None)
    blurred = errors(gusty_or_meandering().weathergen.fit(**OPTIONS))
    assert (blurred[::2] < -1).all()
    assert (blurred[1::2] > 1).all()


def ties(wind):
    """The mean correlations of speed among the even sites, and among the odd ones."""
    speed = np.hypot(wind.u, wind.v).transpose("station", "time").values
    return [np.corrcoef(speed[first::2])[np.triu_indices(4, 1)].mean() for first in (0, 1)]


def tie_errors():
    """In the members' standard deviations, by one of which a true model's record is off too."""
    run = unevenly_tied().weathergen.fit(**OPTIONS).weathergen.simulate(members=24, seed=1).load()
    found = np.array([ties(run.isel(realization=member)) for member in range(24)])
    return (found.mean(0) - ties(unevenly_tied())) / found.std(0, ddof=1)


def test_sites_keep_their_own_ties(monkeypatch):
    assert (abs(tie_errors()) < 2).all()
    monkeypatch.setattr(fitting, "_polisher", lambda *_: None)
    assert (tie_errors() * [1, -1] > 2).all()


def test_the_probes_share_the_mending_of_each_tie():
    """Against least squares that are written out, with a row for each aim, pair and prior."""
    rng, (probes, dials) = np.random.default_rng(0), (4, 3)
    slopes = Measured(rng.normal(size=(probes, 2, dials)), rng.normal(size=(probes, probes, 1, 3)))
    lacking = np.triu(rng.normal(size=(probes, probes)), 1)
    errors = Measured(rng.normal(size=(probes, 2)), (lacking + lacking.T)[..., None])
    slopes.ties[np.diag_indices(probes)] = 0
    *own, common = np.eye((probes + 1) * dials).reshape(probes + 1, dials, -1)
    rows = [(common / polishing._COMMON, np.zeros(dials))]
    for i in range(probes):
        rows += [(slopes.own[i] @ own[i], errors.own[i]), (own[i] - common, np.zeros(dials))]
        for j in range(i):
            both = slopes.ties[i, j] @ own[i] + slopes.ties[j, i] @ own[j]
            rows.append((both, errors.ties[i, j]))
    wanted = np.linalg.lstsq(*map(np.concatenate, zip(*rows, strict=True)))[0]
    np.testing.assert_allclose(np.vstack(polishing._together(errors, slopes)).ravel(), wanted)


def test_sharpening_doubles_a_sudden_turn_and_spares_small_changes():
    values = (0.1 * red_noise(np.random.default_rng(0), (3000, 1, 2), 0.9)).transpose(1, 2, 0)
    values[0, 0] += 5
    values[0, 1] += np.where(np.arange(3000) < 2000, 1, -1)  # the speed stays as it was
    added = sharpening(values, np.arange(3000), 8) * values.std(-1, keepdims=True)
    jumps, more = np.diff(values[0]), np.diff(added[0])
    np.testing.assert_allclose(more[1, 1999], jumps[1, 1999], rtol=0.01)
    # An ordinary jump is a quarter of the size that is doubled, and the share goes with its square.
    assert more[:, :1999].std() < 0.15 * jumps[:, :1999].std()


@pytest.mark.slow
def test_a_polished_model_does_not_depend_on_the_record_s_chunks():
    chunked = gusty_or_meandering().chunk(time=999, station=4).weathergen.fit(**OPTIONS)
    assert_same(*(model.weathergen.simulate(periods=50, seed=1) for model in (chunked, polished())))
