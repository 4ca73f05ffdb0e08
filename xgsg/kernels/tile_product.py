"""One tile of a matrix product, for products too small and too sparse to hand to BLAS.

BLAS would multiply the zeros too, and may start threads. Numba's own loops keep their sums in
memory and reach less than half the speed, so this one is written in LLVM's vector instructions,
which LLVM adapts to any processor.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

TILE = 8


def _set_tile(typing: Any, out: Any, left: Any, right: Any, first: Any, last: Any) -> Any:
    """In a kernel, set ``out[:TILE, :TILE]`` to ``left[k, :TILE].T @ right[k, :TILE]``.

    Here k is ``first:last``. The three arrays are float64, with adjacent cells along their rows.
    No index is checked.
    """
    signature = types.void(out, left, right, types.intp, types.intp)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), TILE)
        zeros, lanes = vector(None), ir.VectorType(ir.IntType(32), TILE)(None)
        constant = [cgutils.intp_t(each) for each in range(TILE)]

        def cell(which: int, row: Any, column: int = 0) -> Any:
            kind = signature.args[which]
            array = context.make_array(kind)(context, builder, arguments[which])
            return cgutils.get_item_pointer(context, builder, kind, array, [row, constant[column]])

        def as_vector(pointer: Any) -> Any:
            return builder.bitcast(pointer, vector.as_pointer())

        # A row of the tile is one vector. AVX2 has registers for only half of the rows.
        for rows in (range(TILE // 2), range(TILE // 2, TILE)):
            sums = {row: cgutils.alloca_once(builder, vector, zfill=True) for row in rows}
            with cgutils.for_range(builder, arguments[4], start=arguments[3]) as loop:
                terms = builder.load(as_vector(cell(2, loop.index)), align=8)
                for row, total in sums.items():
                    factor = builder.load(cell(1, loop.index, row))
                    factors = builder.insert_element(zeros, factor, constant[0])
                    factors = builder.shuffle_vector(factors, zeros, lanes)
                    product = builder.fmul(factors, terms, flags=["contract"])
                    added = builder.fadd(builder.load(total), product, flags=["contract"])
                    builder.store(added, total)
            for row, total in sums.items():
                builder.store(builder.load(total), as_vector(cell(0, constant[row])), align=8)

    return signature, generate


set_tile: Callable[..., None] = intrinsic(_set_tile)
