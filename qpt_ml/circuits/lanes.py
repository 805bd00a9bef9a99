"""A Numba type for one amplitude of many states, held in vector registers.

LLVM's automatic vectoriser gives up on in-place gates, since it cannot rule out aliasing. These
few operations state the vectors outright; LLVM splits them for a CPU with narrower registers.
They work on *rows*: a C-ordered real array of shape (amplitudes, 2, lanes), real parts first.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, register_model

BYTES = 64 if "+avx512f" in (config.CPU_FEATURES or get_host_cpu_features()) else 32
"""The size of one vector. A wider one than the CPU's would spill out of the registers."""


class _Lanes(types.Type):
    def __init__(self, real: Any) -> None:
        self.real = real
        super().__init__(f"Lanes({real})")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        element = manager.lookup(kind.real).get_value_type()
        vector = ir.VectorType(element, 8 * BYTES // kind.real.bitwidth)
        super().__init__(manager, kind, ir.LiteralStructType([vector, vector]))


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Where the real and imaginary parts of ``rows[index]`` lie."""
    array = signature.args[0]
    vector = context.get_value_type(_Lanes(array.dtype)).elements[0]
    start = builder.bitcast(
        context.make_array(array)(context, builder, arguments[0]).data, vector.as_pointer()
    )
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    real = builder.gep(start, [builder.add(index, index)])
    return [real, builder.gep(real, [index.type(1)])]


def _parts(builder: Any, value: Any, vector: Any) -> list[Any]:
    """The real and imaginary vectors of lanes, or of one complex number put in every lane."""
    parts = [builder.extract_value(value, k) for k in range(2)]
    if parts[0].type == vector:
        return parts
    word = ir.IntType(32)
    first = ir.Constant(ir.VectorType(word, vector.count), None)
    placed = [builder.insert_element(vector(ir.Undefined), part, word(0)) for part in parts]
    return [builder.shuffle_vector(part, part, first) for part in placed]


@intrinsic
def load(typing: Any, rows: Any, index: Any) -> Any:
    """``rows[index]``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _addresses(context, builder, signature, arguments)
        return cgutils.make_anonymous_struct(builder, [builder.load(a, align=4) for a in addresses])

    return _Lanes(rows.dtype)(rows, index), emit


@intrinsic
def store(typing: Any, rows: Any, index: Any, value: Any) -> Any:
    """``rows[index] = value``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for k, address in enumerate(_addresses(context, builder, signature, arguments)):
            builder.store(builder.extract_value(arguments[2], k), address, align=4)
        return context.get_dummy_value()

    return types.void(rows, index, value), emit


@intrinsic
def zero(typing: Any, rows: Any) -> Any:
    """Zeros in the precision of ``rows``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.get_constant_null(signature.return_type)

    return _Lanes(rows.dtype)(rows), emit


@intrinsic
def conjugate(typing: Any, value: Any) -> Any:
    """The complex conjugate."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        negated = builder.fneg(builder.extract_value(arguments[0], 1))
        return builder.insert_value(arguments[0], negated, 1)

    return value(value), emit


@intrinsic
def add_product(typing: Any, total: Any, left: Any, right: Any) -> Any:
    """``total + left * right``, where ``left`` may be one complex number of that precision."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0].type.elements[0]
        (real, imaginary), (a, b), (c, d) = (_parts(builder, x, vector) for x in arguments)
        fused = ("contract",)
        for x, y in ((a, c), (builder.fneg(b), d)):
            real = builder.fadd(real, builder.fmul(x, y, flags=fused), flags=fused)
        for x, y in ((a, d), (b, c)):
            imaginary = builder.fadd(imaginary, builder.fmul(x, y, flags=fused), flags=fused)
        return cgutils.make_anonymous_struct(builder, [real, imaginary])

    return total(total, left, right), emit
