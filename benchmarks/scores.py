"""Print the tables of docs/scores.md.

All but grids read the real records of docs/records.md from the folder $XWINDGEN_DATA.
$SEED gives other members, which shows how much of a score is chance.
"""

import argparse
import io
import os
import re
import time
from collections.abc import Iterable, Sequence
from contextlib import redirect_stdout
from itertools import islice
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
import xarray as xr
from records import BESIDE_WIND, load
from scipy.ndimage import gaussian_filter
from scoring import everyday, maps, rare
from scoring import joint as several
from scoring.base import Result, time_of
from support import weeks_of_wind

import xwindgen  # noqa: F401

PAGE = Path(__file__).parents[1] / "docs/scores.md"
SEED = int(os.environ.get("SEED", 1))
SEEDS = 8  # of the held-out table, whose counts turn on chance
SPLITS, SPLIT_SEEDS = 5, 3
SPEED_MODELS = ["regional", "msvar", "state_space", "markov", "semi_markov", "msar", "par", "dvine"]
VECTOR_MODELS = ["regional", "msvar", "msar", "polar"]
SHOWN = ["quantiles", "seasonal", "acf", "ramp_sd", "calm_spell", "storm_spell", "corr", "lag_corr"]

# The scores that each record can support.
SCORED = {
    "Horns Rev": [everyday, rare],
    "Kerala": [everyday],
    "Brittany": [everyday, rare],
    "Ireland": [everyday, rare],
    "Petrolina": [rare],
    "Australia": [everyday, maps, rare],
    "Europe": [everyday, maps, rare],
}

Results = dict[str, Result]


def judge(record: xr.Dataset, ensemble: xr.Dataset, scorers: Sequence[ModuleType]) -> Results:
    return {k: v for scorer in scorers for k, v in scorer.judge(record, ensemble).items()}


def simulate(
    model: xr.Dataset, record: xr.Dataset, members: int = 12, seed: int = SEED
) -> xr.Dataset:
    return model.weathergen.simulate(record[time_of(record)], members=members, seed=seed).compute()


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|")


def header(*cells: str) -> None:
    print()
    row(*cells)
    print("|" + "---|" * len(cells))


def cell(result: Result | None, digits: int = 3) -> str:
    if result is None:
        return ""
    text = f"{result.error:.{digits + (result.limit < 0.01)}f}"
    return text if result.ratio <= 1 else f"**{text}**"


def met(results: Iterable[Result]) -> str:
    ratios = np.array([result.ratio for result in results])
    return f"{np.sum(ratios <= 1)} of {len(ratios)}"


def limits(columns: dict[str, Results]) -> dict[str, float]:
    """Of all the scores, in the order of the column that has most."""
    fullest = sorted(columns.values(), key=len, reverse=True)
    return {name: result.limit for results in fullest for name, result in results.items()}


def totals(columns: dict[str, dict]) -> None:
    row("Met", "", *(met(results.values()) for results in columns.values()))
    worst = (max(result.ratio for result in results.values()) for results in columns.values())
    row("Worst, over what is allowed", "", *(f"{ratio:.1f}" for ratio in worst))


def table(columns: dict[str, Results]) -> None:
    header("Score", "Limit", *columns)
    for name, limit in limits(columns).items():
        row(f"`{name}`", limit, *(cell(results.get(name)) for results in columns.values()))
    totals(columns)


def years_of(record: xr.Dataset) -> np.ndarray:
    """Its whole years from 1, and 0 elsewhere. They run from July and have no leap day."""
    dates = record.indexes["time"]
    year = np.asarray(dates.year - (dates.month < 7))
    whole = (year < year[-1]) & ~((dates.month == 2) & (dates.day == 29))
    return (year - year[0]) * whole


def halves(record: xr.Dataset) -> list[xr.Dataset]:
    """As many of its odd years as of its even ones."""
    year = years_of(record)
    taken = np.arange(1, year.max() // 2 * 2 + 1)
    return [record.isel(time=np.isin(year, taken[first::2])) for first in (0, 1)]


def against(
    fitted: xr.Dataset, others: xr.Dataset, seeds: int = SEEDS
) -> tuple[list[Results], list[Results]]:
    """The scores on the `others` of a model of the `fitted` years, and of those years, by seed."""
    twice = fitted.assign_coords(time=others.time).expand_dims(realization=2)
    model, real = fitted.weathergen.fit(), judge(others, twice, [everyday, rare])
    runs = (simulate(model, others, seed=SEED + more) for more in range(seeds))
    found = [judge(others, run, [everyday, rare]) for run in runs]
    # One half has no spread of members, so it is allowed what the model is.
    return found, [{s: r._replace(error=real[s].error) for s, r in own.items()} for own in found]


def held_out() -> None:
    """Fit either half of the years, and set both the model and that half against the other."""
    columns: dict[str, list[list[Results]]] = {}
    for name in ("Horns Rev", "Australia"):
        odd, even = halves(load(name))
        model, years = zip(against(odd, even), against(even, odd), strict=True)
        columns |= {f"{name}, model": list(model), f"{name}, fitted years": list(years)}
    # Each is (half, seed, score).
    ratios = [
        np.array([[[result.ratio for result in own.values()] for own in half] for half in column])
        for column in columns.values()
    ]
    header("", *columns)
    for label, some in {"odd": 0, "even": 1, "either": slice(None)}.items():
        counts = [((ratio[some] <= 1).sum(-1), ratio.shape[-1]) for ratio in ratios]
        cells = (f"{n.mean():.1f} of {total} ({n.min()} to {n.max()})" for n, total in counts)
        row(f"Fitted on {label} years: limits met", *cells)
        row("Mean error over what is allowed", *(f"{ratio[some].mean():.2f}" for ratio in ratios))
    means = [
        dict(zip(column[0][0], ratio.mean((0, 1)), strict=True))
        for column, ratio in zip(columns.values(), ratios, strict=True)
    ]
    header("Error over what is allowed", "Limit", *columns)
    for score, limit in limits({name: column[0][0] for name, column in columns.items()}).items():
        row(
            f"`{score}`",
            limit,
            *(cell(Result(m[score], 1), 2) if score in m else "" for m in means),
        )


def splits() -> None:
    """Like `held_out` for Australia, whose three years a side are few, with years drawn by lot."""
    record, rng = load("Australia"), np.random.default_rng(0)
    year, found = years_of(record), {}
    columns = "Limits met: model", "Fitted years", "Mean error: model", "Fitted years"
    header("Years, by their July", *columns)

    def show(label: str, ratios: np.ndarray) -> None:
        """They are (model or years, run, score)."""
        counts, errors = (ratios <= 1).sum(-1).mean(1), ratios.mean((1, 2))
        row(label, *(f"{n:.1f}" for n in counts), *(f"{error:.2f}" for error in errors))

    while len(found) < SPLITS:
        drawn = np.sort(1 + rng.permutation(year.max())[: year.max() // 2 * 2].reshape(2, -1))
        if (split := frozenset(map(tuple, drawn))) in found:
            continue
        sides = [record.isel(time=np.isin(year, side)) for side in drawn]
        both = [against(*pair, SPLIT_SEEDS) for pair in (sides, sides[::-1])]
        ratios = [[[[r.ratio for r in own.values()] for own in by] for by in way] for way in both]
        found[split] = np.concatenate(ratios, 1)
        named = (", ".join(map(str, side + record.indexes["time"][0].year - 1)) for side in drawn)
        show(" against ".join(named), found[split])
    show("All", np.concatenate([*found.values()], 1))


def defaults() -> None:
    columns, seconds = {}, []
    for name, scorers in SCORED.items():
        record, start = load(name), time.process_time()
        model = record.weathergen.fit()
        seconds.append(f"{time.process_time() - start:.0f}")
        columns[name] = judge(record, simulate(model, record), scorers)
    table(columns)
    row("Seconds to fit", "", *seconds)


def joint() -> None:
    """Each score's worst variable or pair, which is named if it misses its limit."""
    columns, worst = {}, {}
    for name in BESIDE_WIND:
        record = load(name, joint=True)
        model = record.weathergen.fit(variables=list(record))
        columns[name] = several.judge(record, simulate(model, record, members=6))
        rising = sorted(columns[name].items(), key=lambda item: item[1].ratio)
        worst[name] = {score: (result, of) for (score, of), result in rising}
    header("Score", "Limit", *columns)
    for score, limit in {s: r.limit for c in columns.values() for (s, _), r in c.items()}.items():
        found = (by_score.get(score, (None, "")) for by_score in worst.values())
        cells = (cell(r) + (f" `{of}`" if r and r.ratio > 1 else "") for r, of in found)
        row(f"`{score}`", limit, *cells)
    totals(columns)


def artificial_grid(blur: float, side: int = 64, weeks: int = 52) -> xr.Dataset:
    """A drifting field, blurred over so many hours and cells."""
    wind = np.concatenate(list(islice(weeks_of_wind(side), weeks)), axis=1)
    u, v = gaussian_filter(wind, (0, blur, blur, blur)).astype(np.float32)
    dims, degrees = ("time", "lat", "lon"), 0.25 * np.arange(side)
    dates = pd.date_range("2001-01-01", periods=len(u), freq="h")
    coords = {"time": dates, "lat": degrees, "lon": degrees}
    return xr.Dataset({"u": (dims, u), "v": (dims, v)}, coords)


def grids() -> None:
    columns = {}
    for name, blur in {"Rough": 0, "Smooth": 2}.items():
        record = artificial_grid(blur)
        columns[name] = maps.judge(record, simulate(record.weathergen.fit(), record, members=2))
    table(columns)


def models() -> None:
    records = {name: load(name) for name in ("Ireland", "Brittany")}
    records["Horns Rev, 6-hourly"] = load("Horns Rev").isel(time=slice(None, None, 6))
    for name, record in records.items():
        vector = len(record.data_vars) == 2
        shown = SHOWN + ["rose"] * vector
        header(name, "Limits met", *(f"`{score}`" for score in shown))
        for model in VECTOR_MODELS if vector else SPEED_MODELS:
            results = everyday.judge(record, simulate(record.weathergen.fit(model), record))
            row(f"`{model}`", met(results.values()), *(cell(results[score]) for score in shown))


def main() -> None:
    tables = {table.__name__: table for table in (held_out, splits, defaults, joint, grids, models)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(tables)} (default: all)")
    parser.add_argument("--write", action="store_true", help="also put them in the page")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(tables):
        parser.error(f"no table {', '.join(unknown)}: choose from {', '.join(tables)}")
    for name in arguments.tables or tables:
        with redirect_stdout(io.StringIO()) as printed:
            tables[name]()
        print(printed.getvalue(), flush=True)
        if arguments.write:
            place = f"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)"
            page, text = PAGE.read_text(encoding="utf-8"), printed.getvalue() + "\n"
            # An empty place would match again, as far as the next table's end.
            PAGE.write_text(re.sub(place, text, page, count=1, flags=re.S), "utf-8")


if __name__ == "__main__":
    main()
