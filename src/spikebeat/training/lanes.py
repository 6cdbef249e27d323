"""A vector of 16 floats for Numba's compiled code, with one lane for each example of a batch.

Numba does not vectorise such short loops by itself. Vectors take `+`, `-` and `*`, with each other or with numbers.
"""

import operator
from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, models, overload, register_model

LANES = 16

_intrinsic = cast(Any, intrinsic)
_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _Lanes(types.Type):
    """Numba's type of the vector."""


_LANES = _Lanes("training_lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _repeated(build: Any, number: Any) -> Any:
    first = build.insert_element(ir.VectorType(number.type, LANES)(None), number, _INDEX(0))
    return build.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))


def _vectors(context: Any, build: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments, with each number repeated in all lanes."""
    return [
        value if kind == _LANES else _repeated(build, context.cast(build, value, kind, types.float32))
        for kind, value in zip(signature.args, values, strict=True)
    ]


def _pointer(context: Any, build: Any, kind: Any, array: Any, index: Any, lanes: int = LANES) -> Any:
    data = context.make_array(kind)(context, build, array).data
    return build.bitcast(build.gep(data, [index]), ir.VectorType(ir.FloatType(), lanes).as_pointer())


def _call(build: Any, name: str, vector: Any) -> Any:
    return build.call(get_or_insert_function(build.module, ir.FunctionType(vector.type, [vector.type]), name), [vector])


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @_intrinsic
    def lowered(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, build: Any, signature: Any, values: Any) -> Any:
            return getattr(build, instruction)(*_vectors(context, build, signature, values), flags=("contract",))

        return _LANES(left, right), emit

    def implementation(left: Any, right: Any) -> Any:
        return lowered(left, right)

    @cast(Any, overload)(operation)
    def _(left: Any, right: Any) -> Any:
        return implementation if _LANES in (left, right) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@_intrinsic
def zeros(_: Any) -> Any:
    """A vector of zeros."""
    return _LANES(), lambda *_: _VECTOR(None)


@_intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The vector that starts at this index of a contiguous array of float32, counted as if it were flat."""

    def emit(context: Any, build: Any, signature: Any, values: Any) -> Any:
        return build.load(_pointer(context, build, array, *values), align=4)

    return _LANES(array, types.uint64), emit


@_intrinsic
def load_halves(_: Any, array: Any, low_index: Any, high_index: Any) -> Any:
    """Like `load`, with an index for each half of the vector."""

    def emit(context: Any, build: Any, signature: Any, values: Any) -> Any:
        low, high = (
            build.load(_pointer(context, build, array, values[0], at, LANES // 2), align=4) for at in values[1:]
        )
        return build.shuffle_vector(low, high, ir.VectorType(_INDEX, LANES)(list(range(LANES))))

    return _LANES(array, types.uint64, types.uint64), emit


@_intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """The reverse of `load`."""

    def emit(context: Any, build: Any, signature: Any, values: Any) -> None:
        build.store(values[2], _pointer(context, build, array, *values[:2]), align=4)

    return types.void(array, types.uint64, _LANES), emit


@_intrinsic
def if_above(_: Any, value: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where `value > limit`, and `otherwise` in the rest."""

    def emit(context: Any, build: Any, signature: Any, values: Any) -> Any:
        vectors = _vectors(context, build, signature, values)
        return build.select(build.fcmp_ordered(">", *vectors[:2]), *vectors[2:])

    return _LANES(value, limit, then, otherwise), emit


@_intrinsic
def bits_above(_: Any, value: Any, limit: Any) -> Any:
    """A word whose bit n says whether `value > limit` in lane n."""

    def emit(context: Any, build: Any, signature: Any, values: Any) -> Any:
        return build.bitcast(build.fcmp_ordered(">", *_vectors(context, build, signature, values)), ir.IntType(LANES))

    return types.uint16(value, limit), emit


@_intrinsic
def magnitude(_: Any, vector: Any) -> Any:
    """The absolute values."""
    return _LANES(_LANES), lambda _, build, __, values: _call(build, f"llvm.fabs.v{LANES}f32", values[0])


@_intrinsic
def truncated_product(_: Any, vector: Any, factor: Any) -> Any:
    """The whole part of the product, which is taken in double precision so that it is exact."""

    def emit(context: Any, build: Any, signature: Any, values: Any) -> Any:
        factors = _repeated(build, values[1])
        product = build.fmul(build.fpext(values[0], factors.type), factors)
        return build.fptrunc(_call(build, f"llvm.trunc.v{LANES}f64", product), _VECTOR)

    return _LANES(_LANES, types.float64), emit
