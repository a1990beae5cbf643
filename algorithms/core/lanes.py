"""The numba type of `LANES` pixels held in vector registers, and its operators.

Kernels written on these values are vectorised by construction, whichever numba compiles them.
A lane never sees its fellows, so a pixel's result does not depend on the batch it falls in.
"""

from __future__ import annotations

import operator
from typing import Any, Callable

import numba
from llvmlite import binding, ir
from numba.core import types
from numba.extending import lower_builtin, models, register_model, type_callable


def _register_width() -> int:
    features = numba.config.CPU_FEATURES
    if features is None:
        try:
            features = binding.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    return 16 if "+avx512f" in features else 8


LANES = _register_width()
VECTOR = ir.VectorType(ir.FloatType(), LANES)
INDICES = ir.VectorType(ir.IntType(32), LANES)
_LAYOUTS = {
    "real": VECTOR,
    "complex": ir.LiteralStructType([VECTOR, VECTOR]),
    "mask": ir.VectorType(ir.IntType(1), LANES),
}


class Lanes(types.Type):
    """One float32, complex64 or truth value for each pixel of a batch."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        super().__init__(name=f"Lanes({kind})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, _LAYOUTS[lanes.kind])


REAL, COMPLEX, MASK = Lanes("real"), Lanes("complex"), Lanes("mask")


def common_type(*operands: Any) -> Lanes:
    """The lanes that can hold every one of these lane or scalar types."""
    is_complex = any(each == COMPLEX or isinstance(each, types.Complex) for each in operands)
    return COMPLEX if is_complex else REAL


def split(context: Any, builder: Any, value: Any, kind: Any) -> list[Any]:
    """The real vector of a value, then its imaginary one if it has one. Scalars are repeated."""
    if kind == REAL:
        return [value]
    if kind == COMPLEX:
        return [builder.extract_value(value, part) for part in (0, 1)]
    if isinstance(kind, types.Complex):
        value = context.cast(builder, value, kind, types.complex64)
        scalars = [builder.extract_value(value, part) for part in (0, 1)]
    else:
        scalars = [context.cast(builder, value, kind, types.float32)]
    firsts = [builder.insert_element(VECTOR(None), each, ir.IntType(32)(0)) for each in scalars]
    return [builder.shuffle_vector(first, first, INDICES(None)) for first in firsts]


def join(builder: Any, parts: list[Any]) -> Any:
    """The inverse of `split`."""
    if len(parts) == 1:
        return parts[0]
    pair = builder.insert_value(_LAYOUTS["complex"](None), parts[0], 0)
    return builder.insert_value(pair, parts[1], 1)


def _add(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.fadd(x, y) for x, y in zip(a, b)] + a[len(b) :] + b[len(a) :]


def negate(builder: Any, a: list[Any]) -> list[Any]:
    return [builder.fsub(VECTOR([-0.0] * LANES), x) for x in a]


def _subtract(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return _add(builder, a, negate(builder, b))


def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    products = [builder.fmul(x, y) for x in a for y in b]
    if len(products) < 4:
        return products
    return [builder.fsub(products[0], products[3]), builder.fadd(products[1], products[2])]


def _divide(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    if len(b) == 2:
        a = _multiply(builder, a, b[:1] + negate(builder, b[1:]))
        b = [builder.fadd(builder.fmul(b[0], b[0]), builder.fmul(b[1], b[1]))]
    return [builder.fdiv(x, b[0]) for x in a]


def _comparison(symbol: str) -> Callable[..., list[Any]]:
    return lambda builder, a, b: [builder.fcmp_ordered(symbol, a[0], b[0])]


def _define_binary(function: Any, emit: Callable[..., list[Any]], result: Any = None) -> None:
    def typer(a: Any, b: Any) -> Any:
        numeric = all(each in (REAL, COMPLEX) or isinstance(each, types.Number) for each in (a, b))
        if numeric and (isinstance(a, Lanes) or isinstance(b, Lanes)):
            return result or common_type(a, b)
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [split(context, builder, *each) for each in zip(values, signature.args)]
        return join(builder, emit(builder, *operands))

    type_callable(function)(lambda context: typer)
    for operands in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(function, *operands)(lower)


for _name, _emit in (("add", _add), ("sub", _subtract), ("mul", _multiply), ("truediv", _divide)):
    _define_binary(getattr(operator, _name), _emit)
    _define_binary(getattr(operator, "i" + _name), _emit)
for _name, _symbol in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">=")):
    _define_binary(getattr(operator, _name), _comparison(_symbol), MASK)


@type_callable(operator.neg)
def _type_negation(context: Any) -> Any:
    return lambda value: value if value in (REAL, COMPLEX) else None


@lower_builtin(operator.neg, Lanes)
def _lower_negation(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return join(builder, negate(builder, split(context, builder, values[0], signature.args[0])))
