"""A mistyped value in the column of sessions makes a session, with all the effort of a real one."""

import math
import re

import numpy as np

from recapture.io.surveys.pairing import Part
from recapture.io.surveys.records import Records
from recapture.io.tabular.log import Log, counted, quoted

_FEW = 4  # records


def check_stray_sessions(parts: list[Part], records: Records, log: Log) -> None:
    if len(parts) < 2 or "session" not in records.sheet:
        return
    table, animal = records.sheet.table, records.sheet["animal"].codes
    found = {part.name: animal[part.rows[records.detected[part.rows]]] for part in parts}
    usual = float(np.median([len(set(own)) for own in found.values() if len(own) > _FEW] or [0]))
    sound = [name for name, own in found.items() if len(own) > _FEW]
    lone = sum(len(own) == 1 for own in found.values())
    strays, most = [], max(len(part.layout.names) for part in parts)
    for part in parts:
        own = found[part.name]
        if part.layout.session is not None:
            if len(part.layout.names) == 1 and most > 4 and not len(own):
                log.warn(
                    "stray session",
                    f"{part.layout.table.where(0)}: {part.name!r} makes a session of one detector.",
                    "Correct it if it is mistyped.",
                )
        elif len(own) <= _FEW and not records.marker[part.rows].any():
            chance = _as_few_as(len(set(own)), usual)
            odd = _shape(part.name) not in map(_shape, sound) or _one_slip(part.name, sound)
            rare = chance < 0.005 and (odd or len(own) <= 2)
            # A session dragged down a spreadsheet counts up, giving each row its own.
            if rare or (odd and chance < 0.1 and len(own) <= 2) or lone >= max(5, len(parts) / 2):
                strays += [part] * (len(part.rows) <= 2 or len(own) > 0)
    if strays:
        rows = np.concatenate([part.rows for part in strays])
        log.warn(
            "stray session",
            f"{table.where(rows)}: {quoted(part.name for part in strays)} in "
            f"{table.label(records.sheet.roles['session'])} makes "
            f"{counted(len(strays), 'session')} of only {counted(len(rows), 'record')}, in which "
            "every detector counts as having worked. That lowers density.",
            "Correct the value if it is mistyped.",
        )


def _as_few_as(count: int, mean: float) -> float:
    return math.exp(-mean) * sum(mean**k / math.factorial(k) for k in range(count + 1))


def _shape(name: str) -> str:
    return re.sub(r"[^\W\d_]+", "a", re.sub(r"\d", "0", name))


def _one_slip(name: str, others: list[str]) -> bool:
    """Whether a word is nearly another session's, as 'sprng' is; numbers always are."""
    from difflib import get_close_matches

    words = [re.sub(r"\d", "", other) for other in others]
    word = re.sub(r"\d", "", name)
    return word not in words and bool(get_close_matches(word, words, 1, 0.75))
