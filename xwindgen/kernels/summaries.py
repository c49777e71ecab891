"""Sums over series, in one pass and with no copies. Arrays are (row, time), with NaN for gaps."""

import numpy as np

from xwindgen.kernels.compilation import jit, summing

_ZERO, _ONE = np.float32(0), np.float32(1)
_LONG_RUN = 16  # of one label, for which a vector sum pays


@summing
def power_sums(rows: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """Sums of the powers 0 to 4 of each value less its row's origin: (power, row)."""
    out = np.empty((5, len(rows)))
    for row in range(len(rows)):
        values, origin = rows[row], origins[row]
        count = first = second = third = fourth = 0.0
        for t in range(len(values)):
            x = values[t] - origin
            count += 0.0 if np.isnan(x) else 1.0
            x = 0.0 if np.isnan(x) else x
            first += x
            second += x * x
            third += x * x * x
            fourth += (x * x) * (x * x)
        for power, total in enumerate((count, first, second, third, fourth)):
            out[power, row] = total
    return out


@summing
def ranked_sums(ordered: np.ndarray) -> np.ndarray:
    """The count, the sum and the sum weighted by rank of the values above 0 in sorted rows."""
    out = np.empty((3, len(ordered)))
    for row in range(len(ordered)):
        values = ordered[row]
        calms = count = total = weighted = 0.0
        for t in range(len(values)):
            speed = np.float64(values[t]) if values[t] > 0 else 0.0
            calms += values[t] <= 0
            count += values[t] > 0
            total += speed
            weighted += speed * t
        out[0, row], out[1, row], out[2, row] = count, total, weighted - calms * total
    return out


def group_sums(rows: np.ndarray, labels: np.ndarray, size: int) -> np.ndarray:
    """The sum and the count of the values with each label from 0 to `size`: (2, row, label)."""
    out, labels = np.zeros((2, len(rows), size)), labels.astype(np.uint32)
    stops = np.append(np.flatnonzero(labels[1:] != labels[:-1]) + 1, len(labels))
    if len(stops) * _LONG_RUN > len(labels):
        _add_each(rows, labels, out)
    else:
        _add_runs(rows, labels, stops, out)
    return out


@jit
def _add_each(rows: np.ndarray, labels: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(rows)):
        values, totals, counts = rows[row], out[0, row], out[1, row]
        for t in range(len(values)):
            if not np.isnan(values[t]):
                totals[labels[t]] += values[t]
                counts[labels[t]] += 1


@summing
def _add_runs(rows: np.ndarray, labels: np.ndarray, stops: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(rows)):
        start = 0
        for stop in stops:
            values, total, count = rows[row, start:stop], 0.0, 0.0
            for t in range(len(values)):
                total += 0.0 if np.isnan(values[t]) else np.float64(values[t])
                count += 0.0 if np.isnan(values[t]) else 1.0
            out[0, row, labels[start]] += total
            out[1, row, labels[start]] += count
            start = stop


@jit
def weighted_sums(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """At each time, the weighted sum over the rows with a value, and their weight: (2, time)."""
    out = np.zeros((2, rows.shape[1]))
    total, weight = out[0], out[1]
    for row in range(len(rows)):
        values, share = rows[row], weights[row]
        for t in range(len(values)):
            total[t] += 0.0 if np.isnan(values[t]) else share * values[t]
            weight[t] += 0.0 if np.isnan(values[t]) else share
    return out


@summing
def lagged_means(first: np.ndarray, second: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """The mean product of `first` with `second` so many steps later, or earlier: (row, lag)."""
    out = np.empty((len(first), len(lags)))
    for row in range(len(first)):
        for k, lag in enumerate(lags):
            x, y = first[row, max(-lag, 0) :], second[row, max(lag, 0) :]
            total, count = _ZERO, _ZERO
            for t in range(min(len(x), len(y))):
                product = x[t] * y[t]
                total += _ZERO if np.isnan(product) else product
                count += _ZERO if np.isnan(product) else _ONE
            out[row, k] = total / count
    return out


@summing
def lagged_determinants(sine: np.ndarray, cosine: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """The determinant of the `lagged_means` among two series with the same gaps: (row, lag)."""
    out = np.empty((len(sine), len(lags)))
    for row in range(len(sine)):
        x, y = sine[row], cosine[row]
        for k, lag in enumerate(lags):
            later_x, later_y = x[lag:], y[lag:]
            xx = xy = yx = yy = count = _ZERO
            for t in range(len(later_x)):
                a, b, c, d = x[t], y[t], later_x[t], later_y[t]
                gap = np.isnan(a * c)
                xx += _ZERO if gap else a * c
                xy += _ZERO if gap else a * d
                yx += _ZERO if gap else b * c
                yy += _ZERO if gap else b * d
                count += _ZERO if gap else _ONE
            out[row, k] = (np.float64(xx) * yy - np.float64(xy) * yx) / np.float64(count) ** 2
    return out


@jit
def turn_counts(sine: np.ndarray, cosine: np.ndarray, smallest: float) -> np.ndarray:
    """How often an angle grows in a step, and how often it falls, by over `smallest`: (2, row)."""
    out, limit = np.empty((2, len(sine))), np.float32(smallest)
    for row in range(len(sine)):
        x, y, later_x, later_y = sine[row], cosine[row], sine[row, 1:], cosine[row, 1:]
        grows = falls = 0
        for t in range(len(later_x)):
            turn = later_x[t] * y[t] - later_y[t] * x[t]
            grows += turn > limit
            falls += turn < -limit
        out[0, row], out[1, row] = grows, falls
    return out


@jit
def sector_sums(angles: np.ndarray, speeds: np.ndarray, sectors: int) -> np.ndarray:
    """The count and the sum of cubed speed in each sector: (2, row, sector).

    `angles` lie from -pi to pi, and the first sector is centred on 0.
    """
    out = np.zeros((2, len(angles), sectors))
    scale, shift = np.float32(sectors / (2 * np.pi)), np.float32(sectors + 0.5)
    # Winds stay long in one sector. Four tallies in turn spare each sum the wait for the last.
    tallies, slots = np.empty((2 * sectors + 1, 4, 2)), np.empty(angles.shape[1], np.uint32)
    for row in range(len(angles)):
        angle, speed = angles[row], speeds[row]
        for t in range(len(slots)):
            place = angle[t] * scale + shift
            slots[t] = np.int32(np.float32(2 * sectors) if np.isnan(place) else place)
        tallies[:] = 0
        for t in range(len(slots)):
            cube = speed[t] * speed[t] * speed[t]
            tallies[slots[t], t & 3, 0] += 1
            tallies[slots[t], t & 3, 1] += _ZERO if np.isnan(cube) else cube
        for slot in range(2 * sectors):
            for turn in range(4):
                out[0, row, slot % sectors] += tallies[slot, turn, 0]
                out[1, row, slot % sectors] += tallies[slot, turn, 1]
    return out


@jit
def spell_sums(inside: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Of the runs of True: their number, their steps, and the steps in those over each length."""
    out = np.zeros((len(inside), 2 + len(lengths)))
    edges, spells = np.empty(inside.shape[1] + 2, np.int32), np.empty(inside.shape[1], np.int32)
    for row in range(len(inside)):
        flags, found, before = inside[row], np.uint64(0), False
        for t in range(len(flags)):  # no branch, which would be mispredicted at every edge
            edges[found] = t
            found += np.uint64(flags[t] != before)
            before = flags[t]
        edges[found] = len(flags)
        count = (np.int64(found) + 1) // 2
        for spell in range(count):
            spells[spell] = edges[2 * spell + 1] - edges[2 * spell]
            out[row, 1] += spells[spell]
        out[row, 0] = count
        for k, length in enumerate(lengths):
            total = 0
            for spell in range(count):
                total += spells[spell] * (spells[spell] > length)
            out[row, 2 + k] = total
    return out


WINDOW = 8  # steps; known to the compiler, which unrolls the loops over it


@jit
def window_moments(rows: np.ndarray) -> np.ndarray:
    """The mean and the variance of half-overlapping windows: (2, row, window)."""
    stride = WINDOW // 2
    count = max((rows.shape[1] - WINDOW) // stride + 1, 0)
    out = np.full((2, len(rows), max(count, 1)), np.nan, np.float32)
    for row in range(len(rows)):
        values, means, variances = rows[row], out[0, row], out[1, row]
        for window in range(count):
            total = squares = _ZERO
            for t in range(WINDOW):
                total += values[stride * window + t]
            mean = total / np.float32(WINDOW)
            for t in range(WINDOW):
                departure = values[stride * window + t] - mean
                squares += departure * departure
            means[window], variances[window] = mean, squares / np.float32(WINDOW - 1)
    return out


@summing
def class_means(keys: np.ndarray, rows: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The mean of `rows` where `keys` lie from one of the row's `edges` to the next, inclusive."""
    out = np.empty((len(rows), edges.shape[1] - 1))
    for row in range(len(rows)):
        key, values = keys[row], rows[row]
        for k in range(out.shape[1]):
            low, high = edges[row, k], edges[row, k + 1]
            total = count = _ZERO
            for t in range(len(key)):
                inside, value = (key[t] >= low) & (key[t] <= high), values[t]
                total += value if inside else _ZERO
                count += np.float32(inside)
            out[row, k] = total / count
    return out
