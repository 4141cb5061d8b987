"""Which column holds what: as the user says, else by name, else by position as in secr."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from recapture.data.columns import Array
from recapture.errors import InputError
from recapture.io.coordinates import is_geographic
from recapture.io.surveys import spellings
from recapture.io.surveys.overrides import given_roles, name_covariates, with_joined_columns
from recapture.io.surveys.rivals import settle_animal
from recapture.io.surveys.settings import Settings
from recapture.io.surveys.slash import align_slash
from recapture.io.surveys.spellings import CAPTURE_ROLES, DETECTOR_ROLES
from recapture.io.tabular.log import Log, listing, quoted
from recapture.io.tabular.numerals import is_number
from recapture.io.tabular.table import Column, Table, name_key


@dataclass(frozen=True)
class Sheet:
    """A table, with the column that plays each role. `slash` is where secr's covariates start."""

    table: Table
    roles: dict[str, int]
    slash: int | None = None

    def __contains__(self, role: str) -> bool:
        return role in self.roles

    def __getitem__(self, role: str) -> Column:
        return self.table.column(self.roles[role])

    def key(self, role: str) -> str:
        return self.table.keys[self.roles[role]] if role in self else ""

    def take(self, rows: Array) -> Self:
        return replace(self, table=self.table.take(rows))

    def refuse(self, log: Log, wrong: Array, role: str, reason: str) -> None:
        self.table.refuse(log, wrong, self.roles[role], reason)

    @property
    def spare(self) -> list[int]:
        """The columns without a role."""
        taken = {*self.roles.values(), self.slash}
        keys = enumerate(self.table.keys)
        return [j for j, key in keys if j not in taken and key not in spellings.BOOKKEEPING]


def _overrule(roles: dict[str, int], given: dict[str, int | None]) -> dict[str, int]:
    kept = {role: j for role, j in roles.items() if role not in given and j not in given.values()}
    return kept | {role: j for role, j in given.items() if j is not None}


def _by_name(table: Table, scope: str, columns: int | None = None) -> dict[str, int]:
    roles = {}
    for role, names in spellings.ROLES[scope].items():
        found = spellings.matches(names, table.keys[:columns])
        found = [j for j in found if table.cells[:, j].any()] or found * (role != "session")
        if role == "x":
            found = [j for j in found if not _numbers_rows(table, j)] or found
        if found:
            roles[role] = found[0]
    return roles


def _numbers_rows(table: Table, index: int) -> bool:
    """R's read.csv heads a column of row numbers X, and write.csv keeps it."""
    if not re.fullmatch(r"X\.?\d?", table.names[index]) or table.keys[index + 1 : index + 2] == (
        "y",
    ):
        return False
    levels = table.column(index).levels
    return len(levels) == len(table) and all(t.isdecimal() and len(t) < 5 for t in levels)


def _check_twins(sheet: Sheet) -> None:
    table = sheet.table
    for role, j in sheet.roles.items():
        twins = [k for k, name in enumerate(table.names) if name and name == table.names[j]]
        if role != "effort" and any((table.cells[:, k] != table.cells[:, j]).any() for k in twins):
            raise InputError(
                f"{table.source}: columns {listing(k + 1 for k in twins)} are all called "
                f"{table.names[j]!r}. Rename all but the one that holds the {role}."
            )


def _share(table: Table, index: int, test: Collection[str] | None = None) -> float:
    """The share of a column's first values that are in `test`, or else are numbers."""
    texts = [text for text in table.words[table.cells[:500, index]] if text]
    passed = [is_number(text) if test is None else loose(text) in test for text in texts]
    return float(np.mean(passed)) if passed else 0.0


def loose(name: str) -> str:
    """A label without what spreadsheets and typists change: case, blanks, zeros, a final '.0'."""
    name = "".join(unicodedata.normalize("NFKC", name).split()).casefold().rstrip(".")
    return re.sub(r"^0+(?=\d)|[.,]0*$", "", name) if re.fullmatch(r"\d+([.,]0*)?", name) else name


def _missing(table: Table, role: str, what: str) -> str:
    found = f"Its columns are {quoted(table.names, 12)}" if table.header else "It has no header"
    return f"{table.source}: found no column of {what}. {found}. Name it with --column {role}=NAME."


def _by_position(table: Table, order: list[str], log: Log) -> Sheet:
    """Roles in secr's order. Names that are left over in the header go to the last columns."""
    roles = {role: j for j, role in enumerate(order)}
    why = "its header does not fit its columns" if table.header else "it has no header"
    log.note(
        f"{table.source}: {why}, so they were read by position: {', '.join(order)}.",
        f"{order[0]} first",
    )
    claimed = {key for role in (*order, "session") for key in CAPTURE_ROLES[role]}
    extra = [name for name in table.header if name_key(name) not in claimed]
    rest = len(table.names) - len(order)
    if len(table.header) == len(table.names):
        extra = list(table.header[len(order) :])
    names = [*order, *(extra if len(extra) == rest else [""] * rest)]
    return Sheet(replace(table, names=tuple(names)), roles)


def detector_sheet(table: Table, captures: Table, settings: Settings, log: Log) -> Sheet:
    if not len(table):
        raise InputError(f"{table.source} has no rows below its header. List the detectors.")
    if table.keys[:2] == ("x", "y") and len(table.header) + 1 == len(table.names) == 3:
        table = replace(table, names=("detector", *table.header))  # R's row names
    table, slash = align_slash(table)
    table = with_joined_columns(table, settings)
    given = given_roles(table, "detectors", settings)
    roles = _by_name(table, "detectors", slash)
    if settings.units is None and not {"x", "y"} & set(given):
        roles |= _metres_over_degrees(table, slash, roles, settings, log)
    shared = _shared_names(table, slash, captures)
    roles = _overrule(roles | ({"detector": shared[0]} if shared else {}), given)
    fits = all(role in roles and _share(table, roles[role]) > 0.5 for role in "xy")
    if settings.layout or (not fits and (table.commented or not table.header)):
        if len(table.names) < 3 or min(_share(table, 1), _share(table, 2)) <= 0.5:
            raise InputError(_missing(table, "x", "x coordinates"))
        placed = _by_position(table, ["detector", "x", "y"], log)
        table = placed.table if slash is None else table
        roles = _overrule(_by_name(table, "detectors", slash), {**placed.roles, **given})
    if absent := [role for role in "xy" if role not in roles]:
        raise InputError(*(_missing(table, role, f"{role} coordinates") for role in absent))
    if "detector" not in roles and "detector" not in given:
        free = [j for j in range(min(roles["x"], roles["y"])) if j not in roles.values()]
        shared = [j for j in free if table.keys[j] and table.keys[j] in captures.keys]
        if free:
            roles["detector"] = (shared or free)[0]
            log.note(f"{table.source}: {table.label(roles['detector'])} names the detectors.")
    sheet = Sheet(name_covariates(table, "detectors", settings), roles, slash)
    _check_twins(sheet)
    return sheet


def _metres_over_degrees(
    table: Table, slash: int | None, roles: dict[str, int], settings: Settings, log: Log
) -> dict[str, int]:
    """Where x and y hold degrees and another pair of columns does not, that pair."""

    def size(index: int) -> float:
        values = np.abs(table.parse(index)) if _share(table, index) > 0.5 else np.array([np.nan])
        return float(np.nanmax(values)) if np.isfinite(values).any() else np.nan

    named = {role: spellings.matches(DETECTOR_ROLES[role], table.keys[:slash]) for role in "xy"}
    others = {role: own[own.index(roles[role]) + 1 :] if own else [] for role, own in named.items()}
    if not all(others.values()) or not (size(roles["x"]) <= 360 and size(roles["y"]) <= 90):
        return {}
    if settings.crs is not None and is_geographic(settings.crs):
        return {}
    # A small grid in metres is a reading of its own; only fractions of a degree are overruled.
    if max(np.nanmax(v) - np.nanmin(v) for v in (table.parse(roles[r]) for r in "xy")) > 5:
        return {}
    for x, y in zip(*others.values(), strict=False):
        if size(x) > 360 or size(y) > 360:
            log.note(
                f"{table.source}: {table.label(roles['x'])} seems to be in degrees, so "
                f"{table.label(x)} and {table.label(y)} were used (--column x=NAME)."
            )
            return {"x": x, "y": y}
    return {}


def _shared_names(table: Table, slash: int | None, captures: Table) -> list[int]:
    """Columns that could name the detectors, and that the captures have too."""
    return [
        j
        for j in spellings.matches(DETECTOR_ROLES["detector"], table.keys[:slash])
        if table.keys[j] in set(captures.keys) - {"id", "name", "deploymentid"}
        and (table.keys[j] not in spellings.VAGUE or len(table.column(j).levels) == len(table))
    ]


def capture_sheet(table: Table, detectors: list[Sheet], settings: Settings, log: Log) -> Sheet:
    labels = {
        loose(name)
        for sheet in detectors
        for role in ("detector", "deployment")
        for name in (sheet[role].levels if role in sheet else [])
    }
    table = with_joined_columns(table, settings)
    given = given_roles(table, "captures", settings)
    roles = _overrule(_capture_names(table, detectors, labels), given)
    if "date" not in roles and "occasion" not in roles and "time" in roles:
        roles["date"] = roles.pop("time")
    if settings.layout or (
        (table.commented or not table.header) and not _fits(table, roles, labels)
    ):
        placed = _by_position(table, _secr_order(table, detectors, labels, settings), log)
        table = placed.table
        roles = _overrule(_by_name(table, "captures"), {**placed.roles, **given})
    problems = [_missing(table, "animal", "animals")] * ("animal" not in roles)
    if "detector" not in roles and not ("x" in roles and "y" in roles):
        problems.append(_missing(table, "detector", "detectors"))
    if problems:
        raise InputError(*problems)
    if "animal" not in given:
        roles = settle_animal(table, roles, log)
    sheet = Sheet(name_covariates(table, "captures", settings), roles)
    _check_twins(sheet)
    usual = [roles.get(role, j) == j for j, role in enumerate(("session", "animal", "occasion"))]
    if table.commented and "session" in roles and not given and not all(usual):
        log.note(f"{table.source} was read by its header; secr goes by position (--layout secr).")
    return sheet


def _capture_names(table: Table, detectors: list[Sheet], labels: set[str]) -> dict[str, int]:
    roles = _by_name(table, "captures")
    own = [sheet.key("detector") for sheet in detectors if sheet.key("detector")]
    found = spellings.matches(["deploymentid", *own, *CAPTURE_ROLES["detector"]], table.keys)
    if found := [j for j in found if j != roles.get("animal")]:
        roles["detector"] = max(found, key=lambda j: round(_share(table, j, labels), 1))
        vague = table.keys[roles["detector"]] in spellings.VAGUE
        if vague and "x" in roles and not _share(table, roles["detector"], labels):
            del roles["detector"]
    return roles


def _fits(table: Table, roles: dict[str, int], labels: set[str]) -> bool:
    """Whether a header that stood in a comment describes the rows below it."""
    if "animal" not in roles or not ({"occasion", "date"} & set(roles) or not table.header):
        return False
    if len(table.header) > len(table.names) and "session" in roles and len(table.names) < 4:
        return False
    if "occasion" in roles and len(table) and _share(table, roles["occasion"]) <= 0.5:
        return False
    if "x" in roles and "y" in roles:
        return not len(table) or min(_share(table, roles[role]) for role in "xy") > 0.5
    if "detector" not in roles:
        return False
    share = _share(table, roles["detector"], labels)
    by_position = _share(table, 3, labels) if len(table.names) > 3 else 0
    short = "session" not in roles and len(table.header) < len(table.names)
    return share > by_position if short else share >= by_position and (share > 0 or not labels)


def _rounded(table: Table, index: int) -> list[float]:
    """By Python, since NumPy's rounding overflows on a huge number."""
    return [round(value, 1) for value in table.parse(index).tolist()]


def _secr_order(
    table: Table, detectors: list[Sheet], labels: set[str], settings: Settings
) -> list[str]:
    width, start = len(table.names), ["session", "animal", "occasion"]
    if width < 3 + bool(settings.layout) + (settings.layout == "secr-xy"):
        raise InputError(_missing(table, "animal", "animals, occasions or detectors"))
    if width == 3:
        return ["animal", "occasion", "detector"]
    if settings.layout or width == 4 or settings.shape != "point":
        by_place = settings.layout == "secr-xy" or (not settings.layout and width > 4)
        return [*start, *(["x", "y"] if by_place else ["detector"])]
    places = {
        place
        for sheet in detectors
        for place in zip(*(_rounded(sheet.table, sheet.roles[r]) for r in "xy"), strict=True)
    }
    top = table.take(np.arange(min(len(table), 500)))
    found = zip(_rounded(top, 3), _rounded(top, 4), strict=True)
    by_xy, by_name = (
        sum(place in places for place in found) / max(len(top), 1),
        _share(table, 3, labels),
    )
    if by_xy == by_name > 0.5:
        raise InputError(
            f"{table.source}: columns 4 and 5 could be a detector and a covariate, or x and y. "
            "Say which with --layout secr or --layout secr-xy."
        )
    return [*start, *(["x", "y"] if by_xy > by_name else ["detector"])]
