"""The product of float32 matrices, for use inside kernels. Numba takes up to a second to compile each `np.dot`."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

# The routine is called by name, since its address holds in this process only. This also loads SciPy's BLAS.
_SGEMM = "painter_sgemm"
binding.add_symbol(_SGEMM, get_cython_function_address("scipy.linalg.cython_blas", "sgemm"))

_CHAR, _INT, _FLOAT = ir.IntType(8), ir.IntType(32), ir.FloatType()


def _typer(typing_context: Any, left: Any, right: Any, out: Any) -> Any:
    """multiply(left, right, out): out = left @ right. Either factor may be transposed. Shapes are not checked."""
    kinds = left, right, out
    if out.layout == "C" and all(a.dtype == types.float32 and a.ndim == 2 and a.layout in "CF" for a in kinds):
        return types.void(*kinds), _lower
    return None


def _lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """BLAS reads by columns, and so is asked for out^T = right^T left^T."""

    def address(value: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once_value(builder, value), cgutils.voidptr_t)

    def describe(kind: Any, value: Any) -> tuple[Any, ...]:
        array, transposed = context.make_array(kind)(context, builder, value), kind.layout == "F"
        shape = [address(builder.trunc(side, _INT)) for side in cgutils.unpack_tuple(builder, array.shape)]
        storage = builder.bitcast(array.data, cgutils.voidptr_t), shape[0 if transposed else 1]
        return address(_CHAR(ord("T" if transposed else "N"))), shape, storage

    (left_order, (rows, inner), left), (right_order, (_, columns), right), (_, _, out) = map(
        describe, signature.args, arguments
    )
    values = right_order, left_order, columns, rows, inner, address(_FLOAT(1)), *right, *left, address(_FLOAT(0)), *out
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(values))
    builder.call(cgutils.get_or_insert_function(builder.module, kind, _SGEMM), values)


multiply: Any = intrinsic(_typer)
