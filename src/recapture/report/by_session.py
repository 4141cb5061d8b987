"""The estimates of a fit with many sessions or times, as one row for each."""

from collections.abc import Iterator, Sequence

from recapture.inference.fit import Estimate, Fit
from recapture.report.summary import estimates_table, levels_in_words, main_rows, meaning
from recapture.report.tables import Table, number

_TIMES = ("session", "time", "t", "period")
_MANY = 3
_WIDEST = 100  # characters; further parameters go in another table


def estimates_tables(fit: Fit, rows: Sequence[Estimate] | None = None) -> list[Table]:
    """Parameters that share many sessions stand side by side. The rest have a row each."""
    rows = fit.rows if rows is None else rows
    kinds: dict[frozenset[str], list[Estimate]] = {}
    for row in rows:
        kinds.setdefault(_kind(row), []).append(row)
    wide = {kind: own for kind, own in kinds.items() if _is_wide(own)}
    rest = [row for row in rows if _kind(row) not in wide]
    tables = [table for own in wide.values() for table in _side_by_side(fit, own)]
    if rest:  # the table with the first row comes first
        tables.insert(int(_kind(rows[0]) in wide), estimates_table(fit, rest))
    return tables


def _kind(row: Estimate) -> frozenset[str]:
    return frozenset(row.levels) - {"Session"}  # which only numbers the sessions, for a trend


def _is_wide(rows: list[Estimate]) -> bool:
    times = {tuple(row.levels.get(name) for name in _TIMES) for row in rows}
    cells = {(row.parameter, levels_in_words(row)) for row in rows}
    units = {(row.parameter, row.unit) for row in rows}
    parameters = {row.parameter for row in rows}
    has_extras = any(value is not None for row in rows for value in row.extra.values())
    is_lossless = len(cells) == len(rows) and len(units) == len(parameters) and not has_extras
    return len(times) >= _MANY and len(parameters) > 1 and is_lossless


def _side_by_side(fit: Fit, rows: list[Estimate]) -> Iterator[Table]:
    columns: dict[str, list[Estimate]] = {}
    for row in rows:
        columns.setdefault(row.parameter, []).append(row)
    shown: list[list[Estimate]] = []
    for column in columns.values():
        if shown and max(map(len, str(_table(fit, [*shown, column])).splitlines())) > _WIDEST:
            yield _table(fit, shown)
            shown = []
        shown.append(column)
    yield _table(fit, shown)


def _table(fit: Fit, columns: list[list[Estimate]]) -> Table:
    longest_first = sorted(columns, key=len, reverse=True)
    places = dict.fromkeys(levels_in_words(row) for column in longest_first for row in column)
    cells = {"For": list(places)}
    for column in columns:
        name, unit = column[0].parameter, column[0].unit
        at = {levels_in_words(row): row for row in column}
        heading = f"{name}, {unit} (95%)" if unit else f"{name} (95%)"
        cells[heading] = [_with_limits(at[place]) if place in at else "" for place in places]
        if name == main_rows(fit)[0].parameter:
            cells[f"SE of {name}"] = [number(at[p].se) if p in at else "" for p in places]
    names = (column[0].parameter for column in columns)
    key = "; ".join(f"{name}, {meaning(fit, name)}" for name in names)
    rows, numeric = list(zip(*cells.values(), strict=True)), [False, *[True] * (len(cells) - 1)]
    return Table(list(cells), rows, numeric, f"Estimates, with 95% intervals: {key}.")


def _with_limits(row: Estimate) -> str:
    if row.lower is None or row.upper is None:
        return number(row.estimate)
    return f"{number(row.estimate)} ({number(row.lower)} to {number(row.upper)})"
