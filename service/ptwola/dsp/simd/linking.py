"""A call from one entry point to another's machine code. numba would compile the second again into the first."""

from functools import cache
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@cache
def code_address(entry_point: Any) -> int:
    """Of the code that `undispatched` gives, which must have been compiled. It holds in this process only."""
    compiled = next(iter(entry_point.overloads.values()))
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _call_at(typing: Any, address: Any, arguments: Any, example: Any) -> Any:
    """The caller vouches for the types: those of the tuple `arguments`, and a result of the type of `example`."""
    kinds, result = [types.unliteral(kind) for kind in arguments], types.unliteral(example)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        function = builder.inttoptr(values[0], context.call_conv.get_function_type(result, kinds).as_pointer())
        given = cgutils.unpack_tuple(builder, values[1])
        status, returned = context.call_conv.call_function(builder, function, result, kinds, given)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return returned

    return result(types.intp, types.Tuple(kinds), result), emit


call_at: Any = intrinsic(_call_at)
