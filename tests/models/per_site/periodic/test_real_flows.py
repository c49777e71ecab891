"""The results of Pereira (2017), on the thesis's own records."""

import numpy as np
import pytest
from scipy import stats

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


def test_only_the_copula_gives_manso_its_asymmetric_persistence(data):
    record = pereira.thesis_record(data, pereira.MANSO)
    observed = pereira.asymmetries(record.streamflow.values[None])[0]

    def agreement(name):
        """How far the months lean the way that the record's do, in standard errors."""
        model = record.weathergen.fit(name, "streamflow", spatial="independent")
        found, error = pereira.asymmetries(pereira.scenarios(model, 50, 100))
        return found @ observed / np.linalg.norm(error * observed)

    assert abs(agreement("par")) < 4 < agreement("dvine")


def test_manso_s_forecast_and_residuals_agree_with_the_thesis(data):
    record = pereira.thesis_record(data, pereira.MANSO)
    model = record.weathergen.fit("dvine", "streamflow", spatial="independent")
    checks = pereira.check_residuals(model, record)
    error = abs(model.weathergen.residuals(record).forecast / record.streamflow - 1)
    assert abs(checks["MAPE"] - 0.1824) < 3 * error.std() / np.sqrt(error.count())
    assert checks["months not uniform"] <= stats.binom.isf(0.001, 12, 0.05)
    # Three lags cannot hold the river's memory from year to year, so only shorter ones are checked.
    assert checks["of lags 1 to 10 dependent"] <= stats.binom.isf(0.001, 10, 0.05)


# These are regression values: a little above what the package gave, to notice a change for the
# worse. They are no measure of quality, and the thesis has none for the flows themselves.
REGRESSION_SHARES = {"gaussian": 0.25, "vine": 0.45, "spatial_vine": 0.55}


@pytest.mark.slow
@pytest.mark.parametrize("spatial", [*REGRESSION_SHARES, "independent"])
def test_the_plants_keep_their_dependence(data, spatial):
    record = pereira.thesis_record(data, pereira.PLANTS)
    model = record.weathergen.fit("par", "streamflow", spatial=spatial)
    share = pereira.share_off(record.streamflow.values, pereira.scenarios(model, 25, 82))
    if spatial == "independent":
        assert share >= 0.6  # also a regression value, which the three limits lie below
    else:
        assert share <= REGRESSION_SHARES[spatial]
    if spatial == "spatial_vine":
        assert model.spatial_coefficient[1] < 0


@pytest.mark.slow
def test_every_gauge_fits_and_simulates(data):
    record = pereira.gauges(data)
    model = record.weathergen.fit("par", "streamflow")
    assert (model.status == 0).all()
    flows, observed = pereira.scenarios(model, 5, 89), record.streamflow.values
    assert np.isfinite(flows).all()
    assert flows.min() == 0
    np.testing.assert_array_equal((flows == 0).any((0, 1)), (observed == 0).any(0))
