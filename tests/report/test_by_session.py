"""Tables with a row for each session."""

from dataclasses import replace

import numpy as np
import pytest

import recapture as rc
from recapture.report.by_session import estimates_tables
from recapture.report.summary import estimates_table


@pytest.fixture(scope="module")
def fit():
    return rc.fit_closed(rc.read_histories(np.random.default_rng(1).random((60, 5)) < 0.5))


def rows(parameter, first, sessions, **more):
    return [
        rc.Estimate(parameter, first + j, 2, first - 1, first + 9, levels={"session": s}, **more)
        for j, s in enumerate(sessions)
    ]


def test_each_figure_stands_in_its_own_session_and_column(fit):
    given = [*rows("N", 10, "bcd"), rc.Estimate("p", 0.5), *rows("births", 20, "abcd")]
    wide, rest = estimates_tables(replace(fit, rows=tuple(given)))
    assert wide.header == ["For", "N (95%)", "SE of N", "births (95%)"]
    assert wide.rows == [
        ("session a", "", "", "20 (19 to 29)"),
        ("session b", "10 (9 to 19)", "2", "21 (19 to 29)"),
        ("session c", "11 (9 to 19)", "2", "22 (19 to 29)"),
        ("session d", "12 (9 to 19)", "2", "23 (19 to 29)"),
    ]
    assert [row[0] for row in rest.rows] == ["p"]


def test_many_parameters_fill_further_tables_and_not_long_lines(fit):
    given = [row for k in range(12) for row in rows(f"x{k}", 1000 * k + 5, "abc")]
    text = "\n".join(map(str, estimates_tables(fit, given)))
    assert max(map(len, text.splitlines())) <= 100
    assert text.count(" to ") == len(given)


@pytest.mark.parametrize(
    "given",
    [
        rows("N", 10, "ab") + rows("births", 20, "ab"),
        rows("N", 10, "abc", extra={"median": 3}) + rows("births", 20, "abc"),
        rows("N", 10, "abc") + rows("N", 30, "abc") + rows("births", 20, "abc"),
    ],
    ids=["few sessions", "further figures", "two rows for one cell"],
)
def test_otherwise_each_estimate_keeps_its_row(fit, given):
    assert estimates_tables(fit, given) == [estimates_table(fit, given)]
