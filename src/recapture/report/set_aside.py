"""What the reader left out of a survey, and why."""

from collections.abc import Iterator
from typing import Any

from recapture.data import Survey
from recapture.report.tables import Table, label
from recapture.words import listing

_MOST_RECORDS = 5000  # on a page; the export has them all


def set_aside_summary(survey: Survey) -> list[dict[str, Any]]:
    """For each reason, the number of records and the labels that they bore."""
    rows: dict[str, dict[str, Any]] = {}
    for own in survey.set_aside:
        row = rows.setdefault(own.why, {"reason": own.why, "records": 0, "labels": {}})
        row["records"] += len(own)
        row["labels"] |= {own.animal: None} if own.animal else {}
    return [row | {"labels": list(row["labels"])} for row in rows.values()]


def set_aside_tables(survey: Survey) -> Iterator[Table]:
    """By reason, and then record by record."""
    if not survey.set_aside:
        return
    reasons = (
        {"Reason": row["reason"], "Records": row["records"], "Labels": listing(row["labels"], 20)}
        for row in set_aside_summary(survey)
    )
    yield Table.of(reasons, "Records that are not among the detections, by reason.")
    # Those of lost animals first, so that a cut falls on mere repeats.
    records = sorted(survey.set_aside_table(), key=lambda row: row["animal_kept"] == "yes")
    caption = "Every record that was set aside."
    if len(records) > _MOST_RECORDS:
        caption = (
            f"The first {_MOST_RECORDS:,} of {len(records):,} records set aside. "
            "recapture check --export writes them all."
        )
    rows = (
        {name.replace("_", " ").capitalize(): label(value) for name, value in row.items()}
        for row in records[:_MOST_RECORDS]
    )
    yield Table.of(rows, caption)
