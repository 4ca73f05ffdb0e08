"""Eight complex numbers as one value in a kernel, so that their arithmetic uses vector registers.

Numba vectorises plain loops, but not the butterflies of a transform, whose loads and stores it
cannot tell apart. LLVM fits these vectors to any processor. In memory a *point* is `POINT` floats:
the real parts of all lanes, then the imaginary parts. Nothing here checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 8
POINT = 2 * LANES

# Kernels call an intrinsic without its first argument, which type checkers cannot know.
intrinsic: Callable[[Any], Callable[..., Any]] = extending.intrinsic

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_PAIR = ir.ArrayType(_VECTOR, 2)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("xgsg.lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _PAIR)


_lanes = _Lanes()


def _joined(builder: Any, real: Any, imaginary: Any) -> Any:
    return builder.insert_value(builder.insert_value(_PAIR(ir.Undefined), real, 0), imaginary, 1)


def _shuffled(builder: Any, first: Any, second: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), LANES)(places))


def _parts(builder: Any, value: Any) -> list[Any]:
    """Return the real and imaginary vectors of lanes or of a complex number, or that of a real."""
    is_real = value.type == ir.DoubleType()
    parts = [value] if is_real else [builder.extract_value(value, part) for part in (0, 1)]
    if value.type == _PAIR:
        return parts
    empty = _VECTOR(ir.Undefined)
    firsts = [builder.insert_element(empty, part, ir.IntType(32)(0)) for part in parts]
    return [_shuffled(builder, first, empty, [0] * LANES) for first in firsts]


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
    """Let an operator take lanes on its left, and any of some types on its right."""

    def typer(left, right):  # type: ignore[no-untyped-def]
        return _lanes if left == _lanes and right in others else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _joined(builder, *formula(builder, *(_parts(builder, each) for each in values)))

    type_callable(symbol)(lambda context: typer)
    for other in others:
        lower_builtin(symbol, _Lanes, other)(lower)


_define(operator.add, _sum, _lanes, types.complex128)
_define(operator.sub, _difference, _lanes)
_define(operator.mul, _product, _lanes, types.complex128, types.float64)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, place: Any) -> Any:
    """Return a pointer to the vector that starts at a place of a contiguous float64 array."""
    start = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(start, [place]), _VECTOR.as_pointer())


def _vectors(context: Any, builder: Any, kind: Any, array: Any, point: Any) -> list[Any]:
    real = builder.mul(point, point.type(POINT))
    places = real, builder.add(real, point.type(LANES))
    return [_pointer(context, builder, kind, array, place) for place in places]


@intrinsic
def load(typing: Any, array: Any, point: Any) -> Any:
    """Return a point of an array."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _vectors(context, builder, array, *values)
        return _joined(builder, *(builder.load(each, align=8) for each in pointers))

    return _lanes(array, types.int64), lower


@intrinsic
def store(typing: Any, array: Any, point: Any, value: Any) -> Any:
    """Write lanes, or one complex number in every lane, to a point of an array."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointers = _vectors(context, builder, array, *values[:2])
        for part, pointer in zip(_parts(builder, values[2]), pointers, strict=True):
            builder.store(part, pointer, align=8)

    return types.void(array, types.int64, value), lower


@intrinsic
def copy_floats(typing: Any, source: Any, first: Any, target: Any, place: Any) -> Any:
    """Copy `LANES` floats that follow each other. Both places count floats, not points."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        start = _pointer(context, builder, source, *values[:2])
        end = _pointer(context, builder, target, *values[2:])
        builder.store(builder.load(start, align=8), end, align=8)

    return types.void(source, types.int64, target, types.int64), lower


@intrinsic
def prefetch(typing: Any, array: Any, point: Any) -> Any:
    """Start to bring a point into the cache. It may lie outside the array."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address], kind)
        for pointer in _vectors(context, builder, array, *values):
            builder.call(function, [builder.bitcast(pointer, address), *map(number, (0, 2, 1))])

    return types.void(array, types.int64), lower


@intrinsic
def times_i(typing: Any, value: Any) -> Any:
    """Multiply by the imaginary unit."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        real, imaginary = _parts(builder, values[0])
        return _joined(builder, builder.fneg(imaginary), real)

    return _lanes(_lanes), lower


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
            for row, pointer in zip(rows, targets, strict=True):
                builder.store(row, pointer, align=8)

    return types.void(source, types.int64, target, types.int64), lower
