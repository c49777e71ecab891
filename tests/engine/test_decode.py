import numpy as np
import pytest
import xarray as xr

from tests.models.cases import CASES, model_for, record_for
from tests.support import as_stations, no_compute
from xwindgen.models import FAMILIES

HIDDEN = [case for case, (name, *_) in CASES.items() if FAMILIES[name].selectable]


@pytest.mark.parametrize("case", HIDDEN)
def test_the_fitted_record_has_the_fitted_likelihood(case, tmp_path):
    model, record = model_for(case), record_for(case)
    decoded = model.weathergen.decode(record)
    np.testing.assert_allclose(decoded.log_likelihood, model.log_likelihood, rtol=1e-5)
    xr.testing.assert_equal(decoded.time, record.time)
    if "regime" in decoded:
        total = decoded.regime_probability.sum("regime_number")
        np.testing.assert_allclose(total, decoded.regime >= 0, atol=1e-5)
    decoded.weathergen.to_zarr(tmp_path / "decoded.zarr")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "decoded.zarr"), decoded)


@pytest.mark.parametrize("case", HIDDEN)
def test_a_new_record_is_decoded_with_the_stored_margins(case):
    model, record = model_for(case), record_for(case)
    whole = model.weathergen.decode(record)
    part = record.isel(time=slice(600, 900), lat=slice(None, None, -1)).transpose().chunk(time=70)
    found = model.chunk(lat=1).weathergen.decode(part).isel(time=slice(100, 200))
    name = "regime_probability" if "regime" in whole else "regional_wind"
    # Missing values are drawn afresh, so single steps may differ.
    assert abs(found[name] - whole[name]).median() < 0.02
    assert abs(found[name] - whole[name].shift(time=30)).median() > 0.02


@pytest.mark.parametrize("case", HIDDEN)
def test_an_empty_record_has_no_regimes(case):
    decoded = model_for(case).weathergen.decode(record_for(case).isel(time=slice(20)) * np.nan)
    assert decoded.log_likelihood.isnull().all()
    assert (decoded.get("regime", xr.DataArray(-1)) == -1).all()


@pytest.mark.parametrize("case", HIDDEN)
def test_a_part_of_a_model_decodes_only_if_its_sites_have_their_own_regimes(case):
    model, record = model_for(case), record_for(case)
    part = {"lat": 2, "lon": [3, 1]}
    if FAMILIES[CASES[case][0]].site_regimes:
        found = model.isel(part).weathergen.decode(record).regime
        xr.testing.assert_equal(found, model.weathergen.decode(record).regime.isel(part))
    else:
        with pytest.raises(ValueError, match="shared by 9 sites, and the selection has 2"):
            model.isel(part).weathergen.decode(record)


def test_a_large_result_stays_in_chunks(monkeypatch):
    model, record = model_for("msar"), record_for("msar")
    expected = model.weathergen.decode(record)
    monkeypatch.setattr("xwindgen.engine.decode.LARGEST_IN_MEMORY", 0)
    decoded = model.weathergen.decode(record)
    with no_compute():
        assert decoded.regime.chunks
    xr.testing.assert_identical(decoded.compute(), expected)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda r: r.drop_vars("v"), "no variable 'v'"),
        (lambda r: r.isel(lon=slice(2)), "lacks some of the model's 'lon'"),
        (as_stations, "The model has the sites"),
        (lambda r: r.isel(time=slice(0, 400, 2)), "time step of 1 day"),
        (
            lambda r: r.assign({name: r[name].assign_attrs(units="knots") for name in "uv"}),
            "Convert it first",
        ),
        (lambda r: r.u, "as a Dataset"),
    ],
)
def test_a_record_that_does_not_match_is_refused(edit, message):
    with pytest.raises((TypeError, ValueError), match=message):
        model_for("msar").weathergen.decode(edit(record_for("msar")))


def test_a_chain_has_nothing_to_decode():
    with pytest.raises(TypeError, match=r"no hidden states.*'msar'"):
        model_for("markov").weathergen.decode(record_for("markov"))
