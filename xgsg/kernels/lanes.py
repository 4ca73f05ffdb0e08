"""Eight complex numbers as one value in a kernel, so that their arithmetic uses vector registers.

Numba vectorises plain loops, but not the butterflies of a transform, whose loads and stores it
cannot tell apart. LLVM fits these vectors to any processor. In memory a *point* is `POINT` floats:
the real parts of all lanes, then the imaginary parts. Nothing here checks bounds.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import binding, ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 8
POINT = 2 * LANES

# Kernels call an intrinsic without its first argument, which type checkers cannot know.
intrinsic: Callable[[Any], Callable[..., Any]] = extending.intrinsic


def _has_wide_registers() -> bool:
    try:
        return bool(binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:
        # LLVM cannot ask every kind of processor.
        return False


# A step of a transform holds a dozen vectors, which only AVX-512 has the registers for. Other
# processors take a piece of a point at a time. Both do the same arithmetic on the same memory.
PIECE = LANES if _has_wide_registers() else LANES // 2

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    def __init__(self, count: int) -> None:
        self.vector = ir.VectorType(ir.DoubleType(), count)
        super().__init__(f"xgsg.lanes{count}")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.ArrayType(kind.vector, 2))


_lanes, _piece = _Lanes(LANES), _Lanes(PIECE)


def _joined(builder: Any, real: Any, imaginary: Any) -> Any:
    empty = ir.ArrayType(real.type, 2)(ir.Undefined)
    return builder.insert_value(builder.insert_value(empty, real, 0), imaginary, 1)


def _shuffled(builder: Any, first: Any, second: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(places))(places))


def _parts(builder: Any, value: Any, vector: Any = _VECTOR) -> list[Any]:
    """Return the real and imaginary vectors of lanes or of a complex number, or that of a real."""
    is_real = value.type == ir.DoubleType()
    parts = [value] if is_real else [builder.extract_value(value, part) for part in (0, 1)]
    if isinstance(value.type, ir.ArrayType):
        return parts
    empty = vector(ir.Undefined)
    firsts = [builder.insert_element(empty, part, ir.IntType(32)(0)) for part in parts]
    return [_shuffled(builder, first, empty, [0] * vector.count) for first in firsts]


def _sum(builder: Any, left: list[Any], right: list[Any]) -> Any:
    return map(builder.fadd, left, right)


def _difference(builder: Any, left: list[Any], right: list[Any]) -> Any:
    return map(builder.fsub, left, right)


def _product(builder: Any, left: list[Any], right: list[Any]) -> Any:
    if len(right) == 1:
        return [builder.fmul(part, right[0]) for part in left]
    (a, b), (c, d), times = left, right, builder.fmul
    return builder.fsub(times(a, c), times(b, d)), builder.fadd(times(a, d), times(b, c))


def _define(symbol: Callable[..., Any], formula: Callable[..., Any], *others: Any) -> None:
    """Let an operator take lanes on its left, and lanes or any of some types on its right."""

    def typer(left, right):  # type: ignore[no-untyped-def]
        return left if isinstance(left, _Lanes) and right in (left, *others) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = (_parts(builder, each, signature.return_type.vector) for each in values)
        return _joined(builder, *formula(builder, *parts))

    type_callable(symbol)(lambda context: typer)
    for other in (_Lanes, *others):
        lower_builtin(symbol, _Lanes, other)(lower)


_define(operator.add, _sum, types.complex128)
_define(operator.sub, _difference)
_define(operator.mul, _product, types.complex128, types.float64)


def pointer(
    context: Any, builder: Any, kind: Any, array: Any, place: Any, vector: Any = _VECTOR
) -> Any:
    """Return a pointer to the vector that starts at a place of a contiguous array."""
    start = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(start, [place]), vector.as_pointer())


def _vectors(
    context: Any, builder: Any, kind: Any, array: Any, at: Any, piece: bool = False
) -> list[Any]:
    """Return pointers to the two parts of a point, or of the piece that starts at a float."""
    real, lanes = (at, _piece) if piece else (builder.mul(at, at.type(POINT)), _lanes)
    places = real, builder.add(real, at.type(LANES))
    return [pointer(context, builder, kind, array, place, lanes.vector) for place in places]


def _load(piece: bool, context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pointers = _vectors(context, builder, signature.args[0], values[0], values[1], piece)
    return _joined(builder, *(builder.load(each, align=8) for each in pointers))


def _store(piece: bool, context: Any, builder: Any, signature: Any, values: Any) -> None:
    pointers = _vectors(context, builder, signature.args[0], values[0], values[1], piece)
    for part, place in zip(_parts(builder, values[2]), pointers, strict=True):
        builder.store(part, place, align=8)


@intrinsic
def load(typing: Any, array: Any, point: Any) -> Any:
    """Return a point of an array."""
    return _lanes(array, types.int64), partial(_load, False)


@intrinsic
def store(typing: Any, array: Any, point: Any, value: Any) -> Any:
    """Write lanes, or one complex number in every lane, to a point of an array."""
    return types.void(array, types.int64, value), partial(_store, False)


@intrinsic
def read(typing: Any, array: Any, place: Any) -> Any:
    """Return the `PIECE` lanes whose first real part is at a place, which counts floats."""
    return _piece(array, types.int64), partial(_load, True)


@intrinsic
def write(typing: Any, array: Any, place: Any, value: Any) -> Any:
    """Write `PIECE` lanes where `read` would find them."""
    return types.void(array, types.int64, _piece), partial(_store, True)


@intrinsic
def copy_floats(typing: Any, source: Any, first: Any, target: Any, place: Any) -> Any:
    """Copy `LANES` floats that follow each other. Both places count floats, not points."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        start = pointer(context, builder, source, *values[:2])
        end = pointer(context, builder, target, *values[2:])
        builder.store(builder.load(start, align=8), end, align=8)

    return types.void(source, types.int64, target, types.int64), lower


@intrinsic
def prefetch(typing: Any, array: Any, point: Any) -> Any:
    """Start to bring a point into the cache. It may lie outside the array."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address], kind)
        for place in _vectors(context, builder, array, *values):
            builder.call(function, [builder.bitcast(place, address), *map(number, (0, 2, 1))])

    return types.void(array, types.int64), lower


@intrinsic
def times_i(typing: Any, value: Any) -> Any:
    """Multiply by the imaginary unit."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        real, imaginary = _parts(builder, values[0])
        return _joined(builder, builder.fneg(imaginary), real)

    return value(value), lower


@intrinsic
def conjugate(typing: Any, value: Any) -> Any:
    """Return the complex conjugates."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        real, imaginary = _parts(builder, values[0])
        return _joined(builder, real, builder.fneg(imaginary))

    return _lanes(_lanes), lower


@intrinsic
def parts_of(typing: Any, real: Any, imaginary: Any) -> Any:
    """Return the real parts of one value with the imaginary parts of another."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _joined(builder, _parts(builder, values[0])[0], _parts(builder, values[1])[1])

    return _lanes(_lanes, _lanes), lower


@intrinsic
def transpose(typing: Any, source: Any, first: Any, target: Any, place: Any) -> Any:
    """Copy the next `LANES` points, so that lane i of point j becomes lane j of point i."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def pointers(kind: Any, array: Any, start: Any) -> Any:
            points = (builder.add(start, start.type(step)) for step in range(LANES))
            return zip(*(_vectors(context, builder, kind, array, at) for at in points), strict=True)

        half = LANES // 2
        woven = [lane + side for lane in range(half) for side in (0, LANES)]
        ends = pointers(source, *values[:2]), pointers(target, *values[2:])
        for sources, targets in zip(*ends, strict=True):
            rows = [builder.load(each, align=8) for each in sources]
            # Each round of weaving moves one bit of the row's number into the lane's.
            for _ in range(LANES.bit_length() - 1):
                rows = [
                    _shuffled(builder, rows[row], rows[row + half], [at + shift for at in woven])
                    for row in range(half)
                    for shift in (0, half)
                ]
            for row, end in zip(rows, targets, strict=True):
                builder.store(row, end, align=8)

    return types.void(source, types.int64, target, types.int64), lower
