"""A chain's law of each value, given the classes of those before."""

from typing import Any

import numpy as np

from xwindgen.blocks import Arrays
from xwindgen.kernels.chains import classify
from xwindgen.kernels.predicting import class_chances
from xwindgen.kernels.walking import knot_probabilities
from xwindgen.models.parts.one_step import Classes
from xwindgen.models.per_site.chains.base import ChainFamily


def chain_law(
    family: ChainFamily[Any], sites: Arrays, values: np.ndarray, steps: np.ndarray
) -> Classes:
    quantiles, months = sites["class_quantiles"], family.months(family.clock, steps)
    with np.errstate(invalid="ignore"):
        classes = classify(values[:, 0].astype(np.float32), sites["edges"])
    chances = np.empty((*classes.shape, quantiles.shape[1]), np.float32)
    for site, out in enumerate(chances):
        chain = as_chain(*(sites[name][site] for name in ("context", "successor", "count")))
        class_chances(chain, classes[site], steps, months, family.semi, family.depth, out)
    knots = knot_probabilities(quantiles.shape[-1])
    return Classes(chances, sites["edges"], knots, quantiles, sites["class_calms"])


def as_chain(
    context: np.ndarray, successor: np.ndarray, count: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A site's edges, in the types that the kernels are compiled for."""
    return context.astype(np.int64), successor.astype(np.int8), count.astype(np.int32)
