"""A report as one self-contained page."""

import base64
import io
import os
from html import escape
from pathlib import Path

import numpy as np
import xarray as xr

from xwindgen.diagnostics.report import animation, wording
from xwindgen.diagnostics.report.plot import WIDTH, Section, layout, sections_of
from xwindgen.diagnostics.statistics.catalogue import GROUPS, STATISTICS
from xwindgen.diagnostics.statistics.series import mean
from xwindgen.diagnostics.statistics.verdicts import Verdict

# Every page begins with this, which is how one is known before it is replaced.
_OPENING = '<!DOCTYPE html>\n<html lang="en" data-xwindgen="report">\n'
_DPI = 130
_CAPTIONS = {
    "maps": ("Maps", "Where the ensemble departs from the record."),
    "distribution": (
        "Distribution",
        "Curves, roses and their bands are averages over the sites. In a plot of ensemble against "
        "record, each site has its own points, and a bar shows the band.",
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
    "snapshots": ("", "One time step of each field."),
}
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 66rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.6rem; margin-bottom: .25rem; overflow-wrap: anywhere }
h2 { font-size: 1.25rem; margin: 2rem 0 .25rem }
img { width: 100% }
summary { font-weight: 600; margin-top: 1rem; cursor: pointer }
p { margin: .4rem 0 }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .7rem 1rem }
dd, dd ul { margin: 0 }
.headline { font-size: 1.2rem; font-weight: 600; margin: 1rem 0 }
.note { color: #595959; font-size: .9rem }
.verdict { padding: .1rem .55rem; border-radius: 1rem; font-size: .85rem; white-space: nowrap }
.matches, .close { background: #dcf1e0; color: #14532d }
.inconclusive { background: #fdf0cf; color: #6b4500 }
.differs { background: #b3261e; color: #fff }
.untested { background: #e8e8e8; color: #444 }
.scroll { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-size: .9rem }
th, td { padding: .25rem .5rem; border-bottom: 1px solid #e4e4e4; text-align: right }
td { font-variant-numeric: tabular-nums; white-space: nowrap }
tr > :nth-child(-n+2) { text-align: left }
td:first-child { white-space: normal }
tbody th { padding-top: .9rem }
"""


def to_html(report: xr.Dataset, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a report as one page that needs no other file, no script and no network.

    Parameters
    ----------
    report : xarray.Dataset
    path : str or path
        An earlier page there is replaced.
    overwrite : bool, default False
        Replace any other file as well.

    Raises
    ------
    FileExistsError
        If `path` holds something else.
    """
    report, target = wording.require_report(report), Path(path).expanduser()
    require_replaceable(target, overwrite)
    page = _page(report)
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_text(page, encoding="utf-8", newline="\n")


def require_replaceable(path: Path, overwrite: bool, switch: str = "overwrite=True") -> None:
    """Refuse a path that holds anything but an earlier page, unless it may be replaced."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Name a file, such as {path / 'report.html'}.")
    if overwrite or not path.is_file():
        return
    with path.open("rb") as file:
        if file.read(len(_OPENING)) not in (_OPENING.encode(), b""):
            raise FileExistsError(
                f"{path} exists and is not an xwindgen report. "
                f"Choose another path, or replace it with {switch}."
            )


def _page(report: xr.Dataset) -> str:
    title = escape(report.attrs["title"])
    parts = [
        '<head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{_STYLE}</style></head>",
        f"<body><h1>{title}</h1>",
        _note(" ".join(wording.basis(report))),
        _summary(report),
        *(_figure(name, section) for name, section in sections_of(report).items()),
        _animation(report),
        _table(report),
        _note(f"Made by {report.attrs['source']}."),
        "</body></html>\n",
    ]
    return _OPENING + "\n".join(parts)


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def _badge(verdict: Verdict, suffix: str = "") -> str:
    word = verdict.name.lower()
    return f'<span class="verdict {word}">{word}{suffix}</span>'


def _summary(report: xr.Dataset) -> str:
    rows = []
    for verdict, meaning in wording.MEANINGS.items():
        if not (names := wording.having(report, verdict)):
            continue
        if verdict == Verdict.DIFFERS:
            faults = (escape(wording.capital(wording.fault(report, name))) for name in names)
            body = "<br>".join(faults)
        else:
            body = escape(wording.capital(wording.labels(report, verdict)))
        reason = meaning if verdict == Verdict.UNTESTED else f"the difference is {meaning}"
        rows.append(
            f"<dt>{_badge(verdict, f': {len(names)}')}</dt>"
            f'<dd>{body}<br><span class="note">{wording.capital(reason)}.</span></dd>'
        )
    return f'<p class="headline">{escape(wording.headline(report))}</p><dl>{"".join(rows)}</dl>'


def _figure(name: str, section: Section) -> str:
    from matplotlib.figure import Figure  # not pyplot, which would keep it and choose a backend

    figure = Figure(figsize=(WIDTH, section.height), layout=layout())
    section.draw(figure)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=_DPI)
    heading, caption = _CAPTIONS[name]
    return (
        f"<h2>{heading}</h2>" * bool(heading)
        + _note(caption)
        + _image(image.getvalue(), "png", heading or caption)
    )


def _animation(report: xr.Dataset) -> str:
    """In an element that folds away, since a page without a script cannot pause it."""
    if not animation.can_play(report):
        return ""
    caption = (
        f"The record from {report['animation'].attrs['start']}, and the same season in a member. "
        "The two should move and change alike."
    )
    image = _image(animation.as_gif(report), "gif", caption)
    return f"<details open><summary>Animation</summary>{_note(caption)}{image}</details>"


def _image(data: bytes, form: str, text: str) -> str:
    source = f"data:image/{form};base64,{base64.b64encode(data).decode()}"
    return f'<img alt="{escape(text)}" src="{source}">'


def _table(report: xr.Dataset) -> str:
    columns = ["Statistic", "Verdict", "Record", "Ensemble", "5-95% band"]
    columns += ["Difference", "Chance", "Bias", "Chance", "Tolerance"]
    rows, verdicts = [], wording.verdicts(report)
    for group, names in GROUPS.items():
        if found := [_row(report, name, verdicts[name]) for name in names if name in verdicts]:
            rows += [f'<tr><th colspan="{len(columns)}">{group.capitalize()}</th></tr>', *found]
    note = _note(
        "Values are averages over the sites, and curves have no single value. The difference is a "
        "root mean square over sites and over a curve's points, and the bias is a mean. A "
        "statistic differs when either is beyond both its tolerance and what chance explains. "
        "More members narrow the latter."
        + " Differences in mean and cycles are in percent of the standard deviation."
        * ("weibull_scale" not in verdicts and "mean" in verdicts)
    )
    head = "".join(f"<th>{column}</th>" for column in columns)
    return (
        f'<h2>All statistics</h2>{note}<div class="scroll"><table>'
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
    cells = [escape(label), _badge(verdict), *values]
    return "<tr>" + "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>"


def _number(value: float) -> str:
    if np.isnan(value):
        return "n/a"
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"
