"""The distinct circumstances that a model's formulas tell apart, as columns for their designs."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from recapture.data import Mask, Session, Survey
from recapture.data.columns import Array, is_missing
from recapture.data.limits import check_limit
from recapture.errors import InputError, check_choice
from recapture.inference.formula import Columns, Factor
from recapture.spatial.spec import Spec

RESPONSES = ("b", "B", "bk")
_MAX_CASES = 2_000_000
_BUILT_IN = {
    **dict.fromkeys(RESPONSES, "response"),
    **dict.fromkeys(("t", "time", "T", "Time"), "occasion"),
    **dict.fromkeys(("session", "Session"), "session"),
}


@dataclass(frozen=True)
class Cases:
    """All sessions' cases, stacked. Session j has the rows from `bounds[j]` to `bounds[j + 1]`.

    `sources` says what each column belongs to: session, occasion, detector, animal, mask, response
    or class.
    """

    columns: Columns
    sources: Mapping[str, str]
    bounds: Sequence[int]

    def __len__(self) -> int:
        return self.bounds[-1]

    def of_session(self, j: int) -> slice:
        return slice(self.bounds[j], self.bounds[j + 1])


@dataclass(frozen=True)
class Grid:
    """How one session's detection cases are laid out.

    Attributes:
        shape: (classes, profiles, b, B, bk, settings).
        profiles: per animal, its combination of individual covariates.
        settings: (occasions, detectors) combination of occasion and detector covariates.
    """

    shape: tuple[int, ...]
    profiles: Array
    settings: Array


def detection_cases(survey: Survey, spec: Spec) -> tuple[Cases, list[Grid]]:
    sessions = survey.sessions
    known = _sources(
        session=survey.covariates,
        animal=(name for session in sessions for name in session.covariates),
        detector=("x", "y", *(name for s in sessions for name in s.detectors.covariates)),
        occasion=(name for session in sessions for name in session.occasion_covariates),
    )
    known |= _BUILT_IN | dict.fromkeys(spec.class_terms, "class")
    sources = _select(spec.detection_variables, known, "a detection formula")
    for name, source in sources.items():
        if source == "animal" and not spec.conditional:
            raise InputError(
                f"{name} is known only for the animals that were detected. Add --conditional, or "
                f"if it is a class such as sex, --classes {name}."
            )
    grids, blocks = zip(
        *(_session_cases(survey, j, spec, sources) for j in range(len(sessions))), strict=True
    )
    levels = _levels(survey) | dict.fromkeys(spec.class_terms, spec.class_names)
    sizes = [math.prod(grid.shape) for grid in grids]
    return _stack(blocks, sizes, sources, levels), list(grids)


def density_cases(survey: Survey, masks: Sequence[Mask], variables: Sequence[str]) -> Cases:
    """A case per session, or per session and mask cell if density varies in space."""
    known = _sources(
        session=survey.covariates, mask=("x", "y", *(n for mask in masks for n in mask.covariates))
    )
    sources = _select(
        variables, known | {"session": "session", "Session": "session"}, "the D formula"
    )
    sizes = [len(mask) if "mask" in sources.values() else 1 for mask in masks]
    blocks = [
        {
            name: _mask_column(mask, name)
            if source == "mask"
            else np.repeat(_session_column(survey, j, name), sizes[j])
            for name, source in sources.items()
        }
        for j, mask in enumerate(masks)
    ]
    return _stack(blocks, sizes, sources, _levels(survey))


def combinations(columns: Iterable[Array | Factor], rows: int) -> tuple[Array, Array]:
    """The first row with each combination of values, in their order, and the kind of every row."""
    first, kind = np.zeros(min(rows, 1), np.int64), np.zeros(rows, np.int64)
    for column in columns:
        values = column.codes if isinstance(column, Factor) else column
        levels, codes = np.unique(values, return_inverse=True)
        _, first, kind = np.unique(
            kind * len(levels) + codes, return_index=True, return_inverse=True
        )
    return first, kind


def _sources(**tables: Iterable[str]) -> dict[str, str]:
    found: dict[str, list[str]] = {}
    for source, names in tables.items():
        for name in set(names):
            found.setdefault(name, []).append(source)
    return {name: " and ".join(found[name]) for name in sorted(found)}


def _select(variables: Iterable[str], known: Mapping[str, str], where: str) -> dict[str, str]:
    for name in variables:
        check_choice(f"term in {where}:", name, known)
        if " and " in known[name]:
            raise InputError(f"{name} names both {known[name]} covariates. Rename one column.")
    return {name: known[name] for name in variables}


def _levels(survey: Survey) -> dict[str, tuple[str, ...]]:
    occasions = tuple(str(s + 1) for s in range(max(s.n_occasions for s in survey.sessions)))
    return {"t": occasions, "time": occasions, "session": tuple(s.name for s in survey.sessions)}


def _stack(
    blocks: Sequence[Mapping[str, Array]],
    sizes: Sequence[int],
    sources: Mapping[str, str],
    levels: Mapping[str, tuple[str, ...]],
) -> Cases:
    columns: dict[str, Array | Factor] = {}
    for name in sources:
        parts = [block[name] for block in blocks if len(block[name])]
        if len({part.dtype == object for part in parts}) > 1:
            raise InputError(f"{name} is text in some sessions and numbers in others. Use one.")
        values = np.concatenate(parts)
        columns[name] = Factor(values, levels[name]) if name in levels else values
    return Cases(columns, sources, np.cumsum([0, *sizes]).tolist())


def _session_cases(
    survey: Survey, j: int, spec: Spec, sources: Mapping[str, str]
) -> tuple[Grid, dict[str, Array]]:
    session = survey.sessions[j]
    by_animal = {n: _animal_column(session, n) for n, s in sources.items() if s == "animal"}
    first_animal, profiles = combinations(by_animal.values(), session.n_animals)

    settings = np.zeros((session.n_occasions, len(session.detectors)), np.int64)
    by_setting = {}
    n_settings = 1
    names = [name for name, source in sources.items() if source in ("occasion", "detector")]
    if names:
        s, k = np.nonzero(session.effort.T)
        by_use = {name: _use_column(session, name, sources[name], s, k) for name in names}
        first_use, settings[s, k] = combinations(by_use.values(), len(s))
        by_setting = {name: column[first_use] for name, column in by_use.items()}
        n_settings = len(first_use)

    responses = [1 + (name in sources) for name in RESPONSES]
    shape = (len(spec.class_names), len(first_animal) if by_animal else 1, *responses, n_settings)
    remedy = "Round a continuous covariate, or drop a term."
    check_limit("Combinations of covariates", math.prod(shape), _MAX_CASES, remedy)
    index = np.indices(shape).reshape(len(shape), -1) if sources else np.empty((len(shape), 0), int)
    columns = {name: column[first_animal][index[1]] for name, column in by_animal.items()}
    columns |= {name: column[index[5]] for name, column in by_setting.items()}
    for name, source in sources.items():
        if source == "class":
            columns[name] = index[0]
        elif source == "response":
            columns[name] = index[2 + RESPONSES.index(name)].astype(float)
        elif source == "session":
            columns[name] = np.repeat(_session_column(survey, j, name), index.shape[1])
    return Grid(shape, profiles, settings), columns


def _session_column(survey: Survey, j: int, name: str) -> Array:
    if name in ("session", "Session"):
        return np.array([j], int if name == "session" else float)
    column = survey.covariates[name][j : j + 1]
    if is_missing(column).any():
        raise InputError(f"Session {survey.sessions[j].name!r} has no {name}. Fill it in.")
    return column


def _animal_column(session: Session, name: str) -> Array:
    column = session.covariates.get(name, np.full(session.n_animals, np.nan))
    unknown = np.flatnonzero(is_missing(column))
    if len(unknown):
        raise InputError(
            f"{session.place(session.first_detection[unknown[0]])}: {name} is unknown for this "
            f"animal ({len(unknown)} in all). Fill it in, or if it is a class such as sex, use "
            f"--classes {name}, which allows unknowns."
        )
    return column


def _use_column(session: Session, name: str, source: str, s: Array, k: Array) -> Array:
    """A covariate at each occasion `s` and detector `k` in use."""
    if name in ("t", "time", "T", "Time"):
        return s if name.islower() else s.astype(float)
    if name in ("x", "y") and source == "detector":
        return session.detectors.xy[k, "xy".index(name)]
    table = session.occasion_covariates if source == "occasion" else session.detectors.covariates
    values = np.full(len(s), np.nan)
    if name in table:
        index = s if source == "occasion" else k if table[name].ndim == 1 else (k, s)
        values = table[name][index]
    for j in np.flatnonzero(is_missing(values))[:1]:
        raise InputError(
            f"Session {session.name!r}: {name} is unknown for detector "
            f"{session.detectors.names[k[j]]!r} on occasion {s[j] + 1}. Fill it in."
        )
    return values


def _mask_column(mask: Mask, name: str) -> Array:
    if name in ("x", "y"):
        return mask.xy[:, "xy".index(name)]
    column = mask.covariates.get(name, np.full(len(mask), np.nan))
    for x, y in mask.xy[is_missing(column)][:1]:
        raise InputError(
            f"The mask has no {name} at ({x:.10g}, {y:.10g}). Fill it in, or drop such cells."
        )
    return column
