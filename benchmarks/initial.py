"""How closely members follow on from real records in $XWINDGEN_DATA, for docs/conditioning.md."""

import numpy as np
from records import load

import xwindgen  # noqa: F401

STARTS, MEMBERS = 100, 2


def mean_change(run: np.ndarray) -> np.ndarray:
    """The mean absolute change into each step of (time, ...)."""
    return np.nanmean(np.abs(np.diff(run, axis=0)).reshape(len(run) - 1, -1), axis=1)


def main() -> None:
    print("| Record | First step | Second step | The record's own next step |\n|---|---|---|---|")
    for label in ("Ireland", "Horns Rev", "Kerala"):
        record = load(label)
        names = list(record.data_vars)
        model, actual, changes = record.weathergen.fit(), record[names[0]].values, []
        time = record[names[0]].dims[0]
        for seed, end in enumerate(np.linspace(400, len(actual) - 3, STARTS).astype(int)):
            past = record.isel({time: slice(end)})
            run = model.weathergen.simulate(initial=past, periods=2, members=MEMBERS, seed=seed)
            values = run[names[0]].transpose(time, ...).values
            joined = np.r_[np.broadcast_to(actual[end - 1], values[:1].shape), values]
            changes.append([*mean_change(joined), *mean_change(actual[end - 1 : end + 1])])
        free = model.weathergen.simulate(seed=0)[names[0]].transpose(time, ...).values
        ratios = np.array(changes) / mean_change(free).mean()
        pairs = zip(ratios.mean(0), ratios.std(0) / np.sqrt(STARTS), strict=True)
        print(f"| {label} |", " | ".join(f"{m:.2f} ± {e:.2f}" for m, e in pairs), "|", flush=True)


if __name__ == "__main__":
    main()
