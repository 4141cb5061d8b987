"""Covariates of sessions and of occasions, each from a small table of its own."""

from dataclasses import replace

import numpy as np

from recapture.data import Session
from recapture.data.columns import Array
from recapture.errors import InputError
from recapture.io.surveys.roles import loose
from recapture.io.surveys.spellings import CAPTURE_ROLES, SESSION
from recapture.io.tabular.covariates import read_covariates
from recapture.io.tabular.log import Log, quoted
from recapture.io.tabular.table import Table


def session_covariates(table: Table, names: list[str], log: Log) -> dict[str, Array]:
    """From a table with a row per session."""
    index = _required(table, SESSION)
    labels = table.texts(index)
    rows = [_one_row(table, _naming(labels, name), f"session {name!r}", log) for name in names]
    others = (j for j in range(len(table.names)) if j != index)
    return {name: values[rows] for name, values in read_covariates(table, others, log).items()}


def with_occasion_covariates(table: Table, sessions: list[Session], log: Log) -> list[Session]:
    """From a table with a row per occasion, for each session or for all of them."""
    index, by_session = _required(table, CAPTURE_ROLES["occasion"]), table.find(*SESSION)
    occasion = table.numbers(index, log)
    others = (j for j in range(len(table.names)) if j not in (index, by_session))
    covariates, result = read_covariates(table, others, log), []
    for session in sessions:
        own = True if by_session is None else _naming(table.texts(by_session), session.name)
        rows = [
            _one_row(table, own & (occasion == s), f"session {session.name!r}, occasion {s}", log)
            for s in range(1, session.n_occasions + 1)
        ]
        values = {name: column[rows] for name, column in covariates.items()}
        result.append(replace(session, occasion_covariates=values))
    return result


def _naming(labels: Array, name: str) -> Array:
    exact = labels == name
    return exact if exact.any() else np.array([loose(label) == loose(name) for label in labels])


def _required(table: Table, spellings: list[str]) -> int:
    index = table.find(*spellings)
    if index is None or not len(table):
        raise InputError(
            f"{table.source} needs a column called {spellings[0]!r} and a row for each; it has "
            f"{len(table)} rows and the columns {quoted(table.names)}."
        )
    return index


def _one_row(table: Table, chosen: Array, what: str, log: Log) -> int:
    if chosen.sum() != 1:
        place = table.where(chosen) if chosen.any() else table.source
        log.problem(f"{place}: {what} has {chosen.sum()} rows. Give it exactly one.")
    return int(chosen.argmax())
