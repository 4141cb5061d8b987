"""Settings as plain values and hashes, from which seeds come and changes are found."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from recapture.data import Mask
from recapture.errors import InputError
from recapture.simulate import Settings


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def plain_values(value: Any) -> Any:
    """`value` in JSON types, with a hash in place of each array.

    Defaults are left out, so spelling one out, or a new option in the package, changes no seed.
    """
    if isinstance(value, Settings):
        fields = type(value).model_fields
        return {
            name: plain_values(item)
            for name, item in value
            if _differs(item, fields[name].get_default(call_default_factory=True))
        }
    if isinstance(value, Mapping):
        return {str(name): plain_values(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_values(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    return _hash_of(value)


def _differs(value: Any, default: Any) -> bool:
    return isinstance(value, np.ndarray) or bool(value != default)


def _hash_of(value: Any) -> str:
    if isinstance(value, Mask):
        parts = [value.xy, value.spacing, value.covariates] + [value.distances] * bool(
            value.distances
        )
        return digest([plain_values(part) for part in parts])
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "biuf":
            return digest(plain_values(value.tolist()))
        return digest([value.shape, hashlib.sha256(value.astype("<f8").tobytes()).hexdigest()])
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.init]
        return digest({name: plain_values(getattr(value, name)) for name in names})
    raise InputError(
        f"A study cannot record a setting of type {type(value).__name__}. "
        "Use numbers, text, lists, dictionaries, arrays or dataclasses of them."
    )
