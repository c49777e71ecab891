"""Sort many series of float32 at a cost that no processor or distribution makes much worse.

NumPy's sort takes several times as long on some AMD processors.
"""

import numpy as np

from xwindgen.kernels.compilation import jit

_BITS = np.uint32(11)  # of a digit; a key has three
_DIGIT = np.uint32(2**11 - 1)
_SIGN, _LAST = np.uint32(2**31), np.uint32(2**32 - 1)
_SHORTEST = 512  # below this, counting digits costs more than it saves


def sort_rows(rows: np.ndarray) -> np.ndarray:
    """``np.sort(rows)`` for (row, time), with NaN last."""
    if rows.dtype != np.float32 or rows.shape[-1] < _SHORTEST:
        return np.sort(rows)
    return _radix_sort(np.ascontiguousarray(rows))


@jit
def _radix_sort(rows: np.ndarray) -> np.ndarray:
    out = np.empty_like(rows)
    keys, spare = np.empty(rows.shape[1], np.uint32), np.empty(rows.shape[1], np.uint32)
    places = np.empty((3, _DIGIT + 1), np.uint32)
    for row in range(len(rows)):
        values, bits, result = rows[row], rows[row].view(np.uint32), out[row].view(np.uint32)
        for t in range(len(keys)):  # whole numbers in the order of the values
            key = bits[t] ^ (_LAST if bits[t] >= _SIGN else _SIGN)
            keys[t] = _LAST if np.isnan(values[t]) else key
        _first_places(keys, places)
        _deal(keys, spare, places[0], np.uint32(0))
        _deal(spare, keys, places[1], _BITS)
        _deal(keys, spare, places[2], _BITS + _BITS)
        for t in range(len(keys)):
            result[t] = spare[t] ^ (_SIGN if spare[t] >= _SIGN else _LAST)
    return out


@jit
def _first_places(keys: np.ndarray, places: np.ndarray) -> None:
    """For each of the three digits, where the keys with each of its values begin."""
    places[:] = 0
    low, middle, high = places[0], places[1], places[2]
    for key in keys:
        low[key & _DIGIT] += 1
        middle[(key >> _BITS) & _DIGIT] += 1
        high[key >> (_BITS + _BITS)] += 1
    first = second = third = 0
    for digit in range(len(low)):
        low[digit], first = first, first + low[digit]
        middle[digit], second = second, second + middle[digit]
        high[digit], third = third, third + high[digit]


@jit
def _deal(keys: np.ndarray, out: np.ndarray, places: np.ndarray, shift: np.uint32) -> None:
    for key in keys:
        digit = (key >> shift) & _DIGIT
        place = places[digit]
        out[place] = key
        places[digit] = place + 1
