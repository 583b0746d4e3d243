"""A stage's state behind one pointer.

numba passes a named tuple by value, array by array, which makes each call slow to compile and to run. A handle
writes the addresses and shapes of its arrays into one table. Kernels read its fields by name, as of the tuple.
"""

import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, intrinsic, lower_getattr_generic, models, register_model, unbox

from ptwola.dsp.simd.vector import address_of

State = TypeVar("State", bound=tuple[Any, ...])
_SLOT = ir.IntType(64)


class _StateType(types.Type):  # type: ignore[misc]
    """A pointer into a table, in which a number has one slot, and an array one for its address and for each axis."""

    def __init__(self, name: str, members: tuple[tuple[str, Any], ...]) -> None:
        self.members, self.offsets, self.slots = members, {}, 0
        for field, kind in members:
            self.offsets[field] = self.slots
            self.slots += kind.slots if isinstance(kind, _StateType) else 1 + getattr(kind, "ndim", 0)
        # Looked up once, since every call's handshake checks some 250 arrays against them.
        self.layouts = [(kind.ndim, _item_bytes(kind)) if type(kind) is types.Array else None for _, kind in members]
        super().__init__(name)

    @property
    def key(self) -> object:
        return self.name, self.members


_types: dict[type, _StateType] = {}


def handle(state: State) -> State:
    """What an entry point is given in place of `state`. All states of one class must have fields of the same types."""
    return cast(State, _Handle(state))


def joined(handles: Sequence[State]) -> State:
    """A handle of the first state, in which `nth` finds the others."""
    return handles[0] if len(handles) == 1 else cast(State, _Handle(*(cast(_Handle, h).states[0] for h in handles)))


def table_address(state_handle: Any) -> int:
    """What `linking.call_at` can pass in a handle's place, for as long as the handle lives."""
    return cast(_Handle, state_handle).address


@contextmanager
def undone(*handles: Any) -> Iterator[None]:
    """Whatever kernels do to these states meanwhile is undone."""
    arrays = {id(array): array for each in handles for array in each.arrays if array.flags.writeable}.values()
    saved = [array.copy() for array in arrays]
    try:
        yield
    finally:
        for array, values in zip(arrays, saved, strict=True):
            array[...] = values


class _Handle:
    def __init__(self, *states: tuple[Any, ...]) -> None:
        self.states, self.arrays, slots = states, list[np.ndarray[Any, Any]](), list[int]()
        self._numba_type_ = _type_of(states[0])
        for state in states:
            _add_slots(state, slots, self.arrays)
        self._table = np.array(slots, np.int64)
        self.address = self._table.ctypes.data

    def __reduce__(self) -> tuple[Any, ...]:
        return _Handle, self.states


def _type_of(state: Any) -> Any:
    if isinstance(state, np.ndarray):
        return types.Array(numba.from_dtype(state.dtype), state.ndim, "C")
    if not isinstance(state, tuple):
        return numba.typeof(state)
    if type(state) not in _types:
        members = tuple(zip(type(state).__annotations__, map(_type_of, state), strict=True))
        _types[type(state)] = _StateType(type(state).__name__, members)
    return _types[type(state)]


def _add_slots(state: Any, slots: list[int], arrays: list[np.ndarray[Any, Any]]) -> None:
    state_type = _types[type(state)]
    for value, (field, kind), layout in zip(state, state_type.members, state_type.layouts, strict=True):
        if layout:
            if not value.flags.c_contiguous or (value.ndim, value.itemsize) != layout:
                raise TypeError(f"{type(state).__name__}.{field} is not an {kind}")
            arrays.append(value)
            slots.append(address_of(value))
            slots += value.shape
        elif type(kind) is _StateType:
            _add_slots(value, slots, arrays)
        else:
            slots += struct.unpack("q", struct.pack("d", value)) if type(kind) is types.Float else [int(value)]


def _item_bytes(kind: Any) -> int:
    return int(kind.dtype.size if type(kind.dtype) is types.Record else kind.dtype.bitwidth // 8)


register_model(_StateType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _SLOT.as_pointer()))


def _unbox(kind: _StateType, value: Any, context: Any) -> Any:
    address = context.pyapi.object_getattr_string(value, "address")
    table = context.builder.inttoptr(context.pyapi.long_as_longlong(address), _SLOT.as_pointer())
    context.pyapi.decref(address)
    return NativeValue(table)


class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _StateType

    def generic_resolve(self, state: _StateType, field: str) -> Any:
        return dict(state.members).get(field)


def _read_field(context: Any, builder: Any, state: _StateType, table: Any, field: str) -> Any:
    kind, first = dict(state.members)[field], state.offsets[field]

    def read(slot: int) -> Any:
        value = builder.load(builder.gep(table, [_SLOT(first + slot)]))
        # The table never changes, so LLVM may keep its values in registers across stores.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(kind, _StateType):
        return builder.gep(table, [_SLOT(first)])
    if isinstance(kind, types.Float):
        return context.cast(builder, builder.bitcast(read(0), ir.DoubleType()), types.float64, kind)
    if not isinstance(kind, types.Array):
        return context.cast(builder, read(0), types.int64, kind)
    array, item_bytes = context.make_array(kind)(context, builder), _SLOT(_item_bytes(kind))
    shape, strides = [read(1 + axis) for axis in range(kind.ndim)], [item_bytes]
    for size in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], size))
    data = builder.inttoptr(read(0), array.data.type)
    shape, strides = (cgutils.pack_array(builder, sizes) for sizes in (shape, strides))
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=item_bytes, meminfo=None)
    return array._getvalue()


def _nth(typing: Any, first: _StateType, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(values[0], [builder.mul(values[1], _SLOT(first.slots))])

    return first(first, types.int64), emit


nth: Any = intrinsic(_nth)
unbox(_StateType)(_unbox)
infer_getattr(_Fields)
lower_getattr_generic(_StateType)(_read_field)
