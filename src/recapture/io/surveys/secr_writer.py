"""A survey as the text files of secr and DENSITY, with the R code that loads them."""

import json
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from recapture.data import Session, Survey
from recapture.data.set_aside import SetAside
from recapture.io.coordinates import Frame
from recapture.io.files import write_atomic
from recapture.io.surveys.columns import Columns, capture_columns, detector_columns
from recapture.io.surveys.secr_objects import SECR_KINDS
from recapture.io.tabular.grid import as_text

_BREAKS_A_FIELD = r"""[\s#"'/,;|\\]"""
_STARTS_A_LINE = rf"{_BREAKS_A_FIELD}|^[=+@-]"  # a spreadsheet would run such a line

_SCRIPT = """\
# In R, from this folder: source("read.R"). The survey is then `captures`, in metres.
library(secr)
rows <- read.table("captures.txt", col.names = {columns}, colClasses = {classes},
                   check.names = FALSE, encoding = "UTF-8")
read_session <- function(name, file, occasions, covariates) {{
  detectors <- read.traps(file, detector = "{kind}", binary.usage = FALSE, covnames = covariates)
  make.capthist(rows[rows$session == name, ], detectors, fmt = "{form}", noccasions = occasions,
                bysession = TRUE, covnames = {covariates})
}}
sessions <- list(
{sessions}
)
names(sessions) <- {names}
captures <- if (length(sessions) == 1) sessions[[1]] else do.call(MS.capthist, sessions)
try(verify(captures))  # which cannot check a search that found nothing
# secr.fit(captures, buffer = ...{trials})
"""
_NOT_LOADED = """\
warning("The sightings or fixes in this folder's CSV files are not in `captures`. ",
        "See ?addSightings and ?addTelemetry.")
"""


def write_secr(survey: Survey, folder: Path) -> tuple[Survey, list[Path]]:
    """The survey under the names that were written, which have no blanks, and the files."""
    names = _plain([session.name for session in survey.sessions], _STARTS_A_LINE)
    sessions = [_renamed(s, name) for s, name in zip(survey.sessions, names, strict=True)]
    parts = [capture_columns(session, Frame()) for session in sessions]
    columns = list(dict.fromkeys(name for part in parts for name in part))
    files, calls = [folder / "captures.txt"], []
    write_atomic(files[0], _header(columns) + "".join(_rows(part, columns) for part in parts))
    for number, session in enumerate(sessions, 1):
        files.append(folder / ("detectors.txt" if len(sessions) == 1 else f"detectors{number}.txt"))
        places, effort, covariates = detector_columns(session, Frame())
        slash = {"/": ["/"] * len(places["detector"])} if covariates else {}
        table = places | effort | slash | covariates
        write_atomic(files[-1], _header(table) + _rows(table, list(table)))
        arguments = (
            json.dumps(session.name, ensure_ascii=False),
            f'"{files[-1].name}"',
            session.n_occasions,
            _vector(_plain(covariates)),
        )
        calls.append(f"  read_session({', '.join(map(str, arguments))})")
    files.append(folder / "read.R")
    has_more = any(x is not None for s in sessions for x in (s.unmarked, s.unidentified, s.fixes))
    write_atomic(files[-1], _script(sessions, columns, calls) + _NOT_LOADED * has_more)
    return replace(survey, sessions=tuple(sessions), set_aside=_moved(survey, names)), files


def _moved(survey: Survey, names: list[str]) -> tuple[SetAside, ...]:
    new = {session.name: name for session, name in zip(survey.sessions, names, strict=True)}
    return tuple(replace(own, session=new.get(own.session, "")) for own in survey.set_aside)


def _script(sessions: list[Session], columns: list[str], calls: list[str]) -> str:
    detectors = sessions[0].detectors
    texts = {
        name for s in sessions for name, values in s.covariates.items() if values.dtype == object
    }
    texts |= {"session", "animal", "detector"}
    return _SCRIPT.format(
        columns=_vector(_plain(columns)),
        classes=_vector("character" if name in texts else "numeric" for name in columns),
        kind=next(theirs for theirs, ours in SECR_KINDS.items() if ours == detectors.kind),
        form="XY" if detectors.is_search else "trapID",
        covariates=_vector(_plain(columns)[4 + detectors.is_search :]),
        sessions=",\n".join(calls),
        names=_vector(session.name for session in sessions),
        trials=f", binomN = {detectors.trials}" if detectors.trials else "",
    )


def _vector(texts: Iterable[str]) -> str:
    items = ", ".join(json.dumps(text, ensure_ascii=False) for text in texts)
    return f"c({items})" if items else "NULL"


def _plain(names: Iterable[str], unsafe: str = _BREAKS_A_FIELD) -> list[str]:
    """The names with a point for each unsafe character, and still all different."""
    names = list(names)
    taken, result = set(names) | {"NA", "NONE"}, []
    for name in names:
        plain = re.sub(unsafe, ".", name)
        if plain != name or name in ("NA", "NONE"):
            while plain in taken:
                plain += "."
            taken.add(plain)
        result.append(plain)
    return result


def _renamed(session: Session, name: str) -> Session:
    labels = _plain(session.detectors.names, f"{_STARTS_A_LINE}|_")  # secr reserves the underscore
    detectors = replace(session.detectors, names=tuple(labels))
    fixes = session.fixes
    known = dict.fromkeys((*session.animals, *(fixes.animals if fixes else ())))
    new = dict(zip(known, _plain(known), strict=True)).__getitem__
    fixes = replace(fixes, animals=tuple(map(new, fixes.animals))) if fixes else None
    animals = tuple(map(new, session.animals))
    return replace(session, name=name, animals=animals, detectors=detectors, fixes=fixes)


def _header(names: Iterable[str]) -> str:
    fields = ("/" if name == "/" else re.sub(_BREAKS_A_FIELD, ".", name) for name in names)
    return f"# Written by recapture (format 1)\n# {' '.join(fields)}\n"


def _rows(table: Columns, names: list[str]) -> str:
    length = len(next(iter(table.values())))
    columns = [table[n] if n == "/" else map(_field, table.get(n, [None] * length)) for n in names]
    return "".join(" ".join(row) + "\n" for row in zip(*columns, strict=True))


def _field(value: Any) -> str:
    return re.sub(_BREAKS_A_FIELD, ".", as_text(value)) or "NA"
