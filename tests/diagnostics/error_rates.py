"""Measure how often perfect and scaled ensembles are flagged, for docs/evaluation.md.

Run ``python -m tests.diagnostics.error_rates``. It takes a few minutes.
"""

from functools import partial

import numpy as np

from tests.diagnostics.draws import dates, differing, drifting, flows, members, weather
from tests.support import wind_grid
from xwindgen.engine.evaluate import evaluate

TRIALS = 100
CASES = {
    "6 cells, 2 years, 12 members": (partial(wind_grid, dates(years=2), (2, 3)), 12),
    "4 cells, 4 years, 1 member": (partial(wind_grid, dates(years=4), (2, 2)), 1),
    "1 cell, 1 year, 5 members": (partial(wind_grid, dates(years=1), (1, 1)), 5),
    "monthly flows, 40 years, 12 members": (flows, 12),
    "drifting field, 40 cells, 3 months, 8 members": (partial(drifting, years=0.25), 8),
}


def trial(make, count, seed):
    record, ensemble = make(seed=seed), members(make, count, seed + 1)
    return [bool(differing(evaluate(record, scale * ensemble))) for scale in (1, 1.1)]


def false_alarms_of_several():
    seeds = range(0, 1000 * TRIALS, 1000)
    reports = (evaluate(weather(seed), members(weather, 8, seed + 1)) for seed in seeds)
    return [differing(report) for report in reports]


if __name__ == "__main__":
    for name, case in CASES.items():
        perfect, scaled = np.mean([trial(*case, 1000 * n) for n in range(TRIALS)], axis=0)
        print(f"{name}: perfect {perfect:.0%}, scaled by 1.1 {scaled:.0%}", flush=True)
    perfect = np.mean([bool(names) for names in false_alarms_of_several()])
    print(f"seven variables, 4 cells, 2 years, 8 members: perfect {perfect:.0%}")
