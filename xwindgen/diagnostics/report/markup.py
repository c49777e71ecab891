"""The pieces of HTML that a report's page is made of."""

import base64
import io
from html import escape

import numpy as np
import xarray as xr

from xwindgen.diagnostics.report import animation, wording
from xwindgen.diagnostics.report.plot import WIDTH, Section, layout
from xwindgen.diagnostics.statistics.arithmetic import mean
from xwindgen.diagnostics.statistics.catalogue import GROUPS, STATISTICS
from xwindgen.diagnostics.statistics.verdicts import Verdict

_DPI = 130
_CAPTIONS = {
    "maps": ("Maps", "Where the ensemble departs from the record."),
    "distribution": (
        "Distribution",
        "Curves, roses and their bands are averages over the sites. In a plot of ensemble against "
        "record, each site has its own points, and a bar shows the band.",
    ),
    "limits": (
        "Totals and limits",
        "A step is dry if it has at most a tenth of the record's mean at that site. Each point is "
        "a site, and curves are averages over the sites.",
    ),
    "time": (
        "Time",
        "Lulls are a series' lowest 20% of values and storms its highest 10%. A ramp is the size "
        "of the change in one step.",
    ),
    "space": (
        "Space",
        "Small points are pairs of sites, and a curve averages those that lie equally far apart. "
        "A lagged correlation that is higher on one side shows weather moving that way.",
    ),
    "motion": (
        "Texture and motion",
        "Texture is how much two cells of a grid differ, and speckle how far a cell lies from the "
        "mean of its neighbours. Motion and travel are how much better a site foretells another "
        "than that foretells it: zero for weather that stands still. Motion is positive towards "
        "higher coordinates.",
    ),
    "extremes": (
        "Extremes",
        "Return levels are ranked annual maxima, with no law fitted to them. Ramps have a positive "
        "skewness if rises are steeper than falls. Joint storms are two sites in their highest 2% "
        "at once, and joint calms in their lowest 10%.",
    ),
    "excerpts": (
        "Record and members side by side",
        "Members should look like the record in character. They are not meant to follow it.",
    ),
    "main": (
        "",
        "The main statistics, and others that differ. Curves are averages over the sites. In a "
        "plot of ensemble against record each site has its own points, and a bar shows the band.",
    ),
    "links": (
        "",
        "Each pair of variables has a point for each lag, season or kind of day, averaged over the "
        "sites, in red if the pair differs. On a compound day the area means of both anomalies lie "
        "in an outer fifth: 4% of days for each of the four kinds, if the two are unrelated.",
    ),
    "lagged_links": (
        "",
        "Correlation of anomalies at one site. At a positive lag the second variable is later.",
    ),
    "snapshots": ("", "One time step of each field."),
}


def note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def badge(verdict: Verdict, suffix: str = "") -> str:
    word = verdict.name.lower()
    return f'<span class="verdict {word}">{word}{suffix}</span>'


def fault_lines(report: xr.Dataset) -> str:
    return "<br>".join(escape(wording.capital(fault)) for fault in wording.faults(report))


def verdict_list(report: xr.Dataset) -> str:
    rows = []
    for verdict, meaning in wording.MEANINGS.items():
        if not (names := wording.having(report, verdict)):
            continue
        if verdict == Verdict.DIFFERS:
            body = fault_lines(report)
        else:
            body = escape(wording.capital(wording.labels(report, verdict)))
        reason = meaning if verdict == Verdict.UNTESTED else f"the difference is {meaning}"
        rows.append(
            f"<dt>{badge(verdict, f': {len(names)}')}</dt>"
            f'<dd>{body}<br><span class="note">{wording.capital(reason)}.</span></dd>'
        )
    return f"<dl>{''.join(rows)}</dl>"


def figures(sections: dict[str, Section], headings: bool = True) -> list[str]:
    return [_figure(name, section, headings) for name, section in sections.items()]


def _figure(name: str, section: Section, headed: bool) -> str:
    from matplotlib.figure import Figure  # not pyplot, which would keep it and choose a backend

    figure = Figure(figsize=(WIDTH, section.height), layout=layout())
    section.draw(figure)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=_DPI)
    heading, caption = _CAPTIONS[name]
    return (
        f"<h2>{heading}</h2>" * bool(heading and headed)
        + note(caption)
        + _image(image.getvalue(), "png", heading or caption)
    )


def film(report: xr.Dataset) -> str:
    """In an element that folds away, since a page without a script cannot pause it."""
    if not animation.can_play(report):
        return ""
    caption = (
        f"The record from {report['animation'].attrs['start']}, and the same season in a member. "
        "The two should move and change alike."
    )
    image = _image(animation.as_gif(report), "gif", caption)
    return f"<details open><summary>Animation</summary>{note(caption)}{image}</details>"


def _image(data: bytes, form: str, text: str) -> str:
    source = f"data:image/{form};base64,{base64.b64encode(data).decode()}"
    return f'<img alt="{escape(text)}" src="{source}">'


def groups_of(report: xr.Dataset) -> dict[str, xr.Dataset]:
    """The report with the verdicts of each group of statistics in turn, by heading."""
    verdicts = wording.verdicts(report)
    groups = {
        group: [name for name in names if name in verdicts] for group, names in GROUPS.items()
    }
    return {key.capitalize(): report.sel(statistic=names) for key, names in groups.items() if names}


def table_note(report: xr.Dataset) -> str:
    return note(
        "Values are averages over the sites, and curves have no single value. The difference is a "
        "root mean square over sites and over a curve's points, and the bias is a mean. A "
        "statistic differs when either is beyond both its tolerance and what chance explains. "
        "More members narrow the latter."
        + " Differences in mean and cycles are in percent of the standard deviation."
        * ("weibull_scale" not in report.data_vars and "mean" in report.data_vars)
    )


def table(groups: dict[str, xr.Dataset]) -> str:
    columns = ["Statistic", "Verdict", "Record", "Ensemble", "5-95% band"]
    columns += ["Difference", "Chance", "Bias", "Chance", "Tolerance"]
    rows = []
    for heading, report in groups.items():
        rows.append(f'<tr><th colspan="{len(columns)}">{escape(heading)}</th></tr>')
        rows += [_row(report, *item) for item in wording.verdicts(report).items()]
    return framed(columns, rows)


def framed(columns: list[str], rows: list[str], style: str = "") -> str:
    """A table that scrolls sideways on a narrow screen."""
    head = "".join(f"<th>{escape(column)}</th>" for column in columns)
    return (
        f'<div class="scroll"><table class="{style}">'
        f"<thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody></table></div>"
    )


def _row(report: xr.Dataset, name: str, verdict: Verdict) -> str:
    values, label = ["", "", ""], wording.capital(STATISTICS[name].label)
    if not STATISTICS[name].dims:
        record, ensemble, *band = map(_number, mean(report[name].values.reshape(4, -1)))
        values = [record, ensemble, "n/a" if "n/a" in band else " to ".join(band)]
        label = wording.with_units(label, report[name])
    values += [wording.size(report, name, key) for key in ("difference", "chance")]
    values.append(wording.size(report, name, "bias", signed=True))
    values += [wording.size(report, name, key) for key in ("bias_chance", "tolerance")]
    cells = [escape(label), badge(verdict), *values]
    return "<tr>" + "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>"


def _number(value: float) -> str:
    if np.isnan(value):
        return "n/a"
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"
