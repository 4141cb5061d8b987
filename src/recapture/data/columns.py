"""Read-only arrays and covariate columns."""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from recapture.data.labels import is_sex_column, is_unknown
from recapture.errors import InputError

Data = TypeVar("Data")
T = TypeVar("T")
Array = NDArray[Any]
Covariates = Mapping[str, Array]
"""Columns by name: floats with NaN for unknown, or text objects with None for unknown."""


def frozen(values: ArrayLike, dtype: DTypeLike) -> Array:
    array = np.array(values, dtype=dtype, order="C")
    array.flags.writeable = False
    return array


def is_missing(column: Array) -> Array:
    return np.asarray(column == None, dtype=bool) if column.dtype == object else np.isnan(column)  # noqa: E711


def _text_or_none(value: object) -> str | None:
    return None if value is None or value != value or value == "" else str(value)


def as_covariates(columns: Mapping[str, Any], length: int, per: str) -> dict[str, Array]:
    """Normalise `columns`, each of which must have one entry (or row) per `per`."""
    result = {}
    for name, values in columns.items():
        array = np.asarray(values)
        if array.ndim == 0 or len(array) != length:
            raise InputError(f"Covariate {name!r} needs one value per {per} ({length} in all).")
        if array.dtype.kind in "biuf":
            result[name] = frozen(array, float)
        else:
            result[name] = frozen(np.frompyfunc(_text_or_none, 1, 1)(array), object)
    return result


def with_unknown_sex(covariates: dict[str, Array]) -> dict[str, Array]:
    """A sex of 'U' or 'unsure' is no third sex."""
    result = dict(covariates)
    for name, column in covariates.items():
        if column.dtype == object and column.ndim == 1 and is_sex_column(name):
            vague = {value for value in set(column) if is_unknown(value, name)}
            known: Any = [None if value in vague else value for value in column]
            result[name] = frozen(known, object)
    return result


def settle(instance: object, **values: object) -> None:
    """Replace fields of a frozen dataclass with their checked forms."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)


def once_for_each(function: Callable[[Data], T]) -> Callable[[Data], T]:
    """For what follows from a survey, session or mask alone, which many models are fitted to.

    The result is kept for as long as its argument, so it must not refer to it.
    """
    known: WeakKeyDictionary[Any, T] = WeakKeyDictionary()

    @wraps(function)
    def remembered(data: Data) -> T:
        found = known.get(data)
        if found is None:
            found = known[data] = function(data)
        return found

    return remembered


def distinct_pairs(first: Array, second: Array) -> tuple[Array, Array]:
    """The different pairs of two columns of whole numbers from 0, sorted by the first."""
    base = int(second.max(initial=0)) + 1
    keys = np.sort(first.astype(np.int64) * base + second)
    return np.divmod(keys[np.diff(keys, prepend=-1) > 0], base)


def unique_rows(table: Array) -> tuple[Array, Array]:
    """The first row of each kind, in order of appearance, and the kind of every row."""
    kinds: dict[bytes, int] = {}
    rows = np.ascontiguousarray(table + 0)  # adding 0 turns -0.0 into 0.0
    kind = np.array([kinds.setdefault(row.tobytes(), len(kinds)) for row in rows], np.int64)
    first = np.empty(len(kinds), np.int64)
    first[kind[::-1]] = np.arange(len(kind))[::-1]
    return first, kind
