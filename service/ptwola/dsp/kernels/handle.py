"""A kernel's state behind one pointer. Passed as a tuple, its hundred arrays would be unpacked on every call."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.runtime.context import NRTContext
from numba.experimental import structref
from numba.extending import intrinsic


@structref.register
class _HandleType(types.StructRef):  # type: ignore[misc]
    pass


class Handle(structref.StructRefProxy):  # type: ignore[misc]
    """`Handle(state)` works in an entry point, and keeps the state alive."""


structref.define_proxy(Handle, _HandleType, ["state"])


def _borrow(typing: Any, handle: Any) -> Any:
    """The state, in a `kernel` only. `handle.state` would count a reference to each array, at a cache miss each."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        owner = cgutils.create_struct_proxy(handle)(context, builder, value=values[0]).meminfo
        address = NRTContext(context, True).meminfo_data(builder, owner)
        return builder.load(builder.bitcast(address, context.get_value_type(signature.return_type).as_pointer()))

    return handle.field_dict["state"](handle), emit


borrow: Any = intrinsic(_borrow)
