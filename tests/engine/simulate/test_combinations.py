"""Starting from a record, together with following something."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.models.cases import model_for, record_for
from tests.models.covariates.records import driven_model, record


@pytest.mark.parametrize("case", ["regional", "msvar"])
def test_a_run_goes_on_from_a_record_and_follows_given_regimes(case):
    time = pd.date_range("2003-12-01", periods=120, freq="12h")
    regimes = xr.DataArray(np.arange(120) // 5 % 2, {"time": time})
    past = record_for(case).fillna(0)
    past.u[-1] = 12
    options = {"regimes": regimes, "periods": 20, "members": 30, "seed": 1}
    run = model_for(case).weathergen.simulate(initial=past, **options).compute()
    free = model_for(case).weathergen.simulate(start="2004-01-01", **options).compute()
    assert (run.regime == regimes.sel(time=free.time)).all()
    started, plain = (ensemble.u[:, 0, 2, 2] for ensemble in (run, free))
    assert started.mean() - plain.mean() > 4 * plain.std() / np.sqrt(30)


def test_a_model_with_covariates_needs_them_beside_a_record():
    model = driven_model("msvar")
    with pytest.raises(ValueError, match="Give covariates="):
        model.weathergen.simulate(initial=record())
    with pytest.raises(ValueError, match="Give covariates="):
        model.weathergen.infill(record())
