"""Read a report back: its verdicts, sizes and units, in words."""

import re
import textwrap
from collections import Counter

import numpy as np
import xarray as xr

from xwindgen.diagnostics.report.subjects import is_joint
from xwindgen.diagnostics.statistics.arithmetic import mean
from xwindgen.diagnostics.statistics.catalogue import STATISTICS
from xwindgen.diagnostics.statistics.verdicts import Verdict
from xwindgen.store.kinds import kind_of

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SPELLED_OUT = {"1": "", "h": "hours", "d": "days", "month": "months", "year": "years"}


MEANINGS = {
    Verdict.DIFFERS: "more than chance explains, and enough to matter",
    Verdict.INCONCLUSIVE: "enough to matter, but within what chance explains",
    Verdict.CLOSE: "more than chance explains, but too little to matter",
    Verdict.MATCHES: "within chance, and too little to matter",
    Verdict.UNTESTED: "too few members or years",
}


def meanings() -> list[str]:
    return [f"{verdict.name.capitalize()}: {text}." for verdict, text in MEANINGS.items()]


def require_report(dataset: xr.Dataset) -> xr.Dataset:
    """The report, in memory."""
    owners = [f"{name}_" for name in dataset["compared"].values] if is_joint(dataset) else [""]
    shown = (owner + name for owner in owners for name in ("excerpt", "snapshot"))
    whole = {"verdict", *shown} <= set(dataset.data_vars)
    if kind_of(dataset) != "report" or not whole or "statistic" not in dataset.dims:
        raise TypeError(
            "This Dataset is not a whole report. record.weathergen.evaluate(ensemble) gives one."
        )
    return dataset.compute()


def verdicts(report: xr.Dataset) -> dict[str, Verdict]:
    pairs = zip(report["statistic"].values, report["verdict"].values, strict=True)
    return {str(name): Verdict(int(code)) for name, code in pairs}


def having(report: xr.Dataset, *wanted: Verdict) -> list[str]:
    return [name for name, verdict in verdicts(report).items() if verdict in wanted]


def size(report: xr.Dataset, name: str, column: str, signed: bool = False) -> str:
    """One cell of the table of verdicts."""
    if column not in report.data_vars:  # older reports have no `bias_chance`
        return "n/a"
    value, sign = float(report[column].sel(statistic=name)), "+" * signed
    if np.isnan(value):
        return "n/a"
    if not STATISTICS[name].is_relative:
        return f"{value:{sign}z.3f}"
    return f"{value:{sign}z,.{int(abs(value) < 0.1)}%}"


def only_biased(report: xr.Dataset, name: str) -> bool:
    """Whether the mean error is beyond chance, though the errors of single values are not."""
    if "bias_chance" not in report.data_vars:
        return False
    row = report[["difference", "chance", "bias", "bias_chance"]].sel(statistic=name)
    return bool(abs(row["bias"]) > row["bias_chance"] and row["difference"] <= row["chance"])


def fault(report: xr.Dataset, name: str) -> str:
    """How a statistic differs, with its direction if most of its values share one."""
    row = report[["difference", "bias"]].sel(statistic=name)
    label, words, share = STATISTICS[name].label, ("low", "high"), 0.6
    if STATISTICS[name].scale == "pattern":  # across the wind it has nothing to lose
        words, share = ("weak", "strong"), 0.4
    if STATISTICS[name].scale == "excess":
        ours, theirs = mean(report[name].values[:2].reshape(2, -1))
        return f"{label}: {theirs:.2%} against the record's {ours:.2%}"
    way = words[bool(row["bias"] > 0)]
    if only_biased(report, name):
        amount = size(report, name, "bias").lstrip("-")
        return f"{label}: on average {amount} too {way} in the ensemble"
    text = f"{label}: off by {size(report, name, 'difference')}"
    if abs(row["bias"]) > share * row["difference"]:
        text += f", too {way} in the ensemble"
    return text


def faults(report: xr.Dataset) -> list[str]:
    return [fault(report, name) for name in having(report, Verdict.DIFFERS)]


def link_faults(link: xr.Dataset) -> str:
    """What differs in the link between two variables, in one line."""
    return "; ".join(text.replace(":", "", 1) for text in faults(link))


def worst(report: xr.Dataset) -> Verdict:
    return next(iter(tallied(report)), Verdict.UNTESTED)


def tallied(*reports: xr.Dataset) -> dict[Verdict, int]:
    """How many statistics have each verdict that occurs, the worst first."""
    found = Counter(verdict for report in reports for verdict in verdicts(report).values())
    return {verdict: found[verdict] for verdict in MEANINGS if found[verdict]}


def counts(*reports: xr.Dataset) -> str:
    return ", ".join(f"{key.name.lower()} {number}" for key, number in tallied(*reports).items())


def headline(report: xr.Dataset) -> str:
    total = len(verdicts(report))
    if differing := len(having(report, Verdict.DIFFERS)):
        return f"The ensemble differs from the record in {differing} of {total} statistics."
    tested = total - len(having(report, Verdict.UNTESTED))
    if not tested:
        return "There is too little to test the ensemble on. Simulate more members or more years."
    text = f"No clear difference from the record in the {tested} statistics tested"
    unclear = len(having(report, Verdict.INCONCLUSIVE))
    return f"{text}, {unclear} of them inconclusive." if unclear else f"{text}."


def basis(report: xr.Dataset) -> list[str]:
    """What was compared with what."""
    attrs = report.attrs
    used, available = attrs["ensemble_pieces"], attrs["ensemble_pieces_available"]
    return [
        *(
            [f"Source of the record: {attrs['record_source']}."]
            if attrs.get("record_source")
            else []
        ),
        f"Record: {attrs['record_dates']}, {count(attrs['sites'], 'site')}, "
        f"steps of {attrs['time_step']}.",
        f"Ensemble: {attrs['ensemble_dates']}, {count(attrs['members'], 'member')}.",
        f"Compared in pieces of up to {count(attrs['piece_years'], 'year')}: "
        f"{attrs['record_pieces']} of the record and {used} of the ensemble"
        + (f", chosen evenly from {available:,}." if available > used else "."),
    ]


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * int(number != 1)}"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def with_units(label: str, variable: xr.DataArray) -> str:
    """A label such as ``mean (m s⁻¹)``."""
    units = str(variable.attrs.get("units", ""))
    exponent = r"(?:\*\*|\^|(?<=[A-Za-z]))(-?\d)(?!\d)"
    units = _SPELLED_OUT.get(units, units)
    units = re.sub(exponent, lambda match: match[1].translate(_SUPERSCRIPTS), units)
    return f"{label} ({units})" if units else label


def axis_label(label: str, variable: xr.DataArray) -> str:
    return plain(with_units(textwrap.shorten(label, 40, placeholder="…"), variable))


def plain(text: str) -> str:
    """Keep Matplotlib from reading a user's dollar signs as mathematics."""
    return text.replace("$", r"\$")


def labels(report: xr.Dataset, verdict: Verdict) -> str:
    """List the statistics, each with its difference if that would matter, or with a clear bias."""

    def detail(name: str) -> str:
        if verdict == Verdict.INCONCLUSIVE:
            return f" ({size(report, name, 'difference')})"
        if verdict == Verdict.CLOSE and only_biased(report, name):
            return f" ({size(report, name, 'bias', signed=True)} on average)"
        return ""

    return ", ".join(STATISTICS[name].label + detail(name) for name in having(report, verdict))
