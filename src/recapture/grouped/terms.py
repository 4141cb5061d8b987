"""The columns that formulas of a group model can use, and the levels at which to report."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from recapture.data import Mask, Session, Survey
from recapture.data.columns import Array, is_missing
from recapture.errors import InputError, check_choice
from recapture.inference.formula import Factor, Formula

Table = dict[str, Array | Factor]

_OF_ONE_ANIMAL = ("b", "B", "bk", "Bk", "h2", "h3")


def refuse_individual_terms(formula: Formula, survey: Survey) -> None:
    own = {*_OF_ONE_ANIMAL, *(name for session in survey.sessions for name in session.covariates)}
    for name in own.intersection(formula.variables):
        raise InputError(
            f"'{formula}' uses {name}, which differs between the members of a group, but they "
            "share one chance of detection. Use terms of the detector, occasion or session."
        )


def detection_table(formula: Formula, survey: Survey) -> Table:
    """A row for each detector and occasion in use, session after session."""
    parts = [_slot_columns(survey, session) for session in survey.sessions]
    return _joined(formula, survey, parts, [(s.effort > 0).sum() for s in survey.sessions])


def density_table(formula: Formula, survey: Survey, masks: Sequence[Mask]) -> Table:
    """A row for each mask cell, session after session."""
    parts = [{"x": mask.xy[:, 0], "y": mask.xy[:, 1], **mask.covariates} for mask in masks]
    return _joined(formula, survey, parts, [len(mask) for mask in masks])


def reported_cases(table: Table) -> list[tuple[dict[str, str | float], Table]]:
    """Levels and a one-row table for each combination of categories that occurs.

    Numbers that are not tied to those categories are held at their mean.
    """
    factors = {name: column for name, column in table.items() if isinstance(column, Factor)}
    numbers = {name: column for name, column in table.items() if not isinstance(column, Factor)}
    rows = len(next(iter(table.values()), [0]))
    codes = np.column_stack([np.zeros(rows, int), *(f.codes for f in factors.values())])
    _, firsts, case = np.unique(codes, axis=0, return_index=True, return_inverse=True)
    values = {
        name: column[firsts]
        if (column == column[firsts][case]).all()
        else column.mean() + 0 * firsts
        for name, column in numbers.items()
    }
    return [
        (
            {name: f.levels[f.codes[first]] for name, f in factors.items()}
            | {name: float(column[j]) for name, column in values.items()},
            {name: f[[first]] for name, f in factors.items()}
            | {name: column[[j]] for name, column in values.items()},
        )
        for j, first in enumerate(firsts)
    ]


def _slot_columns(survey: Survey, session: Session) -> Table:
    detector, occasion = np.nonzero(session.effort > 0)
    most = max(other.n_occasions for other in survey.sessions)
    time = Factor(occasion, tuple(str(s + 1) for s in range(most)))
    columns: Table = {"t": time, "time": time, "T": occasion * 1.0, "Time": occasion * 1.0}
    columns |= {name: column[occasion] for name, column in session.occasion_covariates.items()}
    for name, column in session.detectors.covariates.items():
        columns[name] = column[detector] if column.ndim == 1 else column[detector, occasion]
    return columns


def _joined(
    formula: Formula, survey: Survey, parts: Sequence[Mapping], lengths: Sequence[int]
) -> Table:
    session = np.repeat(np.arange(len(parts)), lengths)
    shared: Table = {name: column[session] for name, column in survey.covariates.items()}
    shared["session"] = Factor(session, tuple(s.name for s in survey.sessions))
    shared["Session"] = session * 1.0
    known = [*shared, *(name for name in parts[0] if all(name in part for part in parts))]
    table: Table = {}
    for name in formula.variables:
        check_choice(f"term in '{formula}':", name, known)
        pieces: list[Any] = [shared[name]] if name in shared else [part[name] for part in parts]
        if isinstance(pieces[0], Factor):
            table[name] = Factor(np.concatenate([p.codes for p in pieces]), pieces[0].levels)
        else:
            table[name] = _as_factor_if_text(np.concatenate(pieces))
    return table


def _as_factor_if_text(column: Array) -> Array | Factor:
    if column.dtype != object or is_missing(column).any():  # the formula refuses missing values
        return column
    levels, codes = np.unique(column.astype(str), return_inverse=True)
    return Factor(codes, tuple(levels.tolist()))
