"""The body of the page for several variables: faults and links first, and each variable folded."""

from html import escape

import numpy as np
import xarray as xr

from xwindgen.diagnostics.report import markup, subjects, wording
from xwindgen.diagnostics.report.link_panels import Links, over_sites
from xwindgen.diagnostics.report.plot import link_sections_of, main_sections_of
from xwindgen.diagnostics.statistics.verdicts import Verdict

_LONGEST_LABEL = 22  # characters that fit along an axis, beside the units
_OPEN_FAULTS = 6  # pairs of variables; a longer list starts folded


def body(report: xr.Dataset) -> list[str]:
    variables, links = subjects.variables(report), subjects.links(report)
    pooled, *lagged = markup.figures(link_sections_of(report))
    by_pair = {" and ".join(pair): link for pair, link in links.items()}
    return [
        _overview(variables, links),
        markup.note(" ".join(wording.meanings())),
        "<h2>Links between variables</h2>",
        markup.note(
            "The correlation of anomalies at one site and time, averaged over the sites: the "
            "record's above the ensemble's. A wind counts by its speed. The colour is the pair's "
            "worst verdict, of any of its statistics."
        ),
        _matrix(list(variables), links),
        _link_faults(by_pair),
        pooled,
        *(_folded("Each pair at several lags", figure) for figure in lagged),
        _folded("All statistics of links", markup.table_note(report) + markup.table(by_pair)),
        "<h2>Each variable</h2>",
        *(_variable(name, part) for name, part in variables.items()),
    ]


def _folded(heading: str, content: str, opened: bool = False) -> str:
    opening = f'<details class="subject"{" open" * opened}>'
    return f"{opening}<summary>{heading}</summary>{content}</details>"


def _badges(*reports: xr.Dataset) -> str:
    counts = wording.tallied(*reports)
    return " ".join(markup.badge(verdict, f": {count}") for verdict, count in counts.items())


def _overview(variables: dict[str, xr.Dataset], links: Links) -> str:
    rows = [
        (escape(name), _badges(part), markup.fault_lines(part)) for name, part in variables.items()
    ]
    differing = sum(wording.worst(link) == Verdict.DIFFERS for link in links.values())
    pairs = f"{differing} of {wording.count(len(links), 'pair')}: see below" * bool(differing)
    rows.append(("links", _badges(*links.values()), pairs))
    cells = ["<tr><td><b>{}</b></td><td>{}</td><td>{}</td></tr>".format(*row) for row in rows]
    return markup.framed(["Variable", "Statistics", "What differs"], cells, "overview")


def _matrix(names: list[str], links: Links) -> str:
    def cell(link: xr.Dataset | None) -> str:
        if link is None:
            return "<td></td>"
        values = over_sites(link.sel(link_lag=[0]), "cross_correlation")[:2, 0]
        text = "<br>".join("n/a" if np.isnan(value) else f"{value:+z.2f}" for value in values)
        verdict = wording.worst(link).name.lower()
        return f'<td class="{verdict}" title="{verdict}">{text}</td>'

    rows = [
        f"<tr><th>{escape(row)}</th>{''.join(cell(links.get((n, row))) for n in names[:-1])}</tr>"
        for row in names[1:]
    ]
    return markup.framed(["", *names[:-1]], rows, "matrix")


def _link_faults(by_pair: dict[str, xr.Dataset]) -> str:
    faults = {pair: text for pair, link in by_pair.items() if (text := wording.link_faults(link))}
    lines = "".join(f"<p><b>{escape(pair)}</b>: {text}</p>" for pair, text in faults.items())
    heading = f"What differs, in {wording.count(len(faults), 'pair')}"
    return _folded(heading, lines, len(faults) <= _OPEN_FAULTS) if faults else ""


def _variable(name: str, report: xr.Dataset) -> str:
    about = f"{report.attrs['quantity']}, {wording.count(report.attrs['sites'], 'site')}"
    heading = f'{escape(name)} <span class="note">{escape(about)}</span> {_badges(report)}'
    if len(report.attrs["quantity"]) > _LONGEST_LABEL:
        report = report.assign_attrs(quantity=name)
    content = [
        *markup.figures(main_sections_of(report), headings=False),
        markup.film(report),
        markup.table_note(report),
        markup.table(markup.groups_of(report)),
    ]
    return _folded(heading, "\n".join(content))
