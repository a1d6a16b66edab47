"""Numba types that hold eight independent numbers and compute on them with one SIMD instruction.

Our matrices are too small for a compiler to vectorise, but there are many of them. Written over these
types, ordinary scalar code solves eight problems at once. No operation mixes lanes, except ``largest``,
so a problem's result does not depend on its neighbours. LLVM splits the vectors on narrower processors.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, make_attribute_wrapper, models, register_model, type_callable
from numba.np.arrayobj import populate_array

from wpmec_gym.numerics.jit import allocating

WIDTH = 8
Lanes = Any  # In annotations: real or complex lanes, or an array of them.

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)
_FUSE = ("contract",)


class _RealLanes(types.Type):
    pass


class _ComplexLanes(types.Type):
    pass


_REAL, _COMPLEX = _RealLanes("real_lanes"), _ComplexLanes("complex_lanes")


@register_model(_RealLanes)
class _RealModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


@register_model(_ComplexLanes)
class _ComplexModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [("real", _REAL), ("imag", _REAL)])


make_attribute_wrapper(_ComplexLanes, "real", "real")
make_attribute_wrapper(_ComplexLanes, "imag", "imag")


def _parts(builder: Any, kind: Any, value: Any) -> list[Any]:
    """The real vector of a value, then its imaginary one if it has one. A float fills every lane."""
    if kind == _COMPLEX:
        return [builder.extract_value(value, 0), builder.extract_value(value, 1)]
    if kind == _REAL:
        return [value]
    first = builder.insert_element(_VECTOR(ir.Undefined), value, _INDEX(0))
    return [builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)(None))]


def _define(functions: list[Any], signatures: list[tuple[Any, ...]], emit: Callable[..., list[Any]]) -> None:
    """Teach Numba ``functions``: ``emit`` maps the arguments' parts to the result's parts."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = emit(builder, *(_parts(builder, *pair) for pair in zip(signature.args, values, strict=True)))
        return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts)

    results = {signature[1:]: signature[0] for signature in signatures}
    typers = {
        1: lambda a: results.get((a,)),
        2: lambda a, b: results.get((a, b)),
        3: lambda a, b, c: results.get((a, b, c)),
    }
    for function in functions:
        type_callable(function)(lambda context: typers[len(signatures[0]) - 1])
        for arguments in results:
            lower_builtin(function, *arguments)(lower)


def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    products = [builder.fmul(x, y, flags=_FUSE) for x in a for y in b]
    if len(products) < 4:
        return products
    return [builder.fsub(products[0], products[3], flags=_FUSE), builder.fadd(*products[1:3], flags=_FUSE)]


def _partwise(name: str) -> Callable[..., list[Any]]:
    return lambda builder, a, b: [getattr(builder, name)(*pair, flags=_FUSE) for pair in zip(a, b, strict=True)]


def _choose(comparison: str) -> Callable[..., list[Any]]:
    return lambda builder, a, b: [builder.select(builder.fcmp_ordered(comparison, *a, *b), *a, *b)]


def _square_root(builder: Any, a: list[Any]) -> list[Any]:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    return [builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f64"), a)]


def _only_compiled(name: str) -> Callable[..., Any]:
    def function(*arguments: Any) -> Any:
        raise TypeError(f"{name} can only be called from a kernel")

    function.__name__ = function.__qualname__ = name
    return function


fill = _only_compiled("fill")  # fill(x): a float in every lane
pair = _only_compiled("pair")  # pair(real, imag): complex lanes
conj = _only_compiled("conj")
sqrt = _only_compiled("sqrt")
maximum = _only_compiled("maximum")
minimum = _only_compiled("minimum")
if_positive = _only_compiled("if_positive")  # if_positive(test, then, otherwise), lane by lane

_FLOAT = types.float64
_EITHER = (_REAL, _FLOAT)
_REALS = [(_REAL, _REAL, _REAL), (_REAL, _REAL, _FLOAT), (_REAL, _FLOAT, _REAL)]
_SUMS = [*_REALS, (_COMPLEX, _COMPLEX, _COMPLEX)]
_SCALINGS = [(_COMPLEX, _COMPLEX, x) for x in _EITHER] + [(_COMPLEX, x, _COMPLEX) for x in _EITHER]

_define([operator.add, operator.iadd], _SUMS, _partwise("fadd"))
_define([operator.sub, operator.isub], _SUMS, _partwise("fsub"))
_define([operator.mul, operator.imul], _SUMS + _SCALINGS, _multiply)
_define([operator.truediv], _REALS, _partwise("fdiv"))
_define([operator.neg], [(_REAL, _REAL), (_COMPLEX, _COMPLEX)], lambda builder, a: [*map(builder.fneg, a)])
_define([fill], [(_REAL, _FLOAT)], lambda builder, a: a)
_define([pair], [(_COMPLEX, x, y) for x in _EITHER for y in _EITHER], lambda builder, a, b: a + b)
_define([conj], [(_COMPLEX, _COMPLEX)], lambda builder, a: [a[0], builder.fneg(a[1])])
_define([sqrt], [(_REAL, _REAL)], _square_root)
_define([maximum], _REALS, _choose(">"))
_define([minimum], _REALS, _choose("<"))
_define(
    [if_positive],
    [(_REAL, _REAL, x, y) for x in _EITHER for y in _EITHER],
    lambda builder, test, a, b: [builder.select(builder.fcmp_ordered(">", *test, _VECTOR(None)), *a, *b)],
)


@intrinsic
def get_lane(typing: Any, lanes: Any, lane: Any) -> Any:
    return _FLOAT(_REAL, types.intp), lambda context, builder, _, values: builder.extract_element(*values)


@intrinsic
def with_lane(typing: Any, lanes: Any, lane: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.insert_element(values[0], values[2], values[1])

    return _REAL(_REAL, types.intp, _FLOAT), lower


@intrinsic
def largest(typing: Any, lanes: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [_VECTOR])
        name = f"llvm.vector.reduce.fmax.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return _FLOAT(_REAL), lower


def _viewer(dtype: Any, itemsize: int) -> Any:
    """An intrinsic that views an array's memory, from its first 64-byte boundary, with a new type and shape."""

    def view(typing: Any, array: Any, shape: Any) -> Any:
        result = types.Array(dtype, len(shape), "C")

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            source = context.make_array(array)(context, builder, values[0])
            target = context.make_array(result)(context, builder)
            size = cgutils.intp_t
            address = builder.and_(builder.add(builder.ptrtoint(source.data, size), size(63)), size(-64))
            lengths, strides = cgutils.unpack_tuple(builder, values[1]), [size(itemsize)]
            for length in lengths[:0:-1]:
                strides.insert(0, builder.mul(strides[0], length))
            data = builder.inttoptr(address, target.data.type)
            populate_array(target, data, lengths, strides, size(itemsize), source.meminfo)
            if context.enable_nrt:
                context.nrt.incref(builder, array, values[0])
            return target._getvalue()

        return result(array, types.UniTuple(types.intp, len(shape))), lower

    return intrinsic(view)


_as_real, _as_complex = _viewer(_REAL, 8 * WIDTH), _viewer(_COMPLEX, 16 * WIDTH)
as_floats = _viewer(_FLOAT, 8)  # as_floats(lanes, shape): the same memory, one number at a time


@allocating
def _buffer(vectors: int) -> np.ndarray:
    return np.zeros((vectors + 1) * WIDTH)


@allocating
def real_lanes(blocks: int, rows: int, columns: int) -> Lanes:
    """A zeroed array of real lanes, aligned for SIMD loads."""
    return _as_real(_buffer(blocks * rows * columns), (blocks, rows, columns))


@allocating
def complex_lanes(blocks: int, rows: int, columns: int) -> Lanes:
    """A zeroed array of complex lanes, aligned for SIMD loads."""
    return _as_complex(_buffer(2 * blocks * rows * columns), (blocks, rows, columns))
