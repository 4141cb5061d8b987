"""Values to JSON and back. Only the classes listed here can be built from a file."""

import base64
import dataclasses
import math
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np

from recapture.data.columns import Array, frozen

# The name in a file -> the module that defines it. Objects are stored by the fields of their
# constructor, so these names and those fields are the file format.
CLASSES = {
    "Coefficient": "inference.fit",
    "Detectors": "data.detectors",
    "Estimate": "inference.fit",
    "Fit": "inference.fit",
    "GroupedFit": "grouped.result",
    "Histories": "data.histories",
    "HistoryFit": "nonspatial.result",
    "Mask": "data.mask",
    "Optimum": "inference.optimise",
    "PosteriorFit": "bayes.result",
    "Session": "data.survey",
    "SpatialFit": "spatial.result",
    "Survey": "data.survey",
}
_DTYPES = {"b": "|b1", "i": "<i8", "u": "<i8", "f": "<f8"}


def encode(value: Any) -> Any:
    """`value` as JSON types. Whatever JSON lacks is an object with a "type"."""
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
    if kind == "float":
        return float(value)
    if kind == "tuple":
        return tuple(map(decode, value))
    if kind == "array":
        return _decode_array(stored)
    if kind != "dict" and kind not in CLASSES:
        raise ValueError(f"unknown type {str(kind)[:40]!r}")
    fields = {name: decode(item) for name, item in value.items()}
    return fields if kind == "dict" else _listed_class(kind)(**fields)


def _listed_class(name: str) -> Any:
    return getattr(import_module(f"recapture.{CLASSES[name]}"), name)


def _encode_object(value: Any) -> dict[str, Any]:
    name = type(value).__name__
    if name not in CLASSES or _listed_class(name) is not type(value):
        raise TypeError(f"{name} is not among the classes that can be saved")
    if dataclasses.is_dataclass(value):
        fields = dataclasses.fields(value)
        names = [field.name for field in fields if field.init and field.metadata.get("saved", True)]
    else:
        names = value._fields
    return {"type": name, "value": {field: encode(getattr(value, field)) for field in names}}


def _encode_array(array: Array) -> dict[str, Any]:
    if array.dtype.kind in _DTYPES:
        dtype = _DTYPES[array.dtype.kind]
        value = base64.b64encode(array.astype(dtype).tobytes()).decode("ascii")
    else:
        dtype, value = "text", encode(array.ravel().tolist())
    return {"type": "array", "dtype": dtype, "shape": list(array.shape), "value": value}


def _decode_array(stored: Mapping[str, Any]) -> Array:
    dtype, value = stored["dtype"], stored["value"]
    if dtype == "text":
        return frozen(decode(value), object).reshape(stored["shape"])
    if dtype not in _DTYPES.values():
        raise ValueError(f"unknown kind of array {str(dtype)[:40]!r}")
    flat = np.frombuffer(base64.b64decode(value, validate=True), dtype)
    return frozen(flat.reshape(stored["shape"]), flat.dtype.newbyteorder("="))
