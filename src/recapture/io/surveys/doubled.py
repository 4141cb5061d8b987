"""Rows that were pasted in twice, which a detector that counts would take for more visits."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from recapture.data.columns import Array
from recapture.io.surveys.records import Records
from recapture.io.tabular.log import Log

_RUN = 6  # rows


def check_doubled(records: Records, log: Log) -> None:
    sheet, rows = records.sheet, np.flatnonzero(records.detected)
    if len(rows) < 2 * _RUN or "count" in sheet:
        return
    cells = sheet.table.cells[rows][:, sorted(sheet.roles.values())]
    _, kind, times = np.unique(_hashed(cells), return_inverse=True, return_counts=True)
    if len(times) >= 2 * _RUN and not (times % 2).any():
        where, what = sheet.table.source, "every record stands an even number of times"
    else:
        runs = sliding_window_view(kind, _RUN)
        varied = np.flatnonzero(np.count_nonzero(np.diff(runs), axis=1) >= _RUN // 2 + 1)
        again = np.delete(varied, np.unique(_hashed(runs[varied]), return_index=True)[1])
        alike = ((times / len(rows)) ** 2).sum()
        if not len(again) or len(rows) ** 2 * alike ** (_RUN - 1) > 0.01:
            return
        where = sheet.table.where(rows[np.unique(again[:, None] + np.arange(_RUN))])
        what = "these records repeat earlier ones, in the same order"
    log.warn(
        "rows doubled",
        f"{where}: {what}, and each was counted.",
        "If they were pasted in twice, remove the copy, or give --detector proximity.",
    )


def _hashed(rows: Array) -> Array:
    weights = np.random.default_rng(0).integers(1 << 62, size=rows.shape[1], dtype=np.uint64)
    return rows.astype(np.uint64) @ weights
