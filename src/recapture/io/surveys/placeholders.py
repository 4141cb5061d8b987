"""Effort out of all proportion to the rest: a code for 'not known', or a slip of the pen."""

import numpy as np

from recapture.data.columns import Array
from recapture.io.tabular.log import Log, counted, listing, quoted
from recapture.io.tabular.table import Table

_CODES = (9, 88, 98, 99, 99.9, 255, 888, 998, 999, 999.9, 8888, 9999, 32767, 65535, 99999, 999999)


def check_placeholders(table: Table, columns: list[int], values: Array, log: Log) -> None:
    """`values` has a row for each of `table`, and a column for each of `columns`."""
    positive = values[values > 0]
    if len(positive) < 4:
        return
    plain = positive[~np.isin(positive, _CODES)]
    odd = np.zeros(values.shape, bool)
    if len(plain):
        # Where effort is only ever on or off, 9 is a code; among days of work it is nine days.
        odd = np.isin(values, _CODES) & (values > 4 * plain.max())
        odd &= (len(plain) >= len(positive) / 2) | (values > 100)
    usual = positive[positive <= 8 * np.median(positive)]
    if len(usual) >= 0.85 * len(positive):
        odd |= values > max(8 * np.median(positive), 5 * usual.max())
    if odd.any():
        rows, places = np.nonzero(odd)
        found = listing((f"{value:g}" for value in np.unique(values[odd])), 4)
        where = listing(dict.fromkeys(table.label(columns[s]) for s in places), 3)
        log.warn(
            "placeholder in effort",
            f"{table.where(rows)}: effort of {found} in {where} is far above the rest (at most "
            f"{np.nanmax(values[~odd]):g}), and is {values[odd].sum() / positive.sum():.0%} of all "
            "effort.",
            "If it is a placeholder for unknown or off, or mistyped, give the true effort or 0.",
        )


def check_deployments(days: Array, names: list[str], source: str, log: Log) -> None:
    """A wrong year in one setup or retrieval gives that detector hundreds of days of work."""
    usual = np.quantile(days, 0.8) if len(days) >= 5 else np.inf
    if len(odd := np.flatnonzero((days > 2 * usual) & (days > usual + 300))):
        log.warn(
            "placeholder in effort",
            f"{source}: by the dates, {counted(len(odd), 'detector')} "
            f"({quoted(names[k] for k in odd)}) worked up to {days.max():,.0f} days, and most of "
            f"the others at most {usual:,.0f}.",
            "Check the years of setup and retrieval.",
        )
