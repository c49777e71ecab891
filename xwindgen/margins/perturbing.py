"""Apply the changes of `perturb` to each part of a quantity. Values are (site, component, time)."""

from collections.abc import Container, Iterator

import numpy as np

from xwindgen.blocks import Arrays, own_arrays, site_parameter, with_prefix
from xwindgen.margins.change import apply_change, solve_change, undo_change
from xwindgen.records.variables import Quantity

SHIFT = {"mean_shift": site_parameter(("month_of_year",), "amount added to every value")}


def is_perturbed(quantity: Quantity, sites: Container[str]) -> bool:
    return f"{quantity.prefixes[0]}mean_factor" in sites


def solved(quantity: Quantity, sites: Arrays) -> Arrays:
    """Further parameters, which spare `changed` the work of finding them."""
    found: Arrays = {}
    for prefix, _, own in _changing(quantity, sites):
        found |= with_prefix(solve_change(own), prefix)
    return found


def changed(
    quantity: Quantity, sites: Arrays, values: np.ndarray, months: np.ndarray
) -> np.ndarray:
    values = values.copy()
    for _, span, own in _changing(quantity, sites):
        values[:, span] = apply_change(own, values[:, span], months) + _shift(own, months)
    return values


def unchanged(
    quantity: Quantity, sites: Arrays, values: np.ndarray, months: np.ndarray
) -> np.ndarray:
    """The inverse of `changed`."""
    values = values.copy()
    for _, span, own in _changing(quantity, sites):
        values[:, span] = undo_change(own, values[:, span] - _shift(own, months), months)
    return values


def _changing(quantity: Quantity, sites: Arrays) -> Iterator[tuple[str, slice, Arrays]]:
    if not is_perturbed(quantity, sites):
        return
    for prefix, span in zip(quantity.prefixes, quantity.spans, strict=True):
        own = own_arrays(sites, prefix)
        # A site that lacks this part has no mean, and is left at 0.
        own["monthly_mean"] = np.nan_to_num(own["monthly_mean"])
        yield prefix, span, own


def _shift(own: Arrays, months: np.ndarray) -> np.ndarray | np.float32:
    return own["mean_shift"][:, None, months] if "mean_shift" in own else np.float32(0)
