"""Keeping account of the rows of a capture table that are set aside."""

import numpy as np

from recapture.data.columns import Array
from recapture.data.set_aside import REASONS, SetAside
from recapture.io.surveys.roles import Sheet

_REASONS = tuple(REASONS)


class Ledger:
    """For each row, why it was set aside, and where it belongs once its session is known."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet, rows = sheet, len(sheet.table)
        self.reason = np.full(rows, -1, np.int8)
        self.session, self.occasion, self.detector = np.full((3, rows), -1, np.int32)
        self.count = np.ones(rows, int)
        self.sessions: list[str] = []

    def add(self, rows: Array, reason: str) -> None:
        """The first reason given for a row stands."""
        self.reason[rows] = np.where(
            self.reason[rows] < 0, _REASONS.index(reason), self.reason[rows]
        )

    def place(self, session: str, rows: Array, occasion: Array, detector: Array) -> None:
        self.session[rows], self.occasion[rows] = len(self.sessions), occasion
        self.detector[rows] = detector
        self.sessions.append(session)

    def entries(self) -> tuple[SetAside, ...]:
        table, animal = self.sheet.table, self.sheet["animal"]
        rows = np.flatnonzero(self.reason >= 0)
        keys = np.array([animal.codes, table.file_of_rows, self.session, self.reason])[:, rows]
        order = np.lexsort(keys)
        starts = np.flatnonzero(np.diff(keys[:, order]).any(axis=0)) + 1
        names = [*self.sessions, ""]
        return tuple(
            SetAside(
                _REASONS[self.reason[own[0]]],
                animal.levels[animal.codes[own[0]]],
                names[self.session[own[0]]],
                table.source_of(own[0]),
                *(table.lines[own], self.occasion[own], self.detector[own], self.count[own]),
            )
            for own in np.split(rows[order], starts)
            if len(own)
        )
