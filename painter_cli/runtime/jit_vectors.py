"""Vectors of LANES float32 values, for use inside kernels, with +, - and *.

Numba's own vectoriser neither keeps a block of sums in registers nor transposes. These map straight to LLVM's vector
types, which it lowers to whatever the processor has. An offset counts elements from the start of a contiguous float32
array of any shape, and is not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable


def _processor_features() -> str:
    """What Numba compiles for, as LLVM lists it: $NUMBA_CPU_FEATURES, or else this machine's."""
    if (chosen := getattr(numba.config, "CPU_FEATURES", None)) is not None:
        return chosen
    try:
        return binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on some systems.
        return ""


# A register of AVX-512 holds 16 values. LLVM splits a vector of 8 in two where the registers are narrower than AVX's.
LANES = 16 if "+avx512f" in _processor_features() else 8

_FLOATS, _INDICES, _INDEX = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES), ir.IntType(32)


class _Vector(types.Type):
    pass


_VECTOR = _Vector("float32_vector")
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _arithmetic(instruction: str, *operators: Callable[..., Any]) -> None:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args, flags=("contract",))

    for function in operators:
        type_callable(function)(lambda context: lambda a, b: _VECTOR if a == b == _VECTOR else None)
        lower_builtin(function, _Vector, _Vector)(lower)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub)
_arithmetic("fmul", operator.mul)


def _instruction(result: Any, *parameters: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a kernel's function from `emit(builder, *values)`. A parameter of None is an array, given as its address."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            kinds, values = signature.args[0], []
            for index, (kind, wanted) in enumerate(zip(kinds, parameters, strict=True)):
                value = builder.extract_value(args[0], index)
                if wanted is None:
                    values.append(context.make_array(kind)(context, builder, value).data)
                else:
                    values.append(context.cast(builder, value, kind, wanted))
            return emit(builder, *values)

        def typer(context: Any, *kinds: Any) -> Any:
            arrays = [kind for kind, wanted in zip(kinds, parameters, strict=True) if wanted is None]
            if all(array.dtype == types.float32 and array.layout == "C" for array in arrays):
                return result(types.StarArgTuple(kinds)), lower
            return None

        typer.__name__, typer.__doc__ = emit.__name__, emit.__doc__
        return intrinsic(typer)

    return decorate


def _address(builder: Any, array: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(array, [offset]), _FLOATS.as_pointer())


def _repeat(builder: Any, value: Any) -> Any:
    single = builder.insert_element(ir.VectorType(value.type, LANES)(ir.Undefined), value, _INDEX(0))
    return builder.shuffle_vector(single, single, _INDICES([0] * LANES))


@_instruction(_VECTOR, types.float32)
def splat(builder: Any, value: Any) -> Any:
    """splat(value): the value in every lane."""
    return _repeat(builder, value)


@_instruction(_VECTOR, None, types.intp)
def load(builder: Any, array: Any, offset: Any) -> Any:
    """load(array, offset)."""
    return builder.load(_address(builder, array, offset), align=4)


@_instruction(types.void, None, types.intp, _VECTOR)
def store(builder: Any, array: Any, offset: Any, vector: Any) -> None:
    """store(array, offset, vector)."""
    builder.store(vector, _address(builder, array, offset), align=4)


@_instruction(_VECTOR, types.int32, _VECTOR, _VECTOR)
def splice(builder: Any, count: Any, first: Any, rest: Any) -> Any:
    """splice(count, first, rest): `count` lanes of one vector, then the other's."""
    return builder.select(builder.icmp_signed("<", _INDICES(list(range(LANES))), _repeat(builder, count)), first, rest)


@_instruction(_VECTOR, _VECTOR, _VECTOR)
def clamp(builder: Any, vector: Any, limit: Any) -> Any:
    """clamp(vector, limit): each lane brought into [-limit, limit]; NaN stays."""
    vector = builder.select(builder.fcmp_ordered("<", limit, vector), limit, vector)
    return builder.select(builder.fcmp_ordered(">", builder.fneg(limit), vector), builder.fneg(limit), vector)


@_instruction(types.void, None, types.intp, types.intp, types.intp)
def transpose_tile(builder: Any, array: Any, source: Any, target: Any, stride: Any) -> None:
    """transpose_tile(array, source, target, stride): copy LANES x LANES values between two offsets, transposed."""
    steps = [builder.mul(stride, stride.type(row)) for row in range(LANES)]
    rows = [builder.load(_address(builder, array, builder.add(source, step)), align=4) for step in steps]
    for bit in (1 << power for power in range(LANES.bit_length() - 1)):  # Swap this bit of the row and the lane.
        upper = _INDICES([LANES + lane - bit if lane & bit else lane for lane in range(LANES)])
        lower = _INDICES([LANES + lane if lane & bit else lane + bit for lane in range(LANES)])
        rows = [
            builder.shuffle_vector(rows[row & ~bit], rows[row | bit], lower if row & bit else upper)
            for row in range(LANES)
        ]
    for step, row in zip(steps, rows, strict=True):
        builder.store(row, _address(builder, array, builder.add(target, step)), align=4)
