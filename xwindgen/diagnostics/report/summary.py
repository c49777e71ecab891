"""A report's verdicts in a few lines of text."""

import textwrap

import xarray as xr

from xwindgen.diagnostics.report import subjects, wording
from xwindgen.diagnostics.statistics.verdicts import Verdict


def summarise(report: xr.Dataset) -> str:
    """Say in plain text what matches and what does not."""
    report = wording.require_report(report)
    lines = [wording.headline(report), *wording.basis(report)]
    return "\n".join(lines + (_of_several if subjects.is_joint(report) else _of_one)(report))


def _of_one(report: xr.Dataset) -> list[str]:
    lines = []
    for verdict, meaning in wording.MEANINGS.items():
        if not wording.having(report, verdict):
            continue
        lines += ["", f"{verdict.name.capitalize()} ({meaning}):"]
        if verdict == Verdict.DIFFERS:
            lines += [f"  {fault}" for fault in wording.faults(report)]
        else:
            lines += _wrapped(wording.labels(report, verdict), "  ")
    return lines


def _of_several(report: xr.Dataset) -> list[str]:
    """The count of each verdict, and only the faults by name."""
    lines = [""]
    for name, part in subjects.variables(report).items():
        lines.append(f"{name}: {wording.counts(part)}")
        lines += [f"  {fault}" for fault in wording.faults(part)]
    links = subjects.links(report)
    lines += ["", f"Links between variables: {wording.counts(*links.values())}"]
    for pair, part in links.items():
        if faults := wording.link_faults(part):
            lines += _wrapped(f"{' and '.join(pair)}: {faults}", "    ")
    return [*lines, "", *wording.meanings()]


def _wrapped(text: str, indent: str) -> list[str]:
    return textwrap.wrap(text, 88, initial_indent="  ", subsequent_indent=indent)
