"""New arrays, for use inside kernels. Numba compiles NumPy's functions anew for each type and number of axes.

`empty(shape, dtype)` and `zeros(shape, dtype)` are as in NumPy, but the sides are not checked.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_ALIGNMENT = 64  # This is the size of a cache line, and of the widest vector, in bytes.


def _allocator(zeroed: bool) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (shape, _), kind = signature.args, signature.return_type
        given = cgutils.unpack_tuple(builder, arguments[0]) if isinstance(shape, types.BaseTuple) else arguments[:1]
        sides = [context.cast(builder, *pair, types.intp) for pair in zip(given, _sides(shape), strict=True)]
        item = context.get_data_type(kind.dtype)
        spans = [context.get_constant(types.intp, context.get_abi_sizeof(item))]  # An item's bytes, a row's, and so on.
        for side in reversed(sides):
            spans.append(builder.mul(spans[-1], side))
        memory = context.nrt.meminfo_alloc_aligned(builder, spans[-1], _ALIGNMENT)
        data, array = context.nrt.meminfo_data(builder, memory), context.make_array(kind)(context, builder)
        if zeroed:
            cgutils.memset(builder, data, spans[-1], 0)
        data = builder.bitcast(data, item.as_pointer())
        context.populate_array(array, data=data, shape=sides, strides=spans[-2::-1], itemsize=spans[0], meminfo=memory)
        return array._getvalue()

    def typer(typing_context: Any, shape: Any, dtype: Any = None) -> Any:
        item = getattr(dtype, "dtype", types.float64)
        return types.Array(item, len(_sides(shape)), "C")(shape, dtype or types.Omitted(None)), lower

    return intrinsic(typer)


def _sides(shape: Any) -> list[Any]:
    return list(getattr(shape, "types", [shape]))


empty, zeros = _allocator(zeroed=False), _allocator(zeroed=True)
