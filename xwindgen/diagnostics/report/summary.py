"""A report's verdicts in a few lines of text."""

import textwrap

import xarray as xr

from xwindgen.diagnostics.report import wording
from xwindgen.diagnostics.statistics.verdicts import Verdict


def summarise(report: xr.Dataset) -> str:
    """Say in plain text what matches and what does not."""
    report = wording.require_report(report)
    lines = [wording.headline(report), *wording.basis(report)]
    for verdict, meaning in wording.MEANINGS.items():
        if not (names := wording.having(report, verdict)):
            continue
        lines += ["", f"{verdict.name.capitalize()} ({meaning}):"]
        if verdict == Verdict.DIFFERS:
            lines += [f"  {wording.fault(report, name)}" for name in names]
        else:
            lines += textwrap.wrap(
                wording.labels(report, verdict), 88, initial_indent="  ", subsequent_indent="  "
            )
    return "\n".join(lines)
