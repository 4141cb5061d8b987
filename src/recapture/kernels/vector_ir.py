"""LLVM instructions for arithmetic on vectors of doubles. `lanes` offers them to kernels."""

import math
from typing import Any

from llvmlite import ir
from numba.core import cgutils

DOUBLE, BIT, INT32, INT64 = ir.DoubleType(), ir.IntType(1), ir.IntType(32), ir.IntType(64)
_FUSE = ("contract",)  # allows fused multiply-add, and no other liberty
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10


class Emitter:
    """Writes instructions on vectors of one width. Python floats stand for constant vectors."""

    def __init__(self, builder: Any, width: int) -> None:
        self.builder = builder
        self.width = width
        self.type = ir.VectorType(DOUBLE, width)
        self.bits = ir.VectorType(INT64, width)

    def vector(self, value: Any) -> Any:
        if isinstance(value, float):
            value = DOUBLE(value)
        if isinstance(value.type, ir.VectorType):
            return value
        return self._splat(value)

    def _splat(self, scalar: Any) -> Any:
        empty = ir.Constant(ir.VectorType(scalar.type, 1), ir.Undefined)
        return self.shuffle(self.builder.insert_element(empty, scalar, INT32(0)), [0] * self.width)

    def _integer(self, value: int) -> Any:
        return self._splat(INT64(value))

    def shuffle(self, value: Any, lanes: list[int]) -> Any:
        kind = ir.VectorType(INT32, len(lanes))
        order = ir.Constant(kind, [INT32(lane) for lane in lanes] if any(lanes) else None)
        return self.builder.shuffle_vector(value, ir.Constant(value.type, ir.Undefined), order)

    def add(self, a: Any, b: Any) -> Any:
        return self.builder.fadd(self.vector(a), self.vector(b), flags=_FUSE)

    def sub(self, a: Any, b: Any) -> Any:
        return self.builder.fsub(self.vector(a), self.vector(b), flags=_FUSE)

    def mul(self, a: Any, b: Any) -> Any:
        return self.builder.fmul(self.vector(a), self.vector(b), flags=_FUSE)

    def truediv(self, a: Any, b: Any) -> Any:
        return self.builder.fdiv(self.vector(a), self.vector(b))

    def neg(self, a: Any) -> Any:
        return self.builder.fneg(a)

    def if_less(self, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        less = self.builder.fcmp_ordered("<", self.vector(a), self.vector(b))
        return self.builder.select(less, self.vector(then), self.vector(otherwise))

    def where_at_most(self, a: Any, b: Any) -> Any:
        is_so = self.builder.fcmp_ordered("<=", self.vector(a), self.vector(b))
        return self.builder.bitcast(is_so, INT64)

    def where_has(self, sets: Any, member: Any) -> Any:
        raised = self.builder.shl(sets, self._splat(self.builder.sub(INT64(63), member)))
        return self.builder.bitcast(self.builder.icmp_signed("<", raised, self._integer(0)), INT64)

    def joined(self, parts: list[Any]) -> Any:
        while len(parts) > 1:
            size = 2 * parts[0].type.count
            order = ir.Constant(ir.VectorType(INT32, size), [INT32(j) for j in range(size)])
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [self.builder.shuffle_vector(low, high, order) for low, high in pairs]
        return parts[0]

    def maximum(self, a: Any, b: Any) -> Any:
        a, b = self.vector(a), self.vector(b)
        return self.if_less(b, a, a, b)

    def minimum(self, a: Any, b: Any) -> Any:
        a, b = self.vector(a), self.vector(b)
        return self.if_less(a, b, a, b)

    def sqrt(self, x: Any) -> Any:
        kind, name = ir.FunctionType(self.type, [self.type]), f"llvm.sqrt.v{self.width}f64"
        return self.builder.call(
            cgutils.get_or_insert_function(self.builder.module, kind, name), [x]
        )

    def _polynomial(self, x: Any, coefficients: list[float]) -> Any:
        result: Any = coefficients[-1]
        for coefficient in coefficients[-2::-1]:
            result = self.add(self.mul(result, x), coefficient)
        return result

    def exp(self, x: Any) -> Any:
        """2^n exp(r), with |r| <= ln(2) / 2 and a Taylor series."""
        builder = self.builder
        clipped = self.minimum(self.maximum(x, -700.0), 700.0)
        shifted = self.add(self.mul(clipped, 1 / math.log(2)), _ROUNDER)
        n = self.sub(shifted, _ROUNDER)
        r = self.sub(self.sub(clipped, self.mul(n, _LN2_HIGH)), self.mul(n, _LN2_LOW))
        series = self._polynomial(r, [1 / math.factorial(j) for j in range(12)])
        power = builder.shl(builder.bitcast(shifted, self.bits), self._integer(52))
        scaled = builder.bitcast(builder.add(builder.bitcast(series, self.bits), power), self.type)
        return self.if_less(x, -700.0, 0.0, scaled)

    def log(self, x: Any) -> Any:
        """n ln(2) + log(m), with m within sqrt(2) of 1 and the series of atanh."""
        builder = self.builder
        bits = builder.bitcast(x, self.bits)
        one_over_root_half = self._integer(0x3FF0000000000000 - 0x3FE6A09E667F3BCD)
        biased = builder.lshr(builder.add(bits, one_over_root_half), self._integer(52))
        power = builder.shl(builder.sub(biased, self._integer(1023)), self._integer(52))
        m = builder.bitcast(builder.sub(bits, power), self.type)
        as_double = builder.bitcast(builder.or_(biased, self._integer(0x433 << 52)), self.type)
        n = self.sub(as_double, 2.0**52 + 1023)
        s = self.truediv(self.sub(m, 1.0), self.add(m, 1.0))
        series = self._polynomial(self.mul(s, s), [2 / (2 * j + 1) for j in range(9)])
        return self.add(self.mul(n, math.log(2)), self.mul(s, series))

    def _halve(self, value: Any, operation: str, width: int) -> Any:
        while (half := value.type.count // 2) >= width:
            low, high = (self.shuffle(value, list(range(at, at + half))) for at in (0, half))
            value = getattr(Emitter(self.builder, half), operation)(low, high)
        return value

    def _reduce(self, value: Any, operation: str) -> Any:
        return self.builder.extract_element(self._halve(value, operation, 1), INT32(0))

    def fold(self, value: Any) -> Any:
        return self._halve(value, "add", math.isqrt(self.width))

    def total(self, value: Any) -> Any:
        return self._reduce(value, "add")

    def largest(self, value: Any) -> Any:
        return self._reduce(value, "maximum")
