"""Complete the winds of which one variable was observed and the other was not.

Models take whole vectors. To drop a half would lose what was observed, and would bias what is
left, as a vane fails in light winds and a calm needs none. So the missing half is drawn, and the
observed one stays exactly as it is.

The draw is a regression on the observed half, the cycles and the most similar site nearby, plus a
stretch of that regression's own residuals, bent to meet those on either side of the gap. It thus
keeps the memory and the likeness between sites that a model will look for.

Values are (site, variable, time), in the record's own variables.
"""

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from xwindgen.margins.cycles import waves
from xwindgen.records.clock import Clock
from xwindgen.records.units import full_turn
from xwindgen.records.variables import Quantity

FEWEST_WHOLE = 20  # steps with both variables, which a site needs to be completed
_STEPS_PER_TERM = 10
_RIDGE = 1e-3
_MONTHS = 9  # an annual wave fitted to fewer could run wild in the rest
_TOLD_APART = 0.9  # if this share of calms has one direction, or none, then that marks a calm


def complete_halves(
    values: np.ndarray, quantity: Quantity, clock: Clock, steps: np.ndarray, alone: bool = False
) -> np.ndarray:
    """Edit `values`, and flag the sites that have mostly halves, and too few wholes to go by.

    If `alone`, no site's result depends on the others.
    """
    if quantity.form == "joint":
        pairs = zip(quantity.spans, quantity.parts, strict=True)
        return np.any([complete_halves(values[:, s], p, clock, steps, alone) for s, p in pairs], 0)
    if not quantity.is_vector or not np.isnan(values).any():
        return np.zeros(len(values), bool)
    polar = quantity.form == "polar"
    turn = full_turn(quantity.attrs[1]["units"]) if polar else 0.0
    for site in np.flatnonzero(_halves(values, polar).any(-1)) if polar else ():
        _mark_calms(values[site, 0], values[site, 1], steps)
    halves = _halves(values, polar).sum(-1)
    wholes = (~np.isnan(values).any(1) & ((values[:, 0] > 0) | (not polar))).sum(-1)
    sites = np.flatnonzero((halves > 0) & (wholes >= FEWEST_WHOLE))
    months, phase = clock.month(steps), clock.phase(steps)
    annual, daily = waves(phase.year, 1), waves(phase.day, 1)
    for wanted in (0, 1):
        angle = turn * wanted
        gaps = _halves(values, polar) & np.isnan(values[:, wanted])
        todo = sites[gaps[sites].any(-1)]
        pool = _standardised(values[:, wanted], angle) if todo.size and not alone else None
        for site in todo:
            given, target = values[site, 1 - wanted], values[site, wanted]
            whole = ~np.isnan(given + target) & ((given > 0) | (not angle))
            terms = [_features(given, turn - angle)]
            if pool is not None:
                terms.append(_neighbour(pool, site, gaps[site]))
            terms += [daily, annual] if len(np.unique(months[whole])) >= _MONTHS else [daily]
            _draw(target, angle, np.concatenate(terms), whole, gaps[site], steps)
            if pool is not None:  # sites that lack the same stretch follow the first of them
                pool[site] = _standardised(target[None], angle)[0]
    return (wholes < FEWEST_WHOLE) & (halves > wholes)


def _halves(values: np.ndarray, polar: bool) -> np.ndarray:
    halves = np.isnan(values[:, 0]) != np.isnan(values[:, 1])
    return halves & (values[:, 0] != 0) if polar else halves


def _mark_calms(speed: np.ndarray, direction: np.ndarray, steps: np.ndarray) -> None:
    """Where a station gives calms the direction 0 or none, tell them among the missing speeds."""
    calm, lone = speed == 0, np.isnan(speed) & ~np.isnan(direction)
    if not calm.any() or not lone.any():
        return
    north = (direction == 0) & ~np.isnan(speed)
    if north[calm].mean() > _TOLD_APART and calm[north].mean() > 0.5:
        speed[lone & (direction == 0)] = 0
    elif np.isnan(direction[calm]).mean() > _TOLD_APART:
        # Those calms look like gaps. As many as are to be expected are taken, the nearest first.
        blank = np.flatnonzero(np.isnan(speed) & np.isnan(direction))
        around = np.concatenate([[-np.inf], steps[lone], [np.inf]])
        after = np.searchsorted(around, steps[blank])
        distance = np.minimum(around[after] - steps[blank], steps[blank] - around[after - 1])
        count = round(lone.sum() * calm.sum() / max((speed > 0).sum(), 1))
        speed[blank[np.argsort(distance, kind="stable")[:count]]] = 0
    else:
        return
    direction[speed == 0] = np.nan  # so that no other speed is drawn as a calm


def _unit_vectors(direction: np.ndarray, turn: float) -> np.ndarray:
    angle = direction * np.float32(2 * np.pi / turn)
    return np.stack([np.sin(angle), np.cos(angle)], axis=-2)


def _features(series: np.ndarray, turn: float) -> np.ndarray:
    """A direction as its sine and cosine, and anything else as normal scores: (feature, time)."""
    if turn:
        return _unit_vectors(series, turn)
    ranks = rankdata(series, nan_policy="omit")
    return ndtri(ranks / (np.count_nonzero(~np.isnan(series)) + 1))[None]


def _standardised(series: np.ndarray, turn: float) -> np.ndarray:
    """Each site's (feature, time) with zero mean and unit variance, and 0 in its gaps."""
    features = _unit_vectors(series, turn) if turn else series[:, None]
    seen = ~np.isnan(features)
    count = np.maximum(seen.sum(-1, keepdims=True), 1).astype(np.float32)
    centred = np.where(seen, features - np.nansum(features, -1, keepdims=True) / count, 0)
    return centred / (np.sqrt(np.square(centred).sum(-1, keepdims=True) / count) + 1e-20)


def _neighbour(pool: np.ndarray, site: int, gaps: np.ndarray) -> np.ndarray:
    """The features of the other site that is most like this one, and is known in its gaps."""
    likeness = pool.reshape(len(pool), -1) @ pool[site].ravel()
    merit = np.abs(likeness) * (pool[:, 0, gaps] != 0).mean(-1)
    merit[site] = 0
    return pool[merit.argmax()] if merit.any() else pool[site, :0]


def _draw(
    target: np.ndarray,
    turn: float,
    terms: np.ndarray,
    whole: np.ndarray,
    gaps: np.ndarray,
    steps: np.ndarray,
) -> None:
    """Fill `target` at `gaps`, from its relation to `terms` (term, time) at the `whole` steps."""
    known = _features(target[whole], turn)
    design = terms[: whole.sum() // _STEPS_PER_TERM].astype(float)
    design -= design[:, whole].mean(1, keepdims=True)
    seen, level = design[:, whole], known.mean(1, keepdims=True)
    gram = seen @ seen.T + _RIDGE * whole.sum() * np.eye(len(seen))
    expected = level + np.linalg.solve(gram, seen @ (known - level).T).T @ design
    drawn = expected[:, gaps] + _residuals(known - expected[:, whole], steps[whole], steps[gaps])
    if turn:
        target[gaps] = np.arctan2(*drawn) * turn / (2 * np.pi) % turn
    else:
        target[gaps] = np.quantile(target[whole], ndtr(drawn[0]), method="inverted_cdf")


def _residuals(known: np.ndarray, at: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Residuals (feature, time) at the steps `wanted`, given those `known` `at` other steps.

    They are borrowed from elsewhere in the record, and corrected as a first-order autoregression
    would be by the known ones before and after.
    """
    spacings = np.diff(at)
    pairs = np.flatnonzero(spacings <= np.median(spacings))
    first, second = known[:, pairs].ravel(), known[:, pairs + 1].ravel()
    correlation = first @ second / (np.sqrt((first @ first) * (second @ second)) + 1e-20)
    memory = np.clip(correlation, 1e-6, 0.999) ** (1 / spacings[pairs].mean())

    def borrowed(steps: np.ndarray) -> np.ndarray:
        return known[:, (steps - at[0] + len(at) // 3) % len(at)]

    ends = np.concatenate([[-np.inf], at, [np.inf]])
    misfit = np.pad(known - borrowed(at), [(0, 0), (1, 1)])
    after = np.searchsorted(ends, wanted)
    left, right = memory ** (wanted - ends[after - 1]), memory ** (ends[after] - wanted)
    pull = left * (1 - right**2) * misfit[:, after - 1] + right * (1 - left**2) * misfit[:, after]
    return borrowed(wanted) + pull / (1 - (left * right) ** 2)
