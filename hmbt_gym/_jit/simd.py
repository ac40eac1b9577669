"""Vectors of eight float32, and wide ones of sixteen, for the kernels. LLVM lowers them to what the processor has.

Numba vectorises long loops, but not the short gathers and scatters that a sparse update consists of.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from hmbt_gym._jit.arguments import aligned
from hmbt_gym._jit.native import helper

LANES = 8
WIDE = 16
ROW = 64
_INT = ir.IntType(32)


class _VectorType(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(name=f"hmbt_float32x{lanes}")


def _floats(lanes: int) -> Any:
    return ir.VectorType(ir.FloatType(), lanes)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _floats(kind.lanes))


def _address(context: Any, builder: Any, signature: Any, values: Any, kind: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), kind.as_pointer())


def _ints(vector: Any) -> Any:
    return ir.VectorType(_INT, vector.type.count)


def _repeated(builder: Any, value: Any, lanes: int) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, lanes)(ir.Undefined), value, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, lanes)([0] * lanes))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _makers(lanes: int) -> tuple[Any, Any]:
    @intrinsic
    def load(typing: Any, array: Any, index: Any) -> Any:
        """Floats of a contiguous array, from the flat `index` on."""

        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(_address(context, builder, signature, values, _floats(lanes)), align=4)

        return _VectorType(lanes)(array, types.intp), build

    @intrinsic
    def splat(typing: Any, value: Any) -> Any:
        """One number in every lane."""
        return _VectorType(lanes)(types.float32), lambda _, builder, signature, values: _repeated(
            builder, values[0], lanes
        )

    return load, splat


load, splat = _makers(LANES)
load_wide, splat_wide = _makers(WIDE)


@intrinsic
def load_some(typing: Any, array: Any, index: Any, count: Any) -> Any:
    """`load_wide` that reads at most `count` floats, and has zeros after them."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, limit = (
            _address(context, builder, signature, values, _floats(WIDE)),
            _repeated(builder, values[2], WIDE),
        )
        wanted = builder.icmp_signed("<", limit.type(list(range(WIDE))), limit)
        return _call(
            builder, "llvm.masked.load.v16f32.p0", _floats(WIDE), address, _INT(4), wanted, _floats(WIDE)(None)
        )

    return _VectorType(WIDE)(array, types.intp, types.int32), build


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector into a contiguous array, from the flat `index` on."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values, values[2].type), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, vector), build


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to bring the flat `index` of a contiguous array into the processor's cache. Any index is safe."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, ir.IntType(8))
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, *map(_INT, (0, 3, 1)))  # to read, to keep, data
        return context.get_dummy_value()

    return types.none(array, types.intp), build


def _unary(operation: Callable[[Any, Any], Any]) -> Any:
    @intrinsic
    def apply(typing: Any, vector: Any) -> Any:
        return vector(vector), lambda context, builder, signature, values: operation(builder, *values)

    return apply


def _lanewise(operation: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        return left(left, left), lambda context, builder, signature, values: operation(builder, *values)

    return apply


def _on_bits(operation: Callable[[Any, Any, Any], Any]) -> Any:
    """An operation on the lanes' bits as int32. Numba's own integers are 64 bits wide, which halves a vector."""

    def on_floats(builder: Any, a: Any, b: Any) -> Any:
        return builder.bitcast(operation(builder, builder.bitcast(a, _ints(a)), builder.bitcast(b, _ints(a))), a.type)

    return _lanewise(on_floats)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _across(operation: Callable[[Any, Any, Any], Any]) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        partial, lanes = values[0], values[0].type.count
        for shift in (8, 4, 2, 1)[lanes < WIDE :]:
            swapped = builder.shuffle_vector(partial, partial, _ints(partial)([i ^ shift for i in range(lanes)]))
            partial = operation(builder, partial, swapped)
        return builder.extract_element(partial, _INT(0))

    @intrinsic
    def apply(typing: Any, vector: Any) -> Any:
        return types.float32(vector), build

    return apply


add = _lanewise(lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
sub = _lanewise(lambda builder, a, b: builder.fsub(a, b, flags=["contract"]))
mul = _lanewise(lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
maximum = _lanewise(_larger)
if_above = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, a.type(None)))  # else 0
root = _unary(lambda builder, a: _call(builder, f"llvm.sqrt.v{a.type.count}f32", a.type, a))

add_bits = _on_bits(lambda builder, a, b: builder.add(a, b))
sub_bits = _on_bits(lambda builder, a, b: builder.sub(a, b))
and_bits = _on_bits(lambda builder, a, b: builder.and_(a, b))
max_bits = _on_bits(lambda builder, a, b: builder.select(builder.icmp_signed(">", a, b), a, b))
to_integers = _unary(lambda builder, a: builder.bitcast(builder.fptosi(a, _ints(a)), a.type))
from_integers = _unary(lambda builder, a: builder.sitofp(builder.bitcast(a, _ints(a)), a.type))

total = _across(lambda builder, a, b: builder.fadd(a, b))
largest = _across(_larger)


@intrinsic
def row_totals(typing: Any, array: Any, index: Any) -> Any:
    """The `total` of each of eight consecutive vectors of eight, from the flat `index` on."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        partial = builder.load(_address(context, builder, signature, values, _floats(LANES * LANES)), align=4)
        for half in (4, 2, 1):
            low = [row * 2 * half + i for row in range(LANES) for i in range(half)]
            picks = (ir.VectorType(_INT, len(low))([i + shift for i in low]) for shift in (0, half))
            partial = builder.fadd(*(builder.shuffle_vector(partial, partial, pick) for pick in picks))
        return partial

    return _VectorType(LANES)(array, types.intp), build


@intrinsic
def lanes_above(typing: Any, left: Any, right: Any) -> Any:
    """A mask whose bit i says whether left[i] > right[i]."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered(">", *values), ir.IntType(left.lanes))
        return builder.zext(mask, ir.IntType(64))

    return types.int64(left, left), build


@intrinsic
def lowest_one(typing: Any, mask: Any) -> Any:
    """The place of the lowest set bit."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], cgutils.false_bit)

    return types.int64(types.int64), build


@intrinsic
def float_bits(typing: Any, value: Any) -> Any:
    """A float32's bits as an int32: for positive numbers, about 2^23 (log2(value) + 127)."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], ir.IntType(32))

    return types.int32(types.float32), build


@intrinsic
def bits_float(typing: Any, bits: Any) -> Any:
    """The inverse of `float_bits`."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], ir.FloatType())

    return types.float32(types.int32), build


@helper
def add_product(real: Any, imag: Any, factor: complex, x: Any, y: Any) -> tuple[Any, Any]:
    """(real + j imag) + factor * (x + j y), on vectors."""
    a, b = splat(factor.real), splat(factor.imag)
    return sub(add(real, mul(a, x)), mul(b, y)), add(add(imag, mul(a, y)), mul(b, x))


@helper
def add_scaled(beam: np.ndarray, factor: complex, other: np.ndarray) -> None:
    """beam += factor * other, both (2, M padded)."""
    size, a, b = beam.shape[1], splat_wide(factor.real), splat_wide(factor.imag)
    for m in range(0, size, WIDE):
        x, y = load_wide(other, m), load_wide(other, size + m)
        store(beam, m, sub(add(load_wide(beam, m), mul(a, x)), mul(b, y)))
        store(beam, size + m, add(add(load_wide(beam, size + m), mul(a, y)), mul(b, x)))


def padded(count: int, multiple: int = ROW) -> int:
    """`count`, rounded up so that kernels can sweep over it in whole vectors."""
    return -(-count // multiple) * multiple


def aligned_copy(values: np.ndarray) -> np.ndarray:
    """`values`, starting on a cache line."""
    copy = aligned(values.shape, values.dtype)
    copy[...] = values
    return copy
