"""A study's folder: what was asked, and each finished batch.

    study.json                        what the results are of
    batches/SCENARIO/FIRST-LAST.parquet

A batch is written once, atomically, and carries the study's fingerprint and page checksums. One
that does not read back whole is run again, which gives the same rows.
"""

import json
import platform
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from recapture import __version__
from recapture.errors import InputError
from recapture.io.files import read_bytes, write_atomic
from recapture.study.batch import Batch
from recapture.study.identity import digest
from recapture.study.scenario import Study

FORMAT = 1
MANIFEST = "study.json"
OUTPUTS = (
    "summary.csv",
    "failures.csv",
    "regressions.csv",
    "anova.csv",
    "tukey.csv",
    "replicates.parquet",
    "report.html",
)
_BATCH_NAME = re.compile(r"(\d+)-(\d+)\.parquet")


def make_manifest(study: Study, seed: int) -> dict[str, Any]:
    scenarios = {
        scenario.key: {"levels": scenario.levels, **scenario.values, "estimators": scenario.methods}
        for scenario in study.scenarios
    }
    # The number of replicates, the wording and the scoring can change without changing a result.
    results_of = {key: {**entry, "levels": None} for key, entry in scenarios.items()}
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba")}
    return {
        "format": FORMAT,
        "name": study.name,
        "title": study.title,
        "description": study.description,
        "seed": seed,
        "fingerprint": digest([FORMAT, __version__, seed, results_of]),
        "versions": {"recapture": __version__, "python": platform.python_version(), **libraries},
        "factors": study.factors,
        "scores": study.scores.model_dump(),
        "text": study.text,
        "scenarios": scenarios,
    }


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """None if there is none, or it is damaged."""
    try:
        manifest = json.loads(read_bytes(folder / MANIFEST))
    except (ValueError, RecursionError):
        return None
    if not isinstance(manifest, dict) or not {"format", "fingerprint"} <= manifest.keys():
        return None
    if manifest["format"] != FORMAT:
        raise InputError(f"{folder} was written by another version of recapture. Use that one.")
    return manifest


@dataclass(frozen=True)
class Store:
    folder: Path
    manifest: Mapping[str, Any]

    def write(self, key: str, batch: Batch) -> None:
        facts = {"study": self.manifest["fingerprint"], "scenario": key, "seconds": batch.seconds}
        table = batch.table.replace_schema_metadata({"recapture": json.dumps(facts)})
        sink = pa.BufferOutputStream()
        pq.write_table(table, sink, compression="zstd", write_page_checksum=True)
        name = f"{batch.replicates[0]:08}-{batch.replicates[-1]:08}.parquet"
        write_atomic(self.folder / "batches" / key / name, sink.getvalue().to_pybytes())

    def files(self, key: str) -> list[tuple[range, Path]]:
        """A scenario's batches, in order."""
        paths = (self.folder / "batches" / key).glob("*.parquet")
        names = ((_BATCH_NAME.fullmatch(path.name), path) for path in paths)
        found = [(range(int(name[1]), int(name[2]) + 1), path) for name, path in names if name]
        return sorted(found, key=lambda entry: (entry[0].start, entry[0].stop))

    def read(self, key: str, replicates: range, path: Path) -> Batch | None:
        """None if the file is damaged."""
        data = path.read_bytes()
        try:
            file = pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True)
            table = file.read(use_threads=False)
            facts = json.loads(table.schema.metadata[b"recapture"])
            origin = facts["study"], facts["scenario"]
            held = table["replicate"].unique().to_pylist()
        except (pa.ArrowException, OSError, ValueError, KeyError, TypeError):
            return None
        if origin != (self.manifest["fingerprint"], key):
            raise InputError(f"{path} is from another study. Remove it, or choose another --out.")
        whole = len(held) == len(replicates) and held == list(replicates)
        return Batch(replicates, table, facts["seconds"]) if whole else None

    def finished(self, key: str) -> tuple[list[range], int]:
        """The replicates that are safely stored, and how many damaged batches were removed."""
        kept: list[range] = []
        damaged = 0
        for replicates, path in self.files(key):
            overlaps = bool(kept) and replicates.start < kept[-1].stop
            if self.read(key, replicates, path) is None or overlaps:
                path.unlink()
                damaged += 1
            else:
                kept.append(replicates)
        return kept, damaged


@contextmanager
def open_store(folder: Path, manifest: Mapping[str, Any]) -> Iterator[Store]:
    """Hold the folder as its only writer. The lock ends with the process, however that ends."""
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another run is writing to {folder}. Wait for it, or choose another --out."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}. Check --out.") from None
    try:
        store = Store(folder, manifest)
        _check_unchanged(store)
        for draft in [*folder.glob(".*.part"), *folder.glob("batches/*/.*.part")]:
            draft.unlink()
        write_atomic(folder / MANIFEST, json.dumps(manifest, indent=1))
        yield store
    finally:
        lock.release()


def _check_unchanged(store: Store) -> None:
    folder, old = store.folder, read_manifest(store.folder)
    first = next(folder.glob("batches/*/*.parquet"), None)
    if old is None and first is None:
        for name in (MANIFEST, *OUTPUTS):
            if (folder / name).exists():
                raise InputError(f"{folder / name} would be overwritten. Choose another --out.")
    elif old is None:  # the batches still know what they are of
        for scenario in folder.glob("batches/*"):
            for replicates, path in store.files(scenario.name):
                store.read(scenario.name, replicates, path)
    elif old["fingerprint"] != store.manifest["fingerprint"] and (
        first or any((folder / name).exists() for name in OUTPUTS)
    ):
        raise InputError(
            f"{folder} holds the results of a different study: {_change(old, store.manifest)} has "
            "changed. Choose another --out, or undo the change to carry on."
        )


def _change(old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    if old.get("versions", {}).get("recapture") != __version__:
        return "the version of recapture"
    if old.get("seed") != new["seed"]:
        return f"the seed (it was {old.get('seed')})"
    if old.get("scenarios", {}).keys() != new["scenarios"].keys():
        return "the set of factors or levels"
    return ".".join(_first_difference(old["scenarios"], new["scenarios"])[1:]) or "a setting"


def _first_difference(old: Any, new: Any) -> tuple[str, ...]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            if old.get(key) != new.get(key):
                return (key, *_first_difference(old.get(key), new.get(key)))
    return ()
