"""The results of Pereira (2017), on the thesis's own records."""

import numpy as np
import pytest

from benchmarks import pereira


def test_manso_keeps_its_margins_and_its_persistence(data):
    record = pereira.thesis_record(data, pereira.MANSO)
    observed = record.streamflow.values
    model = record.weathergen.fit("dvine", "streamflow")
    flows = pereira.scenarios(model, 200, 5)
    assert flows.min() >= 0
    assert min(pereira.pass_rates(observed, flows).values()) >= 0.9
    assert pereira.pass_rates(observed, np.roll(flows, 1, axis=1))["t"] < 0.5
    taus = pereira.serial_taus(observed[None])
    np.testing.assert_allclose(taus, pereira.THESIS_RECORD_TAU, atol=0.03)
    assert np.abs(pereira.serial_taus(pereira.scenarios(model, 50, 100)) - taus).mean() <= 0.07


@pytest.mark.parametrize(
    ("spatial", "low", "high"),
    [("gaussian", 0, 0.25), ("vine", 0, 0.45), ("spatial_vine", 0, 0.55), ("independent", 0.6, 1)],
)
def test_the_plants_keep_their_dependence(data, spatial, low, high):
    record = pereira.thesis_record(data, pereira.PLANTS)
    model = record.weathergen.fit("par", "streamflow", spatial=spatial)
    flows = pereira.scenarios(model, 25, 82)
    assert low <= pereira.share_off(record.streamflow.values, flows) <= high
    if spatial == "spatial_vine":
        assert model.spatial_coefficient[1] < 0


def test_every_gauge_fits_and_simulates(data):
    record = pereira.gauges(data)
    model = record.weathergen.fit("par", "streamflow")
    assert (model.status == 0).all()
    flows, observed = pereira.scenarios(model, 5, 89), record.streamflow.values
    assert np.isfinite(flows).all()
    assert flows.min() == 0
    np.testing.assert_array_equal((flows == 0).any((0, 1)), (observed == 0).any(0))
