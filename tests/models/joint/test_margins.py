"""How margins are chosen, and that they lose nothing."""

import numpy as np
import pytest
import xarray as xr

from tests.models.joint.records import NAMES, weather
from xwindgen.margins import clear_sky
from xwindgen.models.joint import kinds
from xwindgen.models.joint.margins import Margins
from xwindgen.models.joint.orders import find_orders
from xwindgen.records.record import read_record


def choices(record):
    values = np.stack([a.values.reshape(-1, len(record.steps)) for a in record.arrays], 1)
    counts = [
        kinds.evidence(values[:, s.start], record.clock, record.steps)
        for s in record.quantity.spans
    ]
    return values, kinds.Choices.of(
        record.quantity, record.margins, counts, len(values), record.clock
    )


@pytest.mark.parametrize(
    ("source", "name", "mapped", "expected"),
    [
        ("pr", "tp", "", "rain, by its name"),
        ("pr", "PRECTOTCORR", "", "rain, by its name"),
        ("rsds", "influx_direct", "", "sunshine, by its name"),
        ("hurs", "clt", "", "bounded from 0 to 100, by its name"),
        ("pr", "x", "", "rain, by its values"),
        ("rsds", "x", "", "sunshine, by its values"),
        ("hurs", "x", "", "bounded from 0 to 100, by its values"),
        ("tas", "x", "", "plain, by its values"),
        ("tas", "tp", "precipitation_flux", "rain, by its standard name"),
        ("pr", "tp", "plain", "plain, by the mapping"),
    ],
)
def test_a_margin_is_chosen(source, name, mapped, expected):
    given = weather()[source]
    record = given.drop_attrs().assign_attrs(units=given.units).to_dataset(name=name)
    (choice,) = choices(read_record(record, {name: mapped}))[1].listed()
    assert str(choice) == expected


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("tasmax tasmin", {0: (1, [1])}),
        ("t2m d2m mx2t tp", {1: (-1, [0]), 2: (1, [0])}),
        ("u10 v10 i10fg t2m", {1: (1, [0])}),
        ("sfcWind sfcWindmax hurs hursmin", {3: (-1, [2]), 1: (1, [0])}),
        ("ws10 ws100 tas skt", {}),
    ],
)
def test_orders_are_found_by_name(names, expected):
    record = xr.Dataset(dict.fromkeys(names.split(), weather().tas.drop_attrs()))
    assert find_orders(read_record(record, names.split()).quantity) == expected


def test_latent_series_give_the_record_back():
    record = read_record(weather(), NAMES)
    values, chosen = choices(record)
    axis = record.clock, record.steps
    margins = Margins.fit(record.quantity, values, chosen.listed(), *axis)
    latent = margins.draw_latent(values, *axis)
    assert len(np.unique(latent.values[0, -1])) > 0.95 * len(record.steps)  # no pile is left
    back = np.nan_to_num(latent.values[None])
    margins.restore(back, *axis)
    sun = NAMES.index("rsds")
    np.testing.assert_allclose(np.delete(back[0], sun, 1), np.delete(values, sun, 1), atol=0.02)
    assert back[0, :, sun].mean() == pytest.approx(values[:, sun].mean(), rel=0.01)


def test_a_sensor_that_flickers_does_not_light_the_night():
    record = read_record(weather(), "rsds")
    sunshine = choices(record)[0][:, 0]
    flicker = np.float32(2) * (np.random.default_rng(0).random(sunshine.shape) < 0.05)
    envelope = clear_sky.fit_envelope(sunshine + flicker, record.clock, record.steps)
    assert not envelope[..., 0].any()
    assert envelope[..., 4].all()


def test_an_order_that_the_record_breaks_is_not_imposed():
    swapped = weather()[["tas", "tasmax"]].assign(tasmax=weather().tasmin.drop_attrs())
    record = read_record(swapped, ["tas", "tasmax"])
    values, chosen = choices(record)
    margins = Margins.fit(record.quantity, values, chosen.listed(), record.clock, record.steps)
    assert not margins.parts[1].margin_base.any()


@pytest.mark.parametrize("name", ["pr", "rsds"])
def test_an_accumulation_is_refused_with_a_remedy_that_works(name):
    amounts = weather()[name].isel(time=slice(1, 801)).drop_attrs()
    x = amounts.copy(data=amounts.values.reshape(100, 8, -1).cumsum(1).reshape(amounts.shape))
    with pytest.raises(ValueError, match=f"'{name}' is accumulated.* at 03:00") as raised:
        x.weathergen.fit()
    remedy = str(raised.value).split("; ")[1].partition(", with the")[0]
    xr.testing.assert_allclose(eval(remedy), amounts, atol=1e-3)
