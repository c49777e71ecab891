"""Turn series, which kernels work along, into maps, which users store."""

from typing import Any

import numpy as np
from numba.core.cgutils import get_item_pointer, ir, unpack_tuple
from numba.extending import intrinsic
from numba.types import void

from xwindgen.kernels.compilation import jit

_SIDE = 16  # one cache line of float32
_STEPS = 4 * _SIDE


def put_columns(values: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    """``out[:, columns] = values.T``, for ascending `columns`, but faster."""
    along_rows = all(a.dtype == np.float32 and a.strides[1] == a.itemsize for a in (values, out))
    if along_rows:
        _scatter(values, columns.astype(np.uint32), out)
    else:
        out[:, columns] = values.T


@intrinsic
def _put_square(typing: Any, values: Any, corner: Any, out: Any, other_corner: Any) -> Any:
    """Transpose a square of `values` into `out` in vector registers, as no compiler does unasked.

    The rows of both must be contiguous float32. LLVM fits the vectors to any processor.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.FloatType(), _SIDE)

        def rows(which: int) -> list[Any]:
            kind = signature.args[which]
            array = context.make_array(kind)(context, builder, arguments[which])
            row, column = unpack_tuple(builder, arguments[which + 1])
            places = ([builder.add(row, row.type(i)), column] for i in range(_SIDE))
            starts = (get_item_pointer(context, builder, kind, array, place) for place in places)
            return [builder.bitcast(start, vector.as_pointer()) for start in starts]

        # Dealing the two halves together like cards, once for each bit of the side, transposes.
        dealt = np.arange(2 * _SIDE).reshape(2, _SIDE).T.reshape(2, _SIDE).tolist()
        orders = [ir.Constant(ir.VectorType(ir.IntType(32), _SIDE), half) for half in dealt]
        square = [builder.load(row, align=4) for row in rows(0)]
        for _ in range(_SIDE.bit_length() - 1):
            pairs = zip(square[: _SIDE // 2], square[_SIDE // 2 :], strict=True)
            square = [builder.shuffle_vector(*pair, order) for pair in pairs for order in orders]
        for line, row in zip(square, rows(2), strict=True):
            builder.store(line, row, align=4)

    return void(values, corner, out, other_corner), generate


@jit
def _scatter(values: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    for start in range(0, len(out), _STEPS):
        stop, site = min(start + _STEPS, len(out)), 0
        while site < len(values):
            width, done, column = 1, start, np.int64(columns[site])
            if site + _SIDE <= len(values) and columns[site + _SIDE - 1] == column + _SIDE - 1:
                width = _SIDE
                while done + _SIDE <= stop:
                    _put_square(values, (site, done), out, (done, column))
                    done += _SIDE
            for i in range(width):
                for t in range(done, stop):
                    out[t, column + i] = values[site + i, t]
            site += width
