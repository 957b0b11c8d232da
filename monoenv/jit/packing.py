"""Pass a named tuple of arrays to a kernel as one pointer.

Numba passes a tuple by value, at seven words for each array. With the shield's 70 arrays, moving
those words was most of what there was to compile, and much of what a call cost.
"""

import hashlib
import operator
import struct
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

_Value = TypeVar("_Value")
_WORD = ir.IntType(64)


def _size(kind: Any) -> int:
    """Return the number of words that a field takes."""
    if isinstance(kind, types.Array):
        return int(1 + 2 * kind.ndim)  # the address, the shape and the strides
    return kind.size if isinstance(kind, _PackedType) else 1


class _PackedType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, fields: tuple[tuple[str, Any], ...]) -> None:
        self.fields: dict[str, tuple[int, Any]] = {}
        self.size = 0
        for field, kind in fields:
            self.fields[field] = self.size, kind
            self.size += _size(kind)
        super().__init__(f"{name}_{hashlib.sha256(repr(fields).encode()).hexdigest()[:16]}")


@cache
def _type(form: Any) -> Any:
    """Return numba's type for a form, as `_flatten` gives it."""
    if not isinstance(form, tuple):
        return form
    if isinstance(form[0], np.dtype):
        dtype, dimensions, contiguous, writable = form
        layout = "C" if contiguous else "A"
        return types.Array(numba.from_dtype(dtype), dimensions, layout, readonly=not writable)
    owner, *fields = form
    return _PackedType(owner.__name__, tuple(zip(owner._fields, map(_type, fields), strict=True)))


def _flatten(value: Any, words: list[int]) -> Any:
    """Append a value's words, and return all that its type depends on."""
    if isinstance(value, np.ndarray):
        words += value.ctypes.data, *value.shape, *value.strides
        return value.dtype, value.ndim, value.flags.c_contiguous, value.flags.writeable
    if isinstance(value, tuple):
        return type(value), *[_flatten(field, words) for field in value]
    if isinstance(value, float):
        words += struct.unpack("q", struct.pack("d", value))
        return types.float64
    if value is None or isinstance(value, bool | np.bool_):
        words.append(bool(value))
        return types.none if value is None else types.boolean
    words.append(operator.index(value))
    return types.int64


class _Packed:
    """A table of the addresses in a tuple. It keeps the arrays alive."""

    def __init__(self, value: tuple[Any, ...]) -> None:
        words: list[int] = []
        self._value, self._numba_type_ = value, _type(_flatten(value, words))
        self._table = np.array(words, np.int64)
        self.address = self._table.ctypes.data

    def __reduce__(self) -> tuple[Any, ...]:
        return packed, (self._value,)


def packed(value: _Value) -> _Value:
    """Return a named tuple as kernels take it, and anything else as it is.

    A call packs its arguments anyway, so this only saves time where a call is repeated. Python
    cannot read the fields of the result.
    """
    if isinstance(value, tuple) and hasattr(value, "_fields") and not numba.config.DISABLE_JIT:
        return cast(_Value, _Packed(value))
    return value


register_model(_PackedType)(models.OpaqueModel)


@unbox(_PackedType)  # type: ignore[untyped-decorator]
def _unbox(kind: _PackedType, value: Any, c: Any) -> Any:
    number = c.pyapi.object_getattr_string(value, "address")
    address = c.pyapi.long_as_voidptr(number)
    c.pyapi.decref(number)
    return NativeValue(address)


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _PackedType

    def generic_resolve(self, kind: _PackedType, name: str) -> Any:
        return kind.fields[name][1] if name in kind.fields else None


@lower_getattr_generic(_PackedType)  # type: ignore[untyped-decorator]
def _field(context: Any, builder: Any, kind: _PackedType, table: Any, name: str) -> Any:
    offset, field = kind.fields[name]
    start = builder.gep(table, [_WORD(8 * offset)], inbounds=True)

    def word(k: int, form: Any = _WORD) -> Any:
        place = builder.gep(start, [_WORD(8 * k)], inbounds=True)
        return builder.load(builder.bitcast(place, form.as_pointer()))

    if isinstance(field, _PackedType):
        return start
    if field == types.none:
        return context.get_dummy_value()
    if field == types.boolean:
        return builder.trunc(word(0), ir.IntType(1))
    if not isinstance(field, types.Array):
        return word(0, context.get_value_type(field))
    array, n = context.make_array(field)(context, builder), field.ndim
    item = context.get_data_type(field.dtype)
    shape, size = [word(1 + k) for k in range(n)], _WORD(context.get_abi_sizeof(item))
    strides = [word(1 + n + k) for k in range(n)]
    data = word(0, item.as_pointer())
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
    )
    return array._getvalue()
