"""Draw the scores that piles hide, so that they go with the weather around them.

A dry step may have come near to rain, or been far from it. Left as ties, dry steps would cut the
links of rain to the steps beside it, to other sites and to other variables. So each series is
regressed on its cycles and on the series most like it, and its hidden scores are drawn given that
and its neighbours in time, all in turn until they settle.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from xwindgen.margins.cycles import CycleFitter, evaluate

_PARTNERS = 8
_SWEEPS = (3, 40)  # if next to none of a series is hidden, and if all is
_LARGEST_SCORE = 4.0


def draw_hidden(
    series: np.ndarray, side: np.ndarray, ends: np.ndarray, basis: np.ndarray, steps: np.ndarray
) -> None:
    """Edit `series` (series, time), below `ends[:, 0]` where `side` is -1 and above where it is 1.

    They start at their expected values. Series that hide nothing may be in any units.
    """
    rows = np.flatnonzero(side.any(1))
    if not rows.size:
        return
    seen = ~np.isnan(series)
    pool = np.where(side.any(1, keepdims=True), series.clip(max=_LARGEST_SCORE), series)
    pool -= evaluate(CycleFitter(basis, seen).mean(pool[:, None]), basis)[:, 0]
    pool[~seen] = 0
    pool /= pool.std(1, keepdims=True) + np.float32(1e-30)
    likeness = np.abs(pool[rows] @ pool.T)
    likeness[np.arange(len(rows)), rows] = -1
    count = min(_PARTNERS, len(series) - 1, len(steps) // 50)
    partners = np.argsort(-likeness, 1, kind="stable")[:, :count]
    chains = [_Chain(series[row], side[row], ends[row], basis, steps) for row in rows]
    rng = np.random.default_rng(0)
    for left in range(max(chain.sweeps for chain in chains), 0, -1):
        for row, like, chain in zip(rows, partners, chains, strict=True):
            if left <= chain.sweeps:
                pool[row] = chain.sweep(pool[like], rng)


@dataclass
class _Chain:
    """One series, whose `scores` are edited in place."""

    scores: np.ndarray
    side: np.ndarray
    ends: np.ndarray
    basis: np.ndarray
    steps: np.ndarray

    def __post_init__(self) -> None:
        self._seen = seen = ~np.isnan(self.scores)
        self._fitter = CycleFitter(self.basis, seen[None])
        self._linked = seen[1:] & seen[:-1] & (np.diff(self.steps) == 1)
        self.sweeps = round(np.interp(np.mean(self.side[seen] != 0), [0, 1], _SWEEPS))

    def sweep(self, partners: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw once more, and give the anomalies that others are to be regressed on."""
        seen, linked = self._seen, self._linked
        scores = self.scores.clip(max=_LARGEST_SCORE)
        cycle = evaluate(self._fitter.mean(scores[None, None]), self.basis)[0, 0]
        anomalies, partners = np.where(seen, scores - cycle, 0), partners * seen
        gram = partners @ partners.T + 1e-3 * seen.sum() * np.eye(len(partners))
        explained = np.linalg.solve(gram, partners @ anomalies).astype(np.float32) @ partners
        rest = np.pad(anomalies - explained, 1)
        variance = rest @ rest / seen.sum() + 1e-6
        memory = np.clip(
            rest[1:-2] @ (rest[2:-1] * linked) / variance / (linked.sum() + 1), 0, 0.99
        )
        before, after, odds = np.append(False, linked), np.append(linked, False), 1 - memory**2
        for parity in (0, 1):  # every other step is independent, given those between
            at = 2 * np.flatnonzero(self.side[parity::2]) + parity
            precision = 1 + (1.0 * before[at] + after[at]) * memory**2 / odds
            mean = (rest[at] * before[at] + rest[at + 2] * after[at]) * memory / odds / precision
            spread, side = np.sqrt(variance / precision), self.side[at]
            end = self.ends[(side > 0).astype(int)] - cycle[at] - explained[at]
            beyond = ndtr(side * (mean - end) / spread) * (1 - rng.random(len(at)))
            rest[at + 1] = mean - side * spread * ndtri(beyond.clip(1e-12))
        self._rank(rest[1:-1] + explained + cycle)
        anomalies = np.where(seen, self.scores.clip(max=_LARGEST_SCORE) - cycle, 0)
        return anomalies / (anomalies.std() + np.float32(1e-30))

    def _rank(self, drawn: np.ndarray) -> None:
        """Give each pile the normal law beyond its end, in the order of `drawn`."""
        for outward, end in zip((-1, 1), self.ends, strict=True):
            at = np.flatnonzero(self.side == outward)
            shares = (np.arange(len(at), dtype=np.float32) + 0.5) * (
                ndtr(-outward * end) / max(len(at), 1)
            )
            self.scores[at[np.argsort(-outward * drawn[at])]] = -outward * ndtri(shares)
