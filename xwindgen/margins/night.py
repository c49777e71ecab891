"""The hours of each month at which a variable such as sunshine is always zero."""

import numpy as np

_SLOTS = 12 * 24
_FEWEST_VALUES = 10  # in a slot, to say anything of it
_SURE = 0.95


def find_dark(series: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Which of the `slots` are dark for each series (site, time): (site, month, hour).

    Rain, too, can be zero in every sample of a slot. So a site has dark slots only if, in one of
    the same months, it has another that is nearly never zero.
    """
    dark = np.zeros((len(series), 12, 24), bool)
    for site in np.flatnonzero((series == 0).any(1) & ~(series < 0).any(1)):
        seen, lit = (
            np.bincount(slots[times], minlength=_SLOTS).reshape(12, 24)
            for times in (~np.isnan(series[site]), series[site] > 0)
        )
        known = seen >= _FEWEST_VALUES
        never, always = known & (lit == 0), known & (lit >= _SURE * seen)
        dark[site] = never & (never.any(1) & always.any(1)).any()
    return dark
