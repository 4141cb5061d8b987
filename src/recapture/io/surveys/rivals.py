"""Judging the column of animals by what it holds, where another could be meant."""

import re

import numpy as np

from recapture.data.columns import Array
from recapture.data.labels import is_unidentified, truth
from recapture.errors import InputError
from recapture.io.surveys import spellings
from recapture.io.tabular.log import Log, counted, quoted
from recapture.io.tabular.table import Table

_HANDFUL = 6
_SAMPLE = 20_000  # rows
_ANIMAL_WORDS = re.compile(
    r"indiv|animal|tag|mark|ring|band|chip|collar|genotype|ident|name|nom$|nombre|code|id$|^id"
)
_OTHER_THINGS = re.compile(
    r"photo|image|pic|file|media|event|record|row|obs|sample|seq|cam|trap|station|site|loc|deploy"
    r"|species|common|scientific|group|pack|pride|clan|herd|mother|father|lab|method|by$"
)


def settle_animal(table: Table, roles: dict[str, int], log: Log) -> dict[str, int]:
    """The roles, unless another column names the animals better. If it may, stop or warn."""
    if "animal" not in roles or not len(table):
        return roles
    chosen, top = roles["animal"], table.take(np.arange(min(len(table), _SAMPLE)))
    headed = spellings.matches(spellings.CAPTURE_ROLES["animal"], table.keys)
    free = [j for j in range(len(table.names)) if j not in roles.values()]
    free = [j for j in dict.fromkeys((*headed, *free)) if j in free]
    if _is_flag(table, chosen):
        return _instead_of_flag(table, roles, [j for j in headed if j in free], log)
    own = _codes(top, chosen)
    for j in free:
        if table.keys[j] in spellings.BOOKKEEPING or _is_flag(top, j):
            continue
        key = table.keys[j]
        hinted = j in headed or bool(_ANIMAL_WORDS.search(key) and not _OTHER_THINGS.search(key))
        other = _codes(top, j)
        if not _like_individuals(top, other, roles):
            continue
        both = (own >= 0) & (other >= 0)
        n_own, n_other = _count(own), _count(other)
        pairs = _count(np.where(both, own * len(top) + other, -1))
        within = pairs <= 1.05 * _count(other[both])
        few = n_own <= _HANDFUL and n_other >= max(2 * n_own, n_own + 3)
        few &= (within and _recur(other) >= 3) or (hinted and _recur(other) >= 2 and j in headed)
        numbers_rows = hinted and n_own == (own >= 0).sum() > n_other > _HANDFUL
        evidence = (
            f"{table.source}: {table.label(chosen)} would make {counted(n_own, 'animal')} "
            f"({_examples(table, chosen)}), but {table.label(j)} also looks like individuals and "
            f"would make {n_other} ({_examples(table, j)})."
        )
        remedy = f"Say which with {_flag(table, j)} or {_flag(table, chosen)}."
        if few or numbers_rows:
            raise InputError(f"{evidence} {remedy}")
        differ = pairs > min(_count(own[both]), _count(other[both]))
        # A handful of real animals is possible, so without a tie between the columns only warn.
        thin = n_own <= _HANDFUL and n_other >= 2 * n_own + 3
        weak = thin or (n_own > 2 and not _like_individuals(top, own, roles))
        placed = weak and n_other > n_own / 2 and _keep_to_places(top, other, roles)
        if differ and (placed or (j in headed and n_other > n_own / 2)):
            log.warn("column of animals", evidence, remedy)
            return roles
    if len(headed) > 1:
        log.note(f"{table.source}: {table.label(chosen)} names the animals (--column).")
    return roles


def _instead_of_flag(
    table: Table, roles: dict[str, int], headed: list[int], log: Log
) -> dict[str, int]:
    chosen = roles["animal"]
    said = f"{table.source}: {table.label(chosen)} holds only {_examples(table, chosen)}"
    others = [j for j in headed if table.cells[:, j].any() and not _is_flag(table, j)]
    if not others:
        raise InputError(
            f"{said}, which are not names. Name the column of animals with --column animal=NAME; "
            f"the columns are {quoted(table.names, 12)}."
        )
    log.note(f"{said}, so {table.label(others[0])} names the animals (--column).")
    rest = {role: j for role, j in roles.items() if role != "animal"}
    return settle_animal(table, rest | {"flag": chosen, "animal": others[0]}, log)


def _is_flag(table: Table, index: int) -> bool:
    """Whether a column is true or false. An animal may be called F or N, but not FALSE."""
    levels = [text for text in table.column(index).levels[:20] if not is_unidentified(text)]
    if not levels or not all(np.isfinite(truth(text)) for text in levels):
        return False
    return len(levels) > 1 or len(levels[0]) > 1


def _codes(table: Table, index: int) -> Array:
    column = table.column(index)
    return np.where(column.map(is_unidentified), -1, column.codes)


def _count(codes: Array) -> int:
    return len(np.unique(codes[codes >= 0]))


def _recur(codes: Array) -> int:
    return int((np.bincount(codes[codes >= 0]) > 1).sum())


def _like_individuals(table: Table, codes: Array, roles: dict[str, int]) -> bool:
    """Values that recur at other places and times, as no event, camera or day does."""
    known = codes >= 0
    if known.mean() < 0.3 or _count(codes) < 3:
        return False
    for role in ("detector", "occasion", "date"):
        if role in roles and len((column := table.column(roles[role])).levels) > 1:
            pairs = _count(np.where(known, codes * len(table) + column.codes, -1))
            if pairs <= _count(codes) + 1:
                return False
    return _recur(codes) > 0


def _keep_to_places(table: Table, codes: Array, roles: dict[str, int]) -> bool:
    """Whether values keep to a few detectors, yet share them, as animals do and plots do not."""
    if "detector" not in roles:
        return False
    place = table.column(roles["detector"]).codes[codes >= 0]
    codes = codes[codes >= 0]

    def n_pairs(keys: Array) -> float:
        counts = np.unique(keys, return_counts=True)[1]
        return float((counts * (counts - 1)).sum() / 2)

    cells = codes * len(table) + place
    expected = n_pairs(codes) * n_pairs(place) / n_pairs(np.zeros(len(codes)))
    mixed = _count(cells) > 1.2 * _count(place)
    return mixed and n_pairs(cells) > 2 * expected + 4 * np.sqrt(expected)


def _examples(table: Table, index: int) -> str:
    return quoted([text for text in table.column(index).levels[:4] if text][:3])


def _flag(table: Table, index: int) -> str:
    return column_flag("animal", table, index)


def column_flag(role: str, table: Table, index: int) -> str:
    """The flag that gives a column a role, as any shell takes it."""
    return f"--column {role}={column_name(table, index)}"


def column_name(table: Table, index: int) -> str:
    name = table.names[index]
    return name if re.fullmatch(r"[^\W\d][\w.]*", name) else str(index + 1)
