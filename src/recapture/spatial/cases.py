"""The distinct circumstances that a model's formulas tell apart, as columns for their designs."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from recapture.data import Mask, Session, Survey
from recapture.data.columns import Array, is_missing
from recapture.data.limits import check_limit
from recapture.errors import InputError, check_choice
from recapture.inference.formula import Columns, Factor
from recapture.spatial import gradual
from recapture.spatial.spec import Spec

# Each response is 1 from a state on: 1 for "at some time before", 2 for "on the last occasion".
RESPONSES = {"b": 1, "B": 1, "bk": 1, "Bk": 2, "k": 1, "K": 2}
SITE_STATES = 3
_MAX_CASES = 2_000_000
_SESSION_TERMS = dict.fromkeys(("session", "Session"), "session")
_BUILT_IN = {
    **dict.fromkeys(("b", "B", "bk", "Bk"), "response"),
    **dict.fromkeys(("k", "K"), "site"),
    **dict.fromkeys(("t", "time", "T", "Time"), "occasion"),
    **_SESSION_TERMS,
}


@dataclass(frozen=True)
class Cases:
    """All sessions' cases, stacked. Session j has the rows from `bounds[j]` to `bounds[j + 1]`.

    `sources` says what each column belongs to: session, occasion, detector, animal, mask, class,
    node (of `hn`), response (of the animal) or site (a response of the detector).
    """

    columns: Columns
    sources: Mapping[str, str]
    bounds: Sequence[int]

    def __len__(self) -> int:
        return self.bounds[-1]

    def of_session(self, j: int) -> slice:
        return slice(self.bounds[j], self.bounds[j + 1])


@dataclass(frozen=True)
class CaseLayout:
    """How one session's detection cases are laid out.

    Attributes:
        shape: (classes, profiles, b, B, bk, settings). The axis of a response that is not modelled
            has length 1. With Bk, the bk axis has a third state: caught here on the last occasion.
        profiles: per animal, its combination of individual covariates.
        settings: (occasions, detectors) combination of occasion and detector covariates.
        traits: the individual covariates of each profile.
        site_states: 3 with k or K, else 1. A setting's remainder by it says whether the detector
            caught no animal yet (0), did so on the last occasion (2), or only earlier (1).
    """

    shape: tuple[int, ...]
    profiles: Array
    settings: Array
    traits: Mapping[str, Array]
    site_states: int


def detection_cases(survey: Survey, spec: Spec) -> tuple[Cases, list[CaseLayout]]:
    sessions = survey.sessions
    known = _sources(
        session=survey.covariates,
        animal=(name for session in sessions for name in session.covariates),
        detector=("x", "y", *(name for s in sessions for name in s.detectors.covariates)),
        occasion=(name for session in sessions for name in session.occasion_covariates),
    )
    # A user's own column called k, K or Bk keeps its meaning.
    known |= _BUILT_IN | {name: known[name] for name in ("k", "K", "Bk") if name in known}
    known |= dict.fromkeys(spec.class_terms, "class")
    known.setdefault(gradual.TERM, "node")
    sources = select_terms(spec.detection_variables, known, "a detection formula")
    others = (name for formula in spec.population.values() for name in formula.variables)
    traits = [name for name in dict.fromkeys((*sources, *others)) if known.get(name) == "animal"]
    if traits and not spec.conditional:
        raise InputError(
            f"{traits[0]} is known only for the animals that were detected. Add --conditional, or "
            f"if it is a class such as sex, --classes {traits[0]}."
        )
    pools = [sessions] if spec.same_animals else [[session] for session in sessions]
    profiles = [each for pool in pools for each in _profiles(pool, traits)]
    grids, blocks = zip(
        *(_cases_in(survey, j, spec, sources, *profiles[j]) for j in range(len(sessions))),
        strict=True,
    )
    levels = factor_levels(survey) | dict.fromkeys(spec.class_terms, spec.class_names)
    sizes = [math.prod(grid.shape) for grid in grids]
    return stack_cases(blocks, sizes, sources, levels), list(grids)


def density_cases(
    survey: Survey, masks: Sequence[Mask], variables: Sequence[str], parameter: str = "D"
) -> Cases:
    """A case per session, or per session and mask cell if the parameter varies in space.

    A covariate that only the detectors have takes the value of the one nearest to each cell.
    """
    known = dict.fromkeys((n for s in survey.sessions for n in s.detectors.covariates), "mask")
    known |= _sources(
        session=survey.covariates, mask=("x", "y", *(n for mask in masks for n in mask.covariates))
    )
    sources = select_terms(variables, known | _SESSION_TERMS, f"the {parameter} formula")
    sizes = [len(mask) if "mask" in sources.values() else 1 for mask in masks]
    blocks = [
        {
            name: _mask_column(mask, name, survey.sessions[j])
            if source == "mask"
            else np.repeat(session_column(survey, j, name), sizes[j])
            for name, source in sources.items()
        }
        for j, mask in enumerate(masks)
    ]
    return stack_cases(blocks, sizes, sources, factor_levels(survey))


def session_cases(survey: Survey, variables: Sequence[str], parameter: str) -> Cases:
    """A case per session."""
    known = _sources(session=survey.covariates) | _SESSION_TERMS
    sources = select_terms(variables, known, f"the {parameter} formula")
    numbers = range(len(survey.sessions))
    blocks = [{name: session_column(survey, j, name) for name in sources} for j in numbers]
    return stack_cases(blocks, [1] * len(blocks), sources, factor_levels(survey))


def combinations(columns: Iterable[Array | Factor], rows: int) -> tuple[Array, Array]:
    """The first row with each combination of values, in their order, and the kind of every row."""
    first, kind = np.zeros(min(rows, 1), np.int64), np.zeros(rows, np.int64)
    for column in columns:
        values = column.codes if isinstance(column, Factor) else column
        if len(first) > 1:
            levels, codes = np.unique(values, return_inverse=True)
            values = kind * len(levels) + codes
        _, first, kind = np.unique(values, return_index=True, return_inverse=True)
    return first, kind


def _sources(**tables: Iterable[str]) -> dict[str, str]:
    found: dict[str, list[str]] = {}
    for source, names in tables.items():
        for name in set(names):
            found.setdefault(name, []).append(source)
    return {name: " and ".join(found[name]) for name in sorted(found)}


def select_terms(variables: Iterable[str], known: Mapping[str, str], where: str) -> dict[str, str]:
    for name in variables:
        check_choice(f"term in {where}:", name, known)
        if " and " in known[name]:
            raise InputError(f"{name} names both {known[name]} covariates. Rename one column.")
    return {name: known[name] for name in variables}


def factor_levels(survey: Survey) -> dict[str, tuple[str, ...]]:
    occasions = tuple(str(s + 1) for s in range(max(s.n_occasions for s in survey.sessions)))
    return {"t": occasions, "time": occasions, "session": tuple(s.name for s in survey.sessions)}


def stack_cases(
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
    return Cases(columns, sources, [*accumulate(sizes, initial=0)])


def _profiles(
    sessions: Sequence[Session], names: Sequence[str]
) -> list[tuple[Array, dict[str, Array]]]:
    """Per session: the profile of each animal, and the covariates of each profile."""
    sizes = [session.n_animals for session in sessions]
    if not names:
        return [(np.zeros(size, np.int64), {}) for size in sizes]
    filled = [session for session in sessions if session.n_animals] or sessions
    columns = {n: np.concatenate([animal_column(s, n) for s in filled]) for n in names}
    first, profiles = combinations(columns.values(), sum(sizes))
    traits = {name: column[first] for name, column in columns.items()}
    return [(own, traits) for own in np.split(profiles, np.cumsum(sizes)[:-1])]


def _cases_in(
    survey: Survey,
    j: int,
    spec: Spec,
    sources: Mapping[str, str],
    profiles: Array,
    traits: Mapping[str, Array],
) -> tuple[CaseLayout, dict[str, Array]]:
    session = survey.sessions[j]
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

    site_states = SITE_STATES if "site" in sources.values() else 1
    if site_states > 1:
        settings, n_settings = (
            settings * SITE_STATES + _site_states(session),
            n_settings * SITE_STATES,
        )

    responses = [1 + (name in sources) for name in ("b", "B")]
    responses.append(3 if sources.get("Bk") == "response" else 1 + ("bk" in sources))
    n_profiles = max(map(len, traits.values()), default=1)
    shape = (spec.n_classes, n_profiles, *responses, n_settings)
    remedy = "Round a continuous covariate, or drop a term."
    check_limit("Combinations of covariates", math.prod(shape), _MAX_CASES, remedy)
    layout = CaseLayout(shape, profiles, settings, traits, site_states)
    if not sources:
        return layout, {}
    index = np.indices(shape).reshape(len(shape), -1)
    columns = {name: column[index[1]] for name, column in traits.items() if name in sources}
    columns |= {name: column[index[5] // site_states] for name, column in by_setting.items()}
    site = index[5] % site_states
    states = {"b": index[2], "B": index[3], "bk": index[4], "Bk": index[4], "k": site, "K": site}
    for name, source in sources.items():
        if source == "class":
            columns[name] = index[0] // spec.n_nodes
        elif source == "node":
            columns[name] = gradual.NODES[index[0] % spec.n_nodes]
        elif source in ("response", "site"):
            columns[name] = (states[name] >= RESPONSES[name]).astype(float)
        elif source == "session":
            columns[name] = np.repeat(session_column(survey, j, name), index.shape[1])
    return layout, columns


def _site_states(session: Session) -> Array:
    """(occasions, detectors), from the detections that were made."""
    caught = np.zeros((session.n_occasions + 1, len(session.detectors)), np.int64)
    caught[session.occasion + 1, session.detector] = 1
    return (np.maximum.accumulate(caught) + caught)[:-1]


def session_column(survey: Survey, j: int, name: str) -> Array:
    if name in ("session", "Session"):
        return np.array([j], int if name == "session" else float)
    column = survey.covariates[name][j : j + 1]
    if is_missing(column).any():
        raise InputError(f"Session {survey.sessions[j].name!r} has no {name}. Fill it in.")
    return column


def animal_column(session: Session, name: str) -> Array:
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


def _mask_column(mask: Mask, name: str, session: Session) -> Array:
    if name in ("x", "y"):
        return mask.xy[:, "xy".index(name)]
    if name not in mask.covariates and name in session.detectors.covariates:
        return _nearest_value(mask, name, session)
    column = mask.covariates.get(name, np.full(len(mask), np.nan))
    for x, y in mask.xy[is_missing(column)][:1]:
        raise InputError(
            f"The mask has no {name} at ({x:.10g}, {y:.10g}). Fill it in, or drop such cells."
        )
    return column


def _nearest_value(mask: Mask, name: str, session: Session) -> Array:
    from scipy.spatial import KDTree

    detectors, values = session.detectors, session.detectors.covariates[name]
    if values.ndim > 1:
        raise InputError(
            f"{name} is a detector covariate that changes between occasions, so it cannot describe "
            "the habitat. Give the mask a column of its own."
        )
    for k in np.flatnonzero(is_missing(values))[:1]:
        raise InputError(
            f"Session {session.name!r}: {name} is unknown for detector {detectors.names[k]!r}, "
            "whose value the mask cells near it would take. Fill it in."
        )
    return values[KDTree(detectors.xy).query(mask.xy)[1]]
