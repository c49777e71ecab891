"""Sunshine, which a model sees as a share of the clear sky, and covariates give in its own units.

The link between the two is linear only in those units. So the regression is of each coarse step's
mean sunshine, and its result is divided by the clear sky's. An `envelope` is `clear_sky`'s.
"""

import numpy as np

from xwindgen.blocks import Arrays, site_parameter
from xwindgen.margins import clear_sky
from xwindgen.margins.cycles import CycleFitter, evaluate
from xwindgen.models.covariates.response import Response
from xwindgen.models.parts.refining import coarsen, fine_steps, holding, refine
from xwindgen.records.clock import Clock

SUNSHINE = {
    "driven_in_units": site_parameter((), "1 if the slopes are of sunshine, and not of its share"),
    "driven_level": site_parameter((), "the sunshine that they add to"),
}
_DIMMEST = 0.002  # of a site's brightest sky
_SEEN = 0.7  # a coarse step needs values for this much of its clear sky
_EXPLAINED = 0.5  # covariates that tell less of the share are not of sunshine
_FEWEST_DATES = 30


def unused(count: int) -> Arrays:
    return {"driven_in_units": np.zeros(count, np.int8), "driven_level": np.zeros(count, "f4")}


def weights(envelope: np.ndarray | None, clock: Clock, steps: np.ndarray) -> np.ndarray | None:
    """What each value (site, 1, time) counts for in a mean of sunshine. None for anything else."""
    if envelope is None or not envelope.size:
        return None
    return clear_sky.possible(envelope, clock, steps)[:, None]


def _skies(envelope: np.ndarray, clock: Clock, spans: np.ndarray) -> np.ndarray:
    """The mean clear sky (site, 1, coarse step), which is never quite dark."""
    steps = fine_steps(spans)
    means = coarsen(clear_sky.possible(envelope, clock, steps), holding(spans, steps))
    return np.maximum(means, _DIMMEST * envelope.max((1, 2))[:, None] + 1e-20)[:, None]


def as_shares(sites: Arrays, coarse: np.ndarray, clock: Clock, spans: np.ndarray) -> np.ndarray:
    """What the slopes give (site, component, coarse step), as the model sees it."""
    if "driven_in_units" not in sites or not (rows := sites["driven_in_units"] > 0).any():
        return coarse
    shares, level = coarse.copy(), sites["driven_level"][rows, None, None]
    shares[rows] = (coarse[rows] + level) / _skies(sites["clear_sky"][rows], clock, spans)
    shares[rows] = shares[rows].clip(0, 1)
    return shares


def fit_in_units(
    values: np.ndarray,
    envelope: np.ndarray,
    inputs: Arrays,
    basis: np.ndarray,
    clock: Clock,
    steps: np.ndarray,
) -> tuple[np.ndarray, Arrays, np.ndarray, np.ndarray]:
    """The sites whose sunshine the covariates tell, and their parameters, mean and errors."""
    modes, spans = inputs["covariate_modes"], inputs["covariate_spans"]
    held, skies = holding(spans, steps), _skies(envelope, clock, spans)
    dates, sky = np.unique(held), clear_sky.possible(envelope, clock, steps)[:, None]
    shares = coarsen(values, held, sky)
    seen = coarsen(sky * ~np.isnan(values), held) > _SEEN * skies[..., dates]
    rows = np.flatnonzero(seen.sum((1, 2)) >= _FEWEST_DATES)
    shares, skies = np.where(seen, shares, np.nan)[rows], skies[rows]
    response = Response(np.ones((1, len(dates))), modes[:, dates], inputs["covariate_share"])
    fitted, errors = response.split(shares * skies[..., dates])
    errors /= skies[..., dates]
    told = np.nanvar(errors, (1, 2)) < (1 - _EXPLAINED) * np.nanvar(shares, (1, 2))
    if not (rows := rows[told]).size:
        return rows, {}, values[rows], values[rows]
    level, slope = np.split(fitted[told], [1], -1)
    coarse = (evaluate(slope, modes) + level) / skies[told]
    unseen = coarse.copy()  # as if each date had been left out of the fit
    unseen[..., dates] = np.where(
        np.isnan(errors[told]), coarse[..., dates], (shares - errors)[told]
    )
    left = values[rows] - refine(unseen.clip(0, 1), spans, steps)
    cycle = CycleFitter(basis, ~np.isnan(left[:, 0])).mean(left)
    sites = {"driven_cycle": cycle, "covariate_slope": slope, "driven_level": level[:, 0, 0]}
    cycles = evaluate(cycle, basis)
    mean = refine(coarse.clip(0, 1), spans, steps) + cycles
    return rows, sites | {"driven_in_units": np.ones(len(rows), np.int8)}, mean, left - cycles
