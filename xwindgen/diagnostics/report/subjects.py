"""Join the reports of several variables and of their links into one, and take it apart again.

In the joined report each data variable's name begins with its subject: ``tas_mean``, or
``tas_pr_compound_days``.
"""

from collections import Counter
from collections.abc import Iterable
from itertools import combinations

import numpy as np
import xarray as xr

from xwindgen.diagnostics.statistics.catalogue import LINKS, STATISTICS
from xwindgen.records.variables import Quantity

COORDINATES = ("subject", "measure", "compared", "compared_quantity", "compared_sites")

_SHOWN = ("excerpt", "snapshot", "animation")


def _names(quantity: Quantity) -> list[str]:
    """Two components go by both their names, and a speed with a direction by the speed's."""
    return [
        "_".join(map(str, part.names[: 1 if part.form == "polar" else 2]))
        for part in quantity.parts
    ]


def _links(names: Iterable[str]) -> dict[tuple[str, str], str]:
    return {pair: "_".join(pair) for pair in combinations(names, 2)}


def require_distinct(quantity: Quantity) -> None:
    names, own = _names(quantity), [*STATISTICS.keys() - LINKS.keys(), *_SHOWN]
    links = _links(names).values()
    found = Counter([*names, *links, *(f"{name}_{measure}" for name in names for measure in own)])
    if twice := [name for name in found if found[name] > 1]:
        raise ValueError(
            f"A report joins the names of variables and statistics, and {twice[0]!r} would mean "
            "two things. Rename that variable in the record and the ensemble."
        )


def join(quantity: Quantity, parts: list[xr.Dataset]) -> xr.Dataset:
    """`parts` are of each variable, and then of each pair of them."""
    names = _names(quantity)
    variables: dict[str, xr.Variable] = {}
    tables, rows = [], []
    for subject, part in zip([*names, *_links(names).values()], parts, strict=True):
        columns = [name for name in part.data_vars if "statistic" in part[name].dims]
        tables.append(part[columns].drop_vars("statistic"))
        rows += [(f"{subject}_{name}", subject, name) for name in part["statistic"].values]
        variables |= {f"{subject}_{key}": part[key].variable for key in part.drop_vars(columns)}
    statistics, subjects, measures = np.array(rows, object).T
    described = [part.attrs for part in parts[: len(names)]]
    quantities, sites = ([attrs[key] for attrs in described] for key in ("quantity", "sites"))
    coords = {
        "statistic": ("statistic", statistics, "statistic"),
        "subject": ("statistic", subjects, "variable, or pair of them, that it is of"),
        "measure": ("statistic", measures, "its name without the subject"),
        "compared": ("compared", np.array(names, object), "variable"),
        "compared_quantity": ("compared", np.array(quantities, object), "what the variable is"),
        "compared_sites": ("compared", np.array(sites), "sites at which it was compared"),
    }
    table = xr.concat(tables, "statistic")
    return xr.Dataset(
        variables | {str(name): table[name].variable for name in table},
        {name: (dim, values, {"long_name": text}) for name, (dim, values, text) in coords.items()},
    )


def is_joint(report: xr.Dataset) -> bool:
    return "compared" in report.dims and set(COORDINATES) <= set(report.coords)


def variables(report: xr.Dataset) -> dict[str, xr.Dataset]:
    """For each variable, a report like that of one alone."""
    rows = zip(*(report[name].values for name in COORDINATES[2:]), strict=True)
    return {
        str(name): _part(report, name).assign_attrs(quantity=str(quantity), sites=int(sites))
        for name, quantity, sites in rows
    }


def links(report: xr.Dataset) -> dict[tuple[str, str], xr.Dataset]:
    """For each pair of variables, its statistics and their verdicts."""
    pairs = _links(map(str, report["compared"].values))
    return {pair: _part(report, subject) for pair, subject in pairs.items()}


def _part(report: xr.Dataset, subject: str) -> xr.Dataset:
    rows = report.isel(statistic=report["subject"].values == subject)
    measures = rows["measure"].values
    names = {f"{subject}_{name}": str(name) for name in (*measures, *_SHOWN)}
    names = {name: short for name, short in names.items() if name in rows.data_vars}
    columns = [
        name for name, values in rows.data_vars.variables.items() if "statistic" in values.dims
    ]
    part = rows[[*names, *columns]].drop_vars(["subject", "measure"]).rename_vars(names)
    return part.assign_coords(statistic=measures)
