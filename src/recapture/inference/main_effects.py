"""Designs of formulas that only add up columns, such as `b + sex`.

Most formulas are of this kind, and Formulaic takes longer over one than a small fit does. These
columns and their names are the same as its own.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from recapture.data.columns import Array

if TYPE_CHECKING:
    from recapture.inference.formula import Columns

_SUM_OF_NAMES = re.compile(r"[A-Za-z]\w*( *\+ *[A-Za-z]\w*)*", re.ASCII)


def added_names(text: str) -> tuple[str, ...] | None:
    """The columns that `text` adds up, or None if it does more."""
    if not _SUM_OF_NAMES.fullmatch(text):
        return None
    return tuple(dict.fromkeys(name.strip() for name in text.split("+")))


@dataclass(frozen=True)
class MainEffects:
    """An intercept, each number, and an indicator for each level of a factor but its first."""

    levels: Mapping[str, tuple[str, ...] | None]

    @classmethod
    def of(cls, names: tuple[str, ...], columns: "Columns") -> "MainEffects":
        return cls({name: _levels(columns[name]) for name in names})

    @property
    def column_names(self) -> list[str]:
        names = ["Intercept"]
        for name, levels in self.levels.items():
            names += [name] if levels is None else [f"{name}[T.{level}]" for level in levels[1:]]
        return names

    def matrix(self, columns: "Columns", rows: int) -> Array:
        """Raises ValueError for a column of another kind, or a level that it has not seen."""
        blocks = [np.ones((rows, 1))]
        for name, levels in self.levels.items():
            column: Any = columns[name]
            own = _levels(column)
            if (own is None) != (levels is None):
                raise ValueError(f"{name} must be {'numbers' if levels is None else 'text'}")
            if levels is None:
                blocks.append(column[:, None])
                continue
            if own == levels and not isinstance(column, np.ndarray):
                blocks.append(column.codes[:, None] == np.arange(1, len(levels)))
                continue
            labels = (
                column if isinstance(column, np.ndarray) else np.array(own, object)[column.codes]
            )
            indicators = labels[:, None] == np.array(levels, object)
            for label in labels[~indicators.any(axis=1)][:1]:
                raise ValueError(f"{name} has no level {label!r}, only {', '.join(levels)}")
            blocks.append(indicators[:, 1:])
        return np.concatenate(blocks, axis=1)


def _levels(column: Any) -> tuple[str, ...] | None:
    if not isinstance(column, np.ndarray):
        return tuple(column.levels)
    return tuple(sorted(set(column.tolist()))) if column.dtype == object else None
