"""A stage's arguments as 64-bit words, packed once in Python and read back in compiled code.

Numba's own calls unbox every array each time, which would cost a fifth of a step.
"""

import struct
from collections.abc import Iterator
from functools import cache, partial, reduce
from itertools import accumulate, count, islice
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import DTypeLike

from hmbt_gym._jit.references import Reference

Kind = tuple[Any, ...]  # hashable, and the same in every process


_LINE_BYTES = 64


def aligned(shape: int | tuple[int, ...], dtype: DTypeLike = np.float32) -> np.ndarray:
    """Zeros that start on a cache line. NumPy's start anywhere, and a vector across two lines costs two loads."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    spare = np.zeros(size + 2 * _LINE_BYTES, np.uint8)  # no other array shares its last line either
    start = -spare.ctypes.data % _LINE_BYTES
    return spare[start : start + size].view(dtype).reshape(shape)


def record(fields: type) -> Any:
    """The dtype with a class's annotated fields. A kernel reads an element of such an array as `array[i].field`."""
    return np.dtype(list(fields.__annotations__.items()), align=True)


class _Scratch:
    def __init__(self, shape: tuple[int, ...], dtype: DTypeLike) -> None:
        self.shape, self.dtype = shape, np.dtype(dtype)
        self._arrays: dict[int, np.ndarray] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _Scratch, (self.shape, self.dtype)

    def address(self, thread: int) -> int:
        if thread not in self._arrays:
            self._arrays[thread] = aligned(self.shape, self.dtype)
        return self._arrays[thread].ctypes.data


def scratch(*shape: int, dtype: DTypeLike = np.float32) -> Any:
    """Working space. A stage receives it as an array that starts as zeros, and that no other thread sees."""
    return _Scratch(tuple(map(int, shape)), dtype)


def words_for(thread: int, words: list[Any]) -> np.ndarray:
    """Packed `words`, with one thread's own scratch."""
    return np.array([word.address(thread) if isinstance(word, _Scratch) else word for word in words], np.int64)


def pack(value: Any) -> tuple[Kind, list[Any]]:
    """The kind and the words of a contiguous array, scratch, a number, or a named tuple of those."""
    if isinstance(value, _Scratch):
        return (np.ndarray, value.dtype, len(value.shape)), [value, *value.shape]
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise TypeError("A stage takes contiguous arrays only.")
        return (np.ndarray, value.dtype, value.ndim), [value.ctypes.data, *value.shape]
    if isinstance(value, tuple):
        kinds, words = zip(*map(pack, value), strict=True)
        return (type(value), getattr(value, "_fields", ()), kinds), [word for part in words for word in part]
    if isinstance(value, float | np.floating):
        return (float,), list(struct.unpack("q", struct.pack("d", value)))
    return (bool if isinstance(value, bool) else int,), [int(value)]


def count_read_only(value: Any) -> int:
    """How many of the arrays in what `pack` takes cannot be written."""
    if isinstance(value, tuple):
        return sum(map(count_read_only, value))
    return int(isinstance(value, np.ndarray) and not value.flags.writeable)


def _size(kind: Kind) -> int:
    """The words that `pack` gives."""
    if kind[0] is np.ndarray:
        return 1 + kind[2]
    return sum(map(_size, kind[2])) if issubclass(kind[0], tuple) else 1


def _placed(kinds: tuple[Kind, ...], first: int) -> Iterator[tuple[Kind, int]]:
    """Each of consecutive `kinds`, with its first word."""
    return zip(kinds, accumulate(map(_size, kinds), initial=first), strict=False)


@cache
def _numba_type(kind: Kind) -> Any:
    if kind[0] is np.ndarray:
        return types.Array(from_dtype(kind[1]), kind[2], "C")
    if hasattr(kind[0], "is_by_reference"):
        fields = ((_numba_type(part), partial(_read, part, first)) for part, first in _placed(kind[2], 0))
        return Reference(kind, dict(zip(kind[1], fields, strict=True)))
    if issubclass(kind[0], tuple):
        return types.BaseTuple.from_types([_numba_type(part) for part in kind[2]], kind[0])
    return {float: types.float64, int: types.int64, bool: types.boolean}[kind[0]]


def _read(kind: Kind, first: int, context: Any, builder: Any, address: Any) -> Any:
    """The value whose words start at `address[first]`."""
    wanted, places = _numba_type(kind), (builder.gep(address, [ir.IntType(64)(index)]) for index in count(first))
    if isinstance(wanted, Reference):
        return next(places)
    if isinstance(wanted, types.BaseTuple):
        parts = [_read(*placed, context, builder, address) for placed in _placed(kind[2], first)]
        return context.make_tuple(builder, wanted, parts)
    word, *shape = (builder.load(place) for place in islice(places, _size(kind)))
    for constant in (word, *shape):
        constant.set_metadata("invariant.load", builder.module.add_metadata([]))
    if not isinstance(wanted, types.Array):
        is_flag = wanted == types.boolean
        return builder.trunc(word, ir.IntType(1)) if is_flag else builder.bitcast(word, context.get_value_type(wanted))
    array, item = cgutils.create_struct_proxy(wanted)(context, builder), context.get_data_type(wanted.dtype)
    strides = [ir.IntType(64)(context.get_abi_sizeof(item))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array.data, array.itemsize = builder.inttoptr(word, item.as_pointer()), strides[-1]
    array.nitems = reduce(builder.mul, shape)
    array.shape, array.strides = (cgutils.pack_array(builder, lengths) for lengths in (shape, strides))
    return array._getvalue()  # the name that numba's guide to extensions uses


def unpacker(kinds: tuple[Kind, ...]) -> Any:
    """A compiled function from the address of packed words to the tuple of their values."""
    wanted = types.Tuple([_numba_type(kind) for kind in kinds])

    @intrinsic
    def unpack(typing: Any, address: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            start = builder.inttoptr(values[0], ir.IntType(64).as_pointer())
            parts = [_read(*placed, context, builder, start) for placed in _placed(kinds, 0)]
            return context.make_tuple(builder, wanted, parts)

        return wanted(types.int64), build

    return unpack
