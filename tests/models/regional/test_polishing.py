"""Each site of a small field gets its own ramps."""

from functools import cache

import numpy as np
import pytest

from tests.models.regional.records import gusty_or_meandering
from tests.support import assert_same
from xwindgen.models.regional import fitting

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


@pytest.mark.slow
def test_a_polished_model_does_not_depend_on_the_record_s_chunks():
    chunked = gusty_or_meandering().chunk(time=999, station=4).weathergen.fit(**OPTIONS)
    assert_same(*(model.weathergen.simulate(periods=50, seed=1) for model in (chunked, polished())))
