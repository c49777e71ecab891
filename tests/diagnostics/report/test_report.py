"""The summary, the figure and the page."""

import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure

from tests.diagnostics.draws import dates, flows, grid_report, members, perfect
from tests.support import as_polar, as_stations, wind_grid
from xwindgen.diagnostics.report.maps import draw_maps
from xwindgen.diagnostics.report.plot import plot
from xwindgen.diagnostics.report.summary import summarise
from xwindgen.diagnostics.report.to_html import to_html
from xwindgen.diagnostics.statistics.catalogue import OF_WIND
from xwindgen.engine.evaluate import evaluate


@pytest.fixture(scope="module")
def tiny():
    """A report on one week of direction at one point, which is quick to draw."""
    record = as_polar(wind_grid(dates(years=0.02))).isel(lat=0, lon=0)
    return evaluate(record, record, "wind_from_direction")


def test_the_summary_says_what_differs_and_which_way(tiny):
    assert summarise(grid_report()).startswith("No clear difference")
    text = summarise(evaluate(wind_grid(), 1.2 * perfect()))
    assert text.startswith("The ensemble differs from the record in")
    assert re.search(r"mean: off by \d+%, too high", text)
    assert "too little to test" in summarise(tiny)


def test_a_stored_report_makes_a_self_contained_page(tmp_path):
    grid_report().to_netcdf(tmp_path / "report.nc")
    with xr.open_dataset(tmp_path / "report.nc") as stored:
        to_html(stored, tmp_path / "new" / "report.html")
    page = (tmp_path / "new" / "report.html").read_text(encoding="utf-8")
    assert re.findall(r'(?:src|href)="(.{15})', page) == ["data:image/png;"] * 8 + [
        "data:image/gif;"
    ]
    assert "<script" not in page
    assert page.index("No clear difference") < page.index("<img")
    assert all(item.label.lower() in page.lower() for item in OF_WIND.values())
    assert not pyplot.get_fignums()


def test_the_summary_gives_a_bias_that_only_pooling_shows():
    def noise(seed):
        values = np.random.default_rng(seed).standard_normal((365, 600))
        return xr.Dataset({"x": (("time", "site"), values)}, {"time": dates(years=1, freq="D")})

    text = summarise(evaluate(noise(0), members(noise, 8) - 0.025))
    assert re.search(r"  mean: on average \d\.\d% too low", text)
    assert re.search(r"quantiles\s\(-\d\.\d%\son\saverage\)", text)


def test_a_report_without_the_later_statistics_is_still_shown(tmp_path):
    """It is of artificial wind, and was stored before texture, motion and extremes were added."""
    report = xr.load_dataset(Path(__file__).with_name("first_release.nc"))
    assert re.search(r"mean: off by \d+%, too high", summarise(report))
    pyplot.close(plot(report))
    to_html(report, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.findall("<h2>(.*?)</h2>", page)[:4] == ["Maps", "Distribution", "Time", "Space"]
    assert "Extremes" not in page


def test_text_from_the_file_is_escaped(tmp_path):
    text = r"<script>$\x$"

    def hostile(dataset):
        dataset = as_stations(dataset.isel(lat=[0], lon=[0], time=slice(12))).assign(station=[text])
        return dataset.u.assign_attrs(units=text, long_name=text).to_dataset(name=text)

    to_html(evaluate(hostile(wind_grid()), hostile(perfect())), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;" in page


def test_only_an_earlier_page_is_replaced_unasked(tmp_path, tiny):
    path = tmp_path / "index.html"
    path.write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        to_html(tiny, path)
    assert path.read_text() == "mine"
    to_html(tiny, path, overwrite=True)
    to_html(tiny.assign_attrs(title="Second"), path)
    assert "<h1>Second" in path.read_text(encoding="utf-8")
    with pytest.raises(IsADirectoryError, match="Name a file"):
        to_html(tiny, tmp_path)


@pytest.mark.parametrize(
    ("make", "labels"),
    [
        (grid_report, {"record (m s⁻¹)", "lag (hours)", "distance (km)"}),
        (lambda: evaluate(flows(), members(flows, 2)), {"record (m³ s⁻¹)", "lag (months)"}),
    ],
)
def test_the_figure_has_units(make, labels):
    figure = plot(make())
    pyplot.close(figure)
    assert {axes.get_xlabel() for axes in figure.axes} >= labels


def test_one_row_of_four_cells_is_mapped():
    row = wind_grid(dates(years=0.02), (1, 4))
    report, figure = evaluate(row, row), Figure()
    draw_maps(figure, report)
    np.testing.assert_allclose(figure.axes[0].collections[0].get_array(), report["mean"][0, 0])


def test_other_datasets_are_refused():
    with pytest.raises(TypeError, match="not a whole report"):
        summarise(wind_grid())
