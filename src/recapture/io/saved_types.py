"""Values to JSON and back. Only the classes of the schema can be built from a file."""

import base64
import dataclasses
import math
from collections.abc import Callable, Mapping
from datetime import date, datetime
from os import PathLike, fspath
from typing import Any

import numpy as np

from recapture.data.columns import Array, frozen
from recapture.io.saved_schema import SCHEMA, attributes_of, class_of, name_of

_DTYPES = {"b": "|b1", "i": "<i8", "u": "<i8", "f": "<f8"}
_TIMES = tuple(f"<M8[{unit}]" for unit in ("D", "h", "m", "s", "ms", "us", "ns"))
_SCALARS: dict[str, Callable[[str], Any]] = {
    "float": float,
    "date": date.fromisoformat,
    "datetime": datetime.fromisoformat,
    "datetime64": np.datetime64,
}


def encode(value: Any) -> Any:
    """`value` as JSON types. Whatever JSON lacks is an object with a "type"."""
    if isinstance(value, np.datetime64):
        return {"type": "datetime64", "value": str(value)}
    if isinstance(value, date):
        kind = "datetime" if isinstance(value, datetime) else "date"
        return {"type": kind, "value": value.isoformat()}
    if isinstance(value, PathLike):
        return fspath(value)
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"type": "float", "value": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray):
        return _encode_array(value)
    if dataclasses.is_dataclass(value) or hasattr(value, "_fields"):
        return _encode_object(value)
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {"type": "dict", "value": {key: encode(item) for key, item in value.items()}}
    if isinstance(value, tuple):
        return {"type": "tuple", "value": [encode(item) for item in value]}
    if isinstance(value, list):
        return [encode(item) for item in value]
    raise TypeError(f"a {type(value).__name__} cannot be saved")


def decode(stored: Any) -> Any:
    if isinstance(stored, list):
        return [decode(item) for item in stored]
    if not isinstance(stored, dict):
        return stored
    kind, value = stored["type"], stored["value"]
    if kind in _SCALARS:
        return _SCALARS[kind](value)
    if kind == "tuple":
        return tuple(map(decode, value))
    if kind == "array":
        return _decode_array(stored)
    if kind == "dict":
        return {key: decode(item) for key, item in value.items()}
    if kind not in SCHEMA:
        raise ValueError(f"unknown type {str(kind)[:40]!r}")
    attributes = attributes_of(kind)
    if unknown := value.keys() - attributes:
        raise ValueError(f"unknown field {min(unknown)[:40]!r} of {kind}")
    return class_of(kind)(**{attributes[field]: decode(item) for field, item in value.items()})


def _encode_object(value: Any) -> dict[str, Any]:
    name = name_of(type(value))
    fields = {field: getattr(value, held) for field, held in attributes_of(name).items()}
    return {"type": name, "value": {field: encode(item) for field, item in fields.items()}}


def _encode_array(array: Array) -> dict[str, Any]:
    dtype = _DTYPES.get(array.dtype.kind, array.dtype.newbyteorder("<").str)
    if dtype in (*_DTYPES.values(), *_TIMES):
        value = base64.b64encode(array.astype(dtype).tobytes()).decode("ascii")
    else:
        dtype, value = "text", encode(array.ravel().tolist())
    return {"type": "array", "dtype": dtype, "shape": list(array.shape), "value": value}


def _decode_array(stored: Mapping[str, Any]) -> Array:
    dtype, value = stored["dtype"], stored["value"]
    if dtype == "text":
        return frozen(decode(value), object).reshape(stored["shape"])
    if dtype not in (*_DTYPES.values(), *_TIMES):
        raise ValueError(f"unknown kind of array {str(dtype)[:40]!r}")
    flat = np.frombuffer(base64.b64decode(value, validate=True), dtype)
    return frozen(flat.reshape(stored["shape"]), flat.dtype.newbyteorder("="))
