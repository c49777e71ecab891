"""The summary, the figure and the page of several variables."""

import re

import pytest
import xarray as xr
from matplotlib import pyplot

from tests.diagnostics.draws import members, weather
from xwindgen.engine.evaluate import evaluate

NAME = "<b>$\\x$"


@pytest.fixture(scope="module")
def report():
    """Rain under an awkward name, which goes with the humidity of another member and leaks."""

    def point(seed):
        return weather(seed, 1)[["hurs", "pr"]].isel(lat=0, lon=0).rename(pr=NAME)

    ensemble = members(point, 8)
    return evaluate(point(0), ensemble.assign(hurs=ensemble.hurs.roll(realization=1) + 1))


@pytest.mark.parametrize("form", ["zarr", "nc"])
def test_the_summary_of_a_stored_report_names_the_variable_or_the_pair(report, tmp_path, form):
    record = weather(years=0.1)[["hurs", "pr"]]
    plain, path = evaluate(record, record), tmp_path / f"report.{form}"
    plain.weathergen.to_zarr(path) if form == "zarr" else plain.to_netcdf(path)
    with xr.open_dataset(path) as stored:
        assert stored.weathergen.summary() == plain.weathergen.summary()
    text = report.weathergen.summary()
    assert re.search(r"hurs: differs \d.*\n(  .*\n)*  share out of bounds: \d\.\d\d% against", text)
    assert f"  hurs and {NAME}: correlation off by 0." in text


def test_the_page_folds_each_variable_and_escapes_its_name(report, tmp_path):
    report.weathergen.to_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.findall("<h2>(.*?)</h2>", page) == ["Links between variables", "Each variable"]
    assert '<details class="subject"><summary>hurs ' in page
    assert re.search(r'<td class="differs"[^>]*>\+0\.[5-9]\d<br>[+-]0\.0\d</td>', page)
    assert "Annual total (mm)" in page
    assert NAME not in page


def test_the_figure_shows_each_variable_and_the_links(report):
    figure = report.weathergen.plot()
    pyplot.close(figure)
    titles = [axes.get_title() for axes in figure.axes]
    assert sum(title.startswith("hurs\n") for title in titles) == 2
    assert "Correlation\n1 of 1 pairs differ" in titles


def test_a_part_of_a_report_is_refused(report):
    with pytest.raises(TypeError, match="not a whole report"):
        report.drop_vars("hurs_excerpt").weathergen.summary()
