"""What a fit has to say about itself."""

import numpy as np

from xwindgen.models.regional.parameters import Checks
from xwindgen.models.regional.probes import AIMS

_FAR_TOLERANCES, _FAR_SHARE = 5, 0.2


def worst_misses(errors: np.ndarray, tolerances: np.ndarray, aims: np.ndarray) -> np.ndarray:
    """For each of `AIMS`, its worst relative error that chance cannot explain, or 0.

    `errors` are logarithms of ratios of variances, and the result is of standard deviations.
    """
    sure = np.where(np.abs(errors) > _FAR_TOLERANCES * tolerances, errors, 0)
    worst = (max(sure[aims == aim], key=abs, default=0) for aim in range(len(AIMS)))
    return np.expm1(np.fromiter(worst, float) / 2)


def concerns(checks: Checks) -> list[str]:
    found = []
    if checks.damping < 1:
        found.append(
            f"The fitted dynamics were unstable, and were damped by {1 - checks.damping:.1%} a "
            "step. A higher order may suit a very smooth record."
        )
    misses = [
        f"{aim} by {miss:+.0%}"
        for aim, miss in zip(AIMS, checks.miss, strict=True)
        if abs(miss) > _FAR_SHARE
    ]
    if misses:
        found.append(
            f"The model misses the record in {', and in '.join(misses)}. Check with evaluate() "
            "whether that matters to you."
        )
    trends, breaks = checks.shifted_sites
    if trends or breaks:
        found.append(
            f"The record has a trend at {trends:,} site(s) and a break at {breaks:,}: see the "
            "model's 'record_shift' and 'record_break'. The model has the mean of the whole "
            "record, and does not count the change as year-to-year variability. If it is a fault, "
            "such as a moved mast, correct it or fit the years on one side."
        )
    return found
