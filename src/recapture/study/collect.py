"""From the stored batches to the files that users read. All can be made again from the batches."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from recapture.errors import InputError
from recapture.io.files import move_into_place, write_atomic, write_csv
from recapture.study.batch import SCHEMA
from recapture.study.store import FORMAT, MANIFEST, Store
from recapture.study.summary import REGRESSION_COLUMNS, Summary, regress

# Replicates in memory at once. Fixed, so that the files do not depend on the sizes of batches.
CHUNK = 2000


def collect(store: Store) -> None:
    manifest, folder = store.manifest, store.folder
    summary = Summary(list(manifest["factors"]), manifest["scores"]["reference"])
    schema, seconds = _survey_batches(store)
    with _parquet(folder / "replicates.parquet", schema) as writer:
        for key, scenario in manifest["scenarios"].items():
            chunks: Callable[[], Iterator[pa.Table]] = partial(_chunks, store, key)
            if all(replicates[-1] <= CHUNK for replicates, _ in store.files(key)):
                chunks = list(chunks()).__iter__  # small enough to read only once
            for table in chunks():
                writer.write_table(_conform(table, scenario["levels"], schema))
            summary.add(scenario["levels"], chunks)
    scores = summary.scores()
    write_csv(folder / "summary.csv", scores)
    write_csv(folder / "failures.csv", summary.failures())
    write_atomic(folder / MANIFEST, json.dumps({**manifest, "cpu_seconds": seconds}, indent=1))
    regressions = [regress(scores, asked) for asked in manifest["scores"]["regressions"]]
    if regressions:
        write_csv(folder / "regressions.csv", pd.DataFrame(regressions, columns=REGRESSION_COLUMNS))
    else:
        (folder / "regressions.csv").unlink(missing_ok=True)


def _chunks(store: Store, key: str) -> Iterator[pa.Table]:
    """A scenario's rows, in order."""

    def pieces() -> Iterator[tuple[int, pa.Table]]:
        for replicates, path in store.files(key):
            batch = store.read(key, replicates, path)
            if batch is None:
                raise InputError(f"{path} was damaged during the run. Run it again to replace it.")
            chunk = (batch.table["replicate"].to_numpy() - 1) // CHUNK
            for number in range(chunk[0], chunk[-1] + 1):
                yield number, batch.table.filter(chunk == number)

    for _, same in groupby(pieces(), key=lambda piece: piece[0]):
        yield pa.concat_tables([table for _, table in same], promote_options="default")


def _survey_batches(store: Store) -> tuple[pa.Schema, float]:
    """A schema with every extra figure that any batch has, and their CPU seconds in all."""
    extras, seconds = set(), 0.0
    for key in store.manifest["scenarios"]:
        for _, path in store.files(key):
            with path.open("rb") as stream:
                own = pq.read_schema(stream)
            extras.update(own.names)
            seconds += json.loads(own.metadata[b"recapture"])["seconds"]
    fields = [
        *((name, pa.array(levels).type) for name, levels in store.manifest["factors"].items()),
        *SCHEMA,
        *((name, pa.float64()) for name in sorted(extras - set(SCHEMA.names))),
    ]
    return pa.schema(fields, metadata={"recapture": json.dumps({"format": FORMAT})}), seconds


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
        move_into_place(draft, path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Check the disk, then run it again: "
            "finished batches are kept."
        ) from error
    finally:
        draft.unlink(missing_ok=True)
