"""From the stored batches to the files that users read. All can be made again from the batches."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from recapture.errors import InputError
from recapture.io.files import write_atomic, write_csv
from recapture.study.batch import SCHEMA
from recapture.study.store import FORMAT, MANIFEST, Store
from recapture.study.summary import REGRESSION_COLUMNS, Summary, regress


def collect(store: Store) -> None:
    manifest, folder = store.manifest, store.folder
    summary = Summary(list(manifest["factors"]), manifest["scores"]["reference"])
    schema, seconds = _schema(store), 0.0
    with _parquet(folder / "replicates.parquet", schema) as writer:
        for key, scenario in manifest["scenarios"].items():
            table, spent = _stored(store, key)
            if table is not None:
                seconds += spent
                summary.add(scenario["levels"], table)
                writer.write_table(_conform(table, scenario["levels"], schema))
    scores = summary.scores()
    write_csv(folder / "summary.csv", scores)
    write_csv(folder / "failures.csv", summary.failures())
    write_atomic(folder / MANIFEST, json.dumps({**manifest, "cpu_seconds": seconds}, indent=1))
    regressions = [regress(scores, asked) for asked in manifest["scores"]["regressions"]]
    if regressions:
        write_csv(folder / "regressions.csv", pd.DataFrame(regressions, columns=REGRESSION_COLUMNS))
    else:
        (folder / "regressions.csv").unlink(missing_ok=True)


def _stored(store: Store, key: str) -> tuple[pa.Table | None, float]:
    tables, seconds = [], 0.0
    for replicates, path in store.files(key):
        batch = store.read(key, replicates, path)
        if batch is None:
            raise InputError(f"{path} was damaged during the run. Run it again to replace it.")
        tables.append(batch.table)
        seconds += batch.seconds
    return pa.concat_tables(tables, promote_options="default") if tables else None, seconds


def _schema(store: Store) -> pa.Schema:
    """The factors, the fixed columns, and every extra figure that any batch has."""
    extras: set[str] = set()
    for key in store.manifest["scenarios"]:
        for _, path in store.files(key):
            with path.open("rb") as stream:
                extras.update(pq.read_schema(stream).names)
    factors = store.manifest["factors"]
    return pa.schema(
        [
            *((name, pa.array(levels).type) for name, levels in factors.items()),
            *SCHEMA,
            *((name, pa.float64()) for name in sorted(extras - set(SCHEMA.names))),
        ],
        metadata={"recapture": json.dumps({"format": FORMAT})},
    )


def _conform(table: pa.Table, levels: Mapping[str, Any], schema: pa.Schema) -> pa.Table:
    columns = [
        table[column.name]
        if column.name in table.column_names
        else pa.repeat(pa.scalar(levels.get(column.name), column.type), len(table))
        for column in schema
    ]
    return pa.table(columns, schema=schema).combine_chunks()


@contextmanager
def _parquet(path: Path, schema: pa.Schema) -> Iterator[pq.ParquetWriter]:
    """Streams to a draft, which takes the file's place only when it is whole."""
    draft = path.with_name(f".{path.name}.part")
    try:
        with (
            draft.open("wb") as stream,
            pq.ParquetWriter(stream, schema, compression="zstd") as out,
        ):
            yield out
        draft.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Check the disk, then run it again: "
            "finished batches are kept."
        ) from error
    finally:
        draft.unlink(missing_ok=True)
