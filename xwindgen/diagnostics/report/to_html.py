"""A report as one self-contained page."""

import os
from html import escape
from pathlib import Path

import xarray as xr

from xwindgen.diagnostics.report import joint_page, markup, wording
from xwindgen.diagnostics.report.plot import sections_of
from xwindgen.diagnostics.report.subjects import is_joint

# Every page begins with this, which is how one is known before it is replaced.
_OPENING = '<!DOCTYPE html>\n<html lang="en" data-xwindgen="report">\n'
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
.overview td { white-space: normal; vertical-align: top; text-align: left; padding: .4rem .5rem }
.overview th { text-align: left }
.overview .verdict { line-height: 1.9 }
.matrix { width: auto; margin: .6rem 0 }
.matrix tr > * { text-align: center; padding: .3rem .7rem; border: 2px solid #fff }
.matrix tr > :first-child { text-align: right }
.subject { border-top: 1px solid #e4e4e4 }
.subject > summary { margin: .6rem 0 }
.subject > summary span { font-weight: 400 }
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
        markup.note(" ".join(wording.basis(report))),
        f'<p class="headline">{escape(wording.headline(report))}</p>',
        *(joint_page.body(report) if is_joint(report) else _body(report)),
        markup.note(f"Made by {report.attrs['source']}."),
        "</body></html>\n",
    ]
    return _OPENING + "\n".join(parts)


def _body(report: xr.Dataset) -> list[str]:
    return [
        markup.verdict_list(report),
        *markup.figures(sections_of(report)),
        markup.film(report),
        "<h2>All statistics</h2>",
        markup.table_note(report),
        markup.table(markup.groups_of(report)),
    ]
