"""What the readers of tables that add to a survey share."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from recapture.data import Session, Survey
from recapture.data.columns import Array
from recapture.io.surveys.roles import loose
from recapture.io.tabular.log import Log, quoted
from recapture.io.tabular.table import Table


def known_sessions(table: Table, index: int | None, survey: Survey, log: Log) -> Array:
    """The session of each row, from column `index`; -1 where the table does not say."""
    names = [session.name for session in survey.sessions]
    if len(names) == 1 and (index is None or len(table.column(index).levels) <= 1):
        return np.zeros(len(table), int)
    if index is None:
        return np.full(len(table), -1)
    number = {loose(name): j for j, name in enumerate(names)} | {n: j for j, n in enumerate(names)}
    session = table.column(index).map(lambda n: number.get(n, number.get(loose(n), -1)), int)
    reason = f"is not a session of the survey, which has {quoted(names)}. Name them alike."
    table.refuse(log, session < 0, index, reason)
    log.stop_on_problems()
    return session


def with_log(survey: Survey, sessions: Sequence[Session], log: Log) -> Survey:
    """`survey` with new `sessions`, and the account of reading what they gained."""
    log.stop_on_problems()
    return replace(
        survey,
        sessions=tuple(sessions),
        notes=(*survey.notes, *log.notes),
        findings=(*survey.findings, *log.findings),
        sources={**survey.sources, **log.sources},
    )
