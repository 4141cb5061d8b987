"""`--column`: the user's word on what a column holds."""

import re
from dataclasses import replace

import numpy as np

from recapture.errors import InputError, check_choice
from recapture.io.surveys.settings import Settings
from recapture.io.surveys.spellings import CAPTURE_ROLES, DETECTOR_ROLES, ROLES
from recapture.io.tabular.log import listing, quoted
from recapture.io.tabular.table import Column, Table


def check_named_columns(settings: Settings, captures: Table, detectors: list[Table]) -> None:
    """Refuse a `--column` that would have no effect."""
    for target, name in settings.column.items():
        scope, _, role = target.rpartition(".")
        if scope:
            check_choice("table in --column", scope, ROLES)
        unnamed = _unnamed(captures if scope != "detectors" else detectors[0], name)
        if unnamed is not None and role not in CAPTURE_ROLES | DETECTOR_ROLES:
            continue
        check_choice("role in --column", role, ROLES.get(scope, CAPTURE_ROLES | DETECTOR_ROLES))
        tables = [captures] * (role in CAPTURE_ROLES and scope != "detectors")
        tables += detectors * (role in DETECTOR_ROLES and scope != "captures")
        if _parts(captures, role, name):
            continue
        if name != "none" and all(locate(table, name) is None for table in tables):
            found = quoted(name for table in tables for name in table.names if name)
            raise InputError(
                f"--column {target}={name}: there is no such column in "
                f"{listing(table.source for table in tables)}. Give its number or one of: {found}."
            )


def locate(table: Table, name: str) -> int | None:
    """The column with this heading or number."""
    if name in table.names:
        return table.names.index(name)
    if name.isdecimal():
        return int(name) - 1 if 1 <= int(name) <= len(table.names) else None
    return table.find(name)


def given_roles(table: Table, scope: str, settings: Settings) -> dict[str, int | None]:
    """The user's choices for this table; None switches a role off."""
    given: dict[str, int | None] = {}
    for target, name in settings.column.items():
        prefix, _, role = target.rpartition(".")
        home = "detectors" if role in ("x", "y") or role not in CAPTURE_ROLES else "captures"
        if role not in ROLES[scope] or (prefix or (home if name.isdecimal() else scope)) != scope:
            continue
        if name == "none" or locate(table, name) is not None:
            given[role] = None if name == "none" else locate(table, name)
    return given


def _unnamed(table: Table, number: str) -> int | None:
    index = locate(table, number) if number.isdecimal() else None
    return index if index is not None and not table.names[index] else None


def name_covariates(table: Table, scope: str, settings: Settings) -> Table:
    """Apply the likes of `--column sex=5`, which names a covariate that has no heading."""
    names = list(table.names)
    for target, number in settings.column.items():
        prefix, _, name = target.rpartition(".")
        own = (prefix or "captures") == scope and name not in CAPTURE_ROLES | DETECTOR_ROLES
        if own and (index := _unnamed(table, number)) is not None:
            names[index] = name
    return replace(table, names=tuple(names))


def date_parts(table: Table) -> list[int]:
    """The columns of year, month and day, if a table has all three."""
    forms = (r"(\w*year|yr)", r"(\w*month|mo)", r"(\w*day|dy)")
    found = ([j for j, key in enumerate(table.keys) if re.fullmatch(form, key)] for form in forms)
    columns = [own[0] for own in found if own]
    return columns if len(columns) == 3 else []


def _parts(table: Table, role: str, name: str) -> list[int]:
    """The columns of `--column date=year,month,day` or `--column session=site,year`."""
    found = [j for part in name.split(",") if (j := locate(table, part.strip())) is not None]
    wanted = {"date": (3,), "session": (2, 3)}.get(role, ())
    whole = len(found) == len(name.split(",")) and name not in table.names
    return found if whole and len(found) in wanted else []


def with_joined_columns(table: Table, settings: Settings) -> Table:
    """Add a column for each role that the user gave to several, under their joined names."""
    for role in ("date", "session"):
        name = settings.column.get(role, "")
        if not (parts := [table.column(j) for j in _parts(table, role, name)]):
            continue
        texts = (
            parts[0].map(lambda text: "20" * (len(text) == 2) + text, object)
            if role == "date"
            else parts[0].texts
        )
        for part in parts[1:]:
            texts = texts + "-" + part.texts
        texts[np.any([part.missing for part in parts], axis=0)] = ""
        table = table.with_column(len(table.names), Column.of(texts), name)
    return table
