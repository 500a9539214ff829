"""SIMD numbers for numba: one value holds `LANES` real or complex doubles.

Kernels use them like scalars and so work on `LANES` candidate sets at once. Loops over antennas
and interferers have sizes known only at run time, which defeats the auto-vectoriser; explicit
vectors give one compiled kernel that is fast for every B and Nt. LLVM maps them to whatever
registers the processor has.

Supported: `+ - *` among lanes and scalars, `/` and `>` on reals, `&` on masks, and the
functions below. Lanes never affect each other, except through `any_lane`.
"""

import math
import operator
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ..arrays import Floats

LANES = 16
Lanes: TypeAlias = Any  # It exists in compiled code only.

_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_PAIR = ir.LiteralStructType([_VECTOR, _VECTOR])
_FUSE = ("contract",)  # fused multiply-add, and none of fast-math's other liberties


def aligned_zeros(*shape: int) -> Floats:
    """(…, LANES), starting on a cache line."""
    spare = np.zeros(math.prod(shape) * LANES + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][: len(spare) - 8].reshape(*shape, LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    """The numba type of real lanes, complex lanes or a mask."""


_REAL, _COMPLEX, _MASK = (_LanesType(f"{kind}_lanes") for kind in ("real", "complex", "mask"))
_LAYOUT = {_REAL: _VECTOR, _COMPLEX: _PAIR, _MASK: ir.VectorType(ir.IntType(1), LANES)}
register_model(_LanesType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _LAYOUT[kind])
)


def _is_complex(kind: Any) -> bool:
    return kind in (_COMPLEX, types.complex128)


def _parts(builder: Any, kind: Any, value: Any) -> list[Any]:
    """Split into [real] or [real, imaginary] vectors, repeating a scalar in every lane."""
    parts = [builder.extract_value(value, i) for i in (0, 1)] if _is_complex(kind) else [value]
    if isinstance(kind, _LanesType):
        return parts
    blank = ir.Constant(_VECTOR, ir.Undefined)
    first = ir.Constant(ir.VectorType(_INDEX, LANES), None)
    return [
        builder.shuffle_vector(builder.insert_element(blank, part, _INDEX(0)), blank, first)
        for part in parts
    ]


def _join(builder: Any, parts: list[Any]) -> Any:
    if len(parts) == 1:
        return parts[0]
    return builder.insert_value(builder.insert_value(_PAIR(ir.Undefined), parts[0], 0), parts[1], 1)


def _lowering(build: Callable[..., list[Any]]) -> Callable[..., Any]:
    """Turn a function on vector parts into a numba code generator."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = (_parts(builder, *pair) for pair in zip(signature.args, values, strict=True))
        return _join(builder, build(builder, *operands))

    return generate


def _add(builder: Any, a: Any, b: Any) -> list[Any]:
    return [builder.fadd(x, y, flags=_FUSE) for x, y in zip(a, b, strict=True)]


def _subtract(builder: Any, a: Any, b: Any) -> list[Any]:
    return [builder.fsub(x, y, flags=_FUSE) for x, y in zip(a, b, strict=True)]


def _multiply(builder: Any, a: Any, b: Any) -> list[Any]:
    terms = [builder.fmul(x, y, flags=_FUSE) for x in a for y in b]
    if len(terms) < 4:
        return terms
    rr, ri, ir_, ii = terms
    return [builder.fsub(rr, ii, flags=_FUSE), builder.fadd(ri, ir_, flags=_FUSE)]


def _register(symbol: Any, build: Callable[..., list[Any]], result: Any = None) -> None:
    def infer(a: Any, b: Any) -> Any:
        if not isinstance(a, _LanesType) and not isinstance(b, _LanesType):
            return None
        return result or (_COMPLEX if _is_complex(a) or _is_complex(b) else _REAL)

    type_callable(symbol)(lambda context: infer)
    for pair in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(symbol, *pair)(_lowering(build))


_register(operator.add, _add)
_register(operator.iadd, _add)
_register(operator.sub, _subtract)
_register(operator.mul, _multiply)
_register(operator.imul, _multiply)
_register(operator.truediv, lambda builder, a, b: [builder.fdiv(a[0], b[0])])
_register(operator.gt, lambda builder, a, b: [builder.fcmp_ordered(">", a[0], b[0])], _MASK)
_register(operator.and_, lambda builder, a, b: [builder.and_(a[0], b[0])], _MASK)


def _compiled_only(typer: Callable[..., Any]) -> Callable[..., Lanes]:
    return intrinsic(typer)  # type: ignore[no-any-return]


@_compiled_only
def spread(context: Any, scalar: Any) -> Any:
    """Repeat a float or complex scalar in every lane."""
    return (_COMPLEX if _is_complex(scalar) else _REAL)(scalar), _lowering(lambda builder, a: a)


@_compiled_only
def conj(context: Any, value: Any) -> Any:
    """Complex conjugate."""
    return _COMPLEX(value), _lowering(lambda builder, a: [a[0], builder.fneg(a[1])])


@_compiled_only
def real(context: Any, value: Any) -> Any:
    """Real part."""
    return _REAL(value), _lowering(lambda builder, a: a[:1])


@_compiled_only
def imag(context: Any, value: Any) -> Any:
    """Imaginary part."""
    return _REAL(value), _lowering(lambda builder, a: a[1:])


@_compiled_only
def join(context: Any, real_part: Any, imaginary_part: Any) -> Any:
    """Complex lanes from their two parts."""
    return _COMPLEX(real_part, imaginary_part), _lowering(lambda builder, a, b: a + b)


@_compiled_only
def multiply_add(context: Any, a: Any, b: Any, total: Any) -> Any:
    """total + a·b for complex values, in an order that fuses into four instructions."""

    def build(builder: Any, x: Any, y: Any, start: Any) -> list[Any]:
        partial = _add(builder, start, _multiply(builder, x, y[:1]))
        return _add(builder, partial, _multiply(builder, [builder.fneg(x[1]), x[0]], y[1:]))

    return _COMPLEX(a, b, total), _lowering(build)


@_compiled_only
def abs2(context: Any, value: Any) -> Any:
    """|value|² of complex lanes."""

    def build(builder: Any, a: Any) -> list[Any]:
        return _add(builder, *(_multiply(builder, [part], [part]) for part in a))

    return _REAL(value), _lowering(build)


def _llvm_function(name: str) -> Callable[..., Any]:
    def build(builder: Any, a: Any) -> list[Any]:
        signature = ir.FunctionType(_VECTOR, [_VECTOR])
        function = builder.module.declare_intrinsic(f"llvm.{name}.v{LANES}f64", (), signature)
        return [builder.call(function, a)]

    return _lowering(build)


@_compiled_only
def sqrt(context: Any, value: Any) -> Any:
    """Square root of real lanes."""
    return _REAL(value), _llvm_function("sqrt")


@_compiled_only
def floor(context: Any, value: Any) -> Any:
    """Real lanes, rounded down."""
    return _REAL(value), _llvm_function("floor")


@_compiled_only
def lane_numbers(context: Any) -> Any:
    """0, 1, … LANES − 1."""
    return _REAL(), lambda *_: ir.Constant(_VECTOR, [float(lane) for lane in range(LANES)])


@_compiled_only
def where(context: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Lane by lane, `chosen if mask else otherwise`. A NaN that is not chosen does no harm."""

    def build(builder: Any, flags: Any, a: Any, b: Any) -> list[Any]:
        return [builder.select(flags[0], x, y) for x, y in zip(a, b, strict=True)]

    return (_COMPLEX if _is_complex(chosen) else _REAL)(mask, chosen, otherwise), _lowering(build)


@_compiled_only
def any_lane(context: Any, mask: Any) -> Any:
    """Whether the mask holds in at least one lane."""

    def build(builder: Any, flags: Any) -> list[Any]:
        bits = builder.bitcast(flags[0], ir.IntType(LANES))
        return [builder.icmp_unsigned("!=", bits, bits.type(0))]

    return types.boolean(mask), _lowering(build)


def _addresses(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Pointers to the vector parts at `array[index]`."""
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, values[0])
    start = builder.bitcast(array.data, _VECTOR.as_pointer())
    if kind.ndim == 2:
        return [builder.gep(start, [values[1]])]
    row, column = (builder.extract_value(values[1], place) for place in (0, 1))
    entry = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), column)
    real = builder.gep(start, [builder.add(entry, entry)])
    return [real, builder.gep(real, [entry.type(1)])]


def _index_type(array: Any) -> Any:
    return types.intp if array.ndim == 2 else types.UniTuple(types.intp, 2)


@_compiled_only
def load(context: Any, array: Any, index: Any) -> Any:
    """Real lanes at i of an array (n, LANES), or complex ones at (i, j) of (n, m, 2, LANES)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _addresses(context, builder, signature, values)
        return _join(builder, [builder.load(pointer, align=8) for pointer in pointers])

    return (_REAL if array.ndim == 2 else _COMPLEX)(array, _index_type(array)), generate


@_compiled_only
def store(context: Any, array: Any, index: Any, value: Any) -> Any:
    """Write what `load` reads."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _addresses(context, builder, signature, values)
        for part, pointer in zip(_parts(builder, value, values[2]), pointers, strict=True):
            builder.store(part, pointer, align=8)
        return context.get_dummy_value()

    return types.void(array, _index_type(array), value), generate


@_compiled_only
def store_offsets(context: Any, offsets: Any, value: Any) -> Any:
    """Write whole-numbered real lanes to an int64 array (LANES,), for `gather` and `scatter`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        integers = builder.fptosi(values[1], ir.VectorType(ir.IntType(64), LANES))
        start = context.make_array(offsets)(context, builder, values[0]).data
        builder.store(integers, builder.bitcast(start, integers.type.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.void(offsets, value), generate


def _scattered_addresses(context: Any, builder: Any, signature: Any, values: Any) -> Iterator[Any]:
    """Pointers to `array.flat[offsets[lane] + shift]`, for a C-contiguous array."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    offsets = context.make_array(signature.args[1])(context, builder, values[1])
    start = builder.gep(array.data, [values[2]])
    for lane in range(LANES):
        yield builder.gep(start, [builder.load(builder.gep(offsets.data, [_INDEX(lane)]))])


@_compiled_only
def gather(context: Any, array: Any, offsets: Any, shift: Any) -> Any:
    """Read `array.flat[offsets + shift]`, for a float64 or complex128 array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [ir.Constant(_VECTOR, ir.Undefined)] * (2 if _is_complex(array.dtype) else 1)
        for lane, pointer in enumerate(_scattered_addresses(context, builder, signature, values)):
            doubles = builder.bitcast(pointer, _VECTOR.element.as_pointer())
            for i, part in enumerate(parts):
                entry = builder.load(builder.gep(doubles, [_INDEX(i)]))
                parts[i] = builder.insert_element(part, entry, _INDEX(lane))
        return _join(builder, parts)

    return (_COMPLEX if _is_complex(array.dtype) else _REAL)(array, offsets, types.intp), generate


@_compiled_only
def scatter(context: Any, array: Any, offsets: Any, shift: Any, value: Any) -> Any:
    """Write real lanes to `array.flat[offsets + shift]`, for a float32 or float64 array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[3]
        if array.dtype == types.float32:
            vector = builder.fptrunc(vector, ir.VectorType(ir.FloatType(), LANES))
        for lane, pointer in enumerate(_scattered_addresses(context, builder, signature, values)):
            builder.store(builder.extract_element(vector, _INDEX(lane)), pointer)
        return context.get_dummy_value()

    return types.void(array, offsets, types.intp, value), generate
