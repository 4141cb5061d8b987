"""Move `lanes` of consecutive animals in and out of flat arrays. Bounds are not checked."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from recapture.kernels.lanes import Lanes
from recapture.kernels.vector_ir import DOUBLE

WIDTH = 16
_STRIP = Lanes(WIDTH)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(
        builder.gep(data, [values[1]]), ir.VectorType(DOUBLE, WIDTH).as_pointer()
    )


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


@intrinsic
def read(typing: Any, array: Any, start: Any) -> Any:
    """`array[start:start + WIDTH]`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return (_STRIP(array, types.int64), lower) if _is_flat(array) else None


@intrinsic
def write(typing: Any, array: Any, start: Any, strip: Any) -> Any:
    """`array[start:start + WIDTH] = strip`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return (types.void(array, types.int64, _STRIP), lower) if _is_flat(array) else None
