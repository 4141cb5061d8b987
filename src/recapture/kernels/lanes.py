"""Vectors of doubles as values inside Numba kernels: 8 (a side of a tile), 32 or 64 (a whole tile).

Numba vectorises a loop only when it can, and never one that calls exp or log. These values are
vector instructions by construction; LLVM splits them to fit the machine's registers. They support
+, -, * and / with each other and with numbers, and the functions below. Outside a kernel, those
that work lane by lane take NumPy arrays, so that one formula can serve both.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from recapture.kernels.vector_ir import BIT, DOUBLE, INT64, Emitter

SIDE = 8
TILE = SIDE * SIDE
HALF = TILE // 2


class Lanes(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Lanes{width}")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(DOUBLE, lanes.width))


def _builtin(
    name: str,
    result: Callable[..., Any],
    lower: Callable[..., Any],
    plain: Callable[..., Any] | None = None,
) -> Any:
    """A function for kernels, of type `result(*argument types)`, that `lower` writes in place."""

    def function(*arguments: Any) -> Any:
        if plain is None:
            raise TypeError(f"lanes.{name} works only inside a kernel")
        return plain(*arguments)

    function.__name__ = name
    type_callable(function)(lambda context: result)
    lower_builtin(function, types.VarArg(types.Any))(lower)
    return function


def _doubles(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    return [
        value if isinstance(kind, Lanes) else context.cast(builder, value, kind, types.float64)
        for kind, value in zip(signature.args, values, strict=True)
    ]


def _common(*kinds: Any) -> Lanes | None:
    vectors = {kind for kind in kinds if not isinstance(kind, types.Number)}
    only = vectors.pop() if len(vectors) == 1 else None
    return only if isinstance(only, Lanes) else None


def _emit(name: str) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        width = next(kind.width for kind in signature.args if isinstance(kind, Lanes))
        return getattr(Emitter(builder, width), name)(
            *_doubles(context, builder, signature, values)
        )

    return lower


def _shuffle(order: list[int]) -> Callable[..., Any]:
    return lambda context, builder, _, values: Emitter(builder, TILE).shuffle(values[0], order)


def _fill(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return Emitter(builder, TILE).vector(*_doubles(context, builder, signature, values))


def _steps(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    emit = Emitter(builder, signature.return_type.width)
    start, step = _doubles(context, builder, signature, values)
    numbers = ir.Constant(emit.type, [DOUBLE(j) for j in range(emit.width)])
    return emit.add(start, emit.mul(step, numbers))


def _address(context: Any, builder: Any, signature: Any, values: Any, width: int) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    row = context.cast(builder, values[1], signature.args[1], types.int64)
    first = builder.gep(data, [builder.mul(row, INT64(SIDE if width == HALF else width))])
    return builder.bitcast(first, ir.VectorType(DOUBLE, width).as_pointer())


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = _address(context, builder, signature, values, signature.return_type.width)
    return builder.load(address, align=8)


def _load_down(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Number by number, since a load that broadcasts is cheaper than a shuffle."""
    first = builder.bitcast(
        _address(context, builder, signature, values, SIDE), DOUBLE.as_pointer()
    )
    emit = Emitter(builder, SIDE)
    return emit.joined(
        [emit.vector(builder.load(builder.gep(first, [INT64(j)]))) for j in range(SIDE)]
    )


def _where_has(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    emit = Emitter(builder, TILE)
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    sets = builder.load(builder.bitcast(data, emit.bits.as_pointer()), align=8)
    return emit.where_has(sets, values[1])


def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = _address(context, builder, signature, values, signature.args[2].width)
    builder.store(values[2], address, align=8)
    return context.get_dummy_value()


def _but_lowest(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Numba's own subtraction must not overflow, which it would for the set of 63 alone."""
    return builder.and_(values[0], builder.sub(values[0], INT64(1)))


def _align_stack(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.function.attributes.alignstack = 8 * SIDE
    return context.get_dummy_value()


def _holds_tiles(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


def _register_operators() -> None:
    for name in ("add", "sub", "mul", "truediv"):
        for function in (getattr(operator, name), getattr(operator, f"i{name}")):
            type_callable(function)(lambda context: lambda a, b: _common(a, b))
            for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
                lower_builtin(function, *kinds)(_emit(name))
    type_callable(operator.neg)(lambda context: lambda a: _common(a))
    lower_builtin(operator.neg, Lanes)(_emit("neg"))


_register_operators()
_SIDE, _HALF, _TILE = Lanes(SIDE), Lanes(HALF), Lanes(TILE)

# Lane by lane. exp is 0 below -700 and stops growing at 700; log needs x above 1e-307.
# Both are good to 1e-14, relative.
exp = _builtin("exp", lambda x: _common(x), _emit("exp"), np.exp)
log = _builtin("log", lambda x: _common(x), _emit("log"), np.log)
sqrt = _builtin("sqrt", lambda x: _common(x), _emit("sqrt"), np.sqrt)
maximum = _builtin("maximum", lambda a, b: _common(a, b), _emit("maximum"), np.maximum)
minimum = _builtin("minimum", lambda a, b: _common(a, b), _emit("minimum"), np.minimum)
if_less = _builtin(
    "if_less",
    lambda a, b, then, other: _common(a, b, then, other),
    _emit("if_less"),
    lambda a, b, then, other: np.where(a < b, then, other),
)

# Over all lanes, to a number.
total = _builtin("total", lambda x: _common(x) and types.float64, _emit("total"))
largest = _builtin(
    "largest",
    lambda x: _common(x) and types.float64,
    _emit("largest"),
    lambda x: np.max(x, initial=-np.inf),
)

# Lane 8 i + j of a tile is row i, column j. `across` gives every row the 8 values of a side, and
# `down` gives them to every column. `fold` sums each column.
fill = _builtin("fill", lambda value: _TILE, _fill)
fold = _builtin("fold", lambda x: _SIDE if x == _TILE else None, _emit("fold"))
steps = _builtin("steps", lambda start, step: _SIDE, _steps)
half_steps = _builtin("half_steps", lambda start, step: _HALF, _steps)
across = _builtin(
    "across", lambda x: _TILE if x == _SIDE else None, _shuffle([j % SIDE for j in range(TILE)])
)
down = _builtin(
    "down", lambda y: _TILE if y == _SIDE else None, _shuffle([j // SIDE for j in range(TILE)])
)

# Tile (or side) number `row` of a contiguous array, whatever its shape. Bounds are not checked.
# A half starts at side number `row`.
load = _builtin("load", lambda array, row: _TILE if _holds_tiles(array) else None, _load)
load_side = _builtin("load_side", lambda array, row: _SIDE if _holds_tiles(array) else None, _load)
load_half = _builtin("load_half", lambda array, row: _HALF if _holds_tiles(array) else None, _load)
load_down = _builtin(
    "load_down", lambda array, row: _TILE if _holds_tiles(array) else None, _load_down
)
store = _builtin(
    "store",
    lambda array, row, value: types.void if _holds_tiles(array) and _common(value) else None,
    _store,
)

# For a routine that uses more vectors than there are registers: those that it sets aside would
# otherwise straddle cache lines.
align_stack = _builtin("align_stack", lambda: types.void, _align_stack)

# A set of numbers below 64 is the bits of an integer. `where_at_most` gives the lanes in which
# a <= b, and `where_has` those of an array of 64 sets that have a member.
where_at_most = _builtin(
    "where_at_most",
    lambda a, b: types.int64 if _common(a, b) == _TILE else None,
    _emit("where_at_most"),
)
where_has = _builtin("where_has", lambda sets, member: types.int64, _where_has)
but_lowest = _builtin("but_lowest", lambda bits: types.int64, _but_lowest)
count = _builtin("count", lambda bits: types.int64, lambda _, builder, __, v: builder.ctpop(v[0]))
lowest = _builtin(
    "lowest", lambda bits: types.int64, lambda _, builder, __, v: builder.cttz(v[0], BIT(0))
)
