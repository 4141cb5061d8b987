"""Factors and their levels, and the combinations of them that a study runs."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from recapture.data.limits import check_limit
from recapture.simulate.settings import SettingsError, unknown
from recapture.study.columns import RESERVED
from recapture.study.schema import Factor, Table, as_list

MAX_SCENARIOS = 100_000
SECTIONS = ("population", "design", "detection", "estimators")

Level = int | float | str
Key = tuple[str, ...]
Factors = Mapping[str, Mapping[Level, Mapping[Key, Any]]]
"""By factor and level, the value of each key that the level sets."""


def expand(given: Mapping[str, Factor], keys: Mapping[str, Sequence[str]]) -> Factors:
    """The settings at each level. `keys` lists those of each table, for a key named alone."""
    factors: dict[str, Mapping[Level, Mapping[Key, Any]]] = {}
    for name, factor in given.items():
        factors[name] = _levels(name, factor, keys, factors)
    names = {name: list(levels) for name, levels in factors.items()}
    for name, levels in factors.items():
        for label, level in levels.items():
            for key in level:
                _check_key(key, names, ("factors", name, "levels", str(label)))
    return factors


def _check_key(key: Key, levels: Mapping[str, Sequence[Level]], where: Key) -> None:
    if key[0] == "when" and len(key) > 3:
        select(levels, {key[1]: key[2]}, *where, "when")
        _check_key(key[3:], levels, (*where, *key[:3]))
    elif key[0] not in SECTIONS or len(key) == 1:
        text = f"start each key with its table ({', '.join(SECTIONS)}), as in design.rows."
        raise SettingsError(((*where, *key), text))


def _levels(
    name: str, factor: Factor, keys: Mapping[str, Sequence[str]], earlier: Factors
) -> Mapping[Level, Mapping[Key, Any]]:
    where = ("factors", name)
    if name in RESERVED or not name.strip() or "=" in name:
        raise SettingsError(
            (where, "a factor cannot have this name. Rename it and give its `key`.")
        )
    if factor.like is not None:
        if factor.like not in earlier:
            raise SettingsError(((*where, "like"), "name a factor that comes before this one."))
        return earlier[factor.like]
    if factor.levels:
        numbers = [_number(label) for label in factor.levels]
        is_text = any(isinstance(number, str) for number in numbers)
        labels = _labels(list(factor.levels) if is_text else numbers)
        settings = [dict(_leaves(table)) for table in factor.levels.values()]
    else:
        key = _full_key(factor.key or name, keys, (*where, "key") if factor.key else where)
        labels = _labels(factor.values)
        settings = [dict(_leaves({key[0]: _nest(key[1:], value)})) for value in factor.values]
    if len(set(labels)) < len(labels):
        raise SettingsError((where, "a level is listed twice. Remove one."))
    return dict(zip(labels, settings, strict=True))


def _full_key(name: str, keys: Mapping[str, Sequence[str]], where: Key) -> Key:
    path = tuple(name.split("."))
    if path[0] in SECTIONS and len(path) > 1:
        return path
    tables = [table for table, known in keys.items() if path[0] in known]
    if len(tables) == 1:
        return (tables[0], *path)
    if tables:
        choices = " or ".join(f'key = "{table}.{name}"' for table in tables)
        raise SettingsError((where, f"several tables have this key. Give {choices}."))
    every = sorted({key for known in keys.values() for key in known})
    raise SettingsError((where, unknown(f"key {name!r}", name, every)))


def _nest(key: Key, value: Any) -> Any:
    return {key[0]: _nest(key[1:], value)} if key else value


def _leaves(table: Table, above: Key = ()) -> Iterator[tuple[Key, Any]]:
    for name, value in table.items():
        key = (*above, *(name.split(".") if not above else [name]))
        if isinstance(value, dict) and value:
            yield from _leaves(value, key)
        else:
            yield key, value


def _number(text: Any) -> Any:
    """`text` as a number, if it spells one."""
    if isinstance(text, str) and "_" not in text:
        for kind in (int, float):
            try:
                return kind(text) if math.isfinite(float(text)) else text
            except ValueError:
                continue
    return text


def _labels(values: Sequence[Any]) -> list[Level]:
    """Labels of one type, so that the factor's column has one."""
    if all(type(value) in (int, float) for value in values):
        whole = all(type(value) is int and abs(value) < 2**63 for value in values)
        return [value if whole else float(value) for value in values]
    return [_text(value) for value in values]


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=str, ensure_ascii=False)


def select(
    levels: Mapping[str, Sequence[Level]], wanted: Mapping[str, Any], *where: str
) -> dict[str, list[Level]]:
    """The levels that `wanted` names for each factor, as numbers or as text."""
    chosen: dict[str, list[Level]] = {}
    for name, values in wanted.items():
        if name not in levels:
            text = unknown("factor", name, list(levels)) if levels else "the study has no factors."
            raise SettingsError(((*where, name), text))
        known = list(levels[name])
        chosen[name] = []
        for value in as_list(values) or [[]]:
            found = [level for level in known if level in (_number(value), _text(value))]
            if not found:
                text = unknown(f"level {value!r}", str(value), list(map(str, known)))
                raise SettingsError(((*where, name), text))
            chosen[name] += found
    return chosen


def combinations(factors: Factors, crossings: Sequence[Table]) -> list[dict[str, Level]]:
    """The union of `crossings`, or every combination if there is none, in the factors' order."""
    levels = {name: list(factor) for name, factor in factors.items()}
    found: set[tuple[int, ...]] = set()
    for number, crossing in enumerate(crossings or [{}], start=1):
        chosen = levels | select(levels, crossing, "crossings", str(number))
        size = len(found) + math.prod(map(len, chosen.values()))
        check_limit("factors: scenarios", min(size, 1e30), MAX_SCENARIOS, "Use fewer levels.")
        places = [[levels[name].index(level) for level in chosen[name]] for name in levels]
        found.update(itertools.product(*places))
    return [
        {name: levels[name][place] for name, place in zip(levels, places, strict=True)}
        for places in sorted(found)
    ]


def apply_levels(tables: Table, factors: Factors, levels: Mapping[str, Level]) -> Table:
    """`tables` with the keys that `levels` set. The originals are left as they are.

    A key under `when.FACTOR.LEVEL` is set only at that level of that factor.
    """
    set_by: dict[Key, str] = {}
    for name, level in levels.items():
        for key, value in factors[name][level].items():
            while key[0] == "when" and levels[key[1]] in (key[2], _number(key[2])):
                key = key[3:]
            if key[0] == "when":
                continue
            if set_by.setdefault(key, name) != name:
                raise SettingsError((key, f"the factors {set_by[key]} and {name} both set it."))
            tables = _with(tables, key, value)
    return tables


def _with(table: Any, key: Key, value: Any) -> Any:
    if not key:
        return table if value == {} and isinstance(table, dict) else value
    table = table if isinstance(table, dict) else {}
    return {**table, key[0]: _with(table.get(key[0]), key[1:], value)}
