"""Killed processes, full disks and damaged files lose no finished work and change no result."""

import errno
import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from recapture.errors import InputError
from recapture.study import read_results
from tests.study.parts_for_tests import contents, run

ROOT = Path(__file__).parents[2]

# No `if __name__ == "__main__"`, and a class that workers cannot import: as users write them.
SCRIPT = """
import sys
from tests.study.parts_for_tests import Reading, run

class Mine(Reading):
    pass

run(sys.argv[1], workers=2, estimators={"reading": Mine})
"""


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return contents(run(tmp_path_factory.mktemp("straight")).folder)


@pytest.fixture
def start(tmp_path):
    """Starts Python with the gate shut, and ends what is still running after the test."""
    (tmp_path / "gate").touch()
    environment = {**os.environ, "GATE": str(tmp_path / "gate"), "PYTHONPATH": str(ROOT)}
    with ExitStack() as stack:

        def launch(*arguments):
            log = stack.enter_context((tmp_path / "log").open("a"))
            command = [sys.executable, *map(str, arguments)]
            process = subprocess.Popen(command, env=environment, cwd=tmp_path, stderr=log)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        yield launch
        (tmp_path / "gate").unlink(missing_ok=True)


def until(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return found


def stalled(folder):
    return [int(path.name.removeprefix("stalled-")) for path in folder.glob("stalled-*")]


def batches(folder):
    return {path: path.stat().st_mtime_ns for path in sorted(folder.glob("batches/*/*.parquet"))}


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_second_writer_is_refused_and_kill_9_loses_nothing(tmp_path, start, expected):
    out = tmp_path / "out"
    (tmp_path / "script.py").write_text(SCRIPT)
    process = start("script.py", out)
    until(lambda: len(stalled(tmp_path)) == 2 and len(batches(out)) >= 3)
    with pytest.raises(InputError, match="Another run is writing"):
        run(out)
    process.kill()
    process.wait()
    if sys.platform != "win32":
        until(lambda: all(map(has_ended, stalled(tmp_path))))
    kept = batches(out)
    assert not (out / "summary.csv").exists()
    run(out)
    assert contents(out) == expected
    assert kept.items() < batches(out).items()


def test_a_killed_local_worker_stops_the_run_with_a_remedy(tmp_path, monkeypatch, expected):
    (tmp_path / "gate").touch()
    monkeypatch.setenv("GATE", str(tmp_path / "gate"))
    with ThreadPoolExecutor(1) as thread:
        future = thread.submit(run, tmp_path / "out", workers=2)
        psutil.Process(until(lambda: stalled(tmp_path))[0]).kill()
        (tmp_path / "gate").unlink()
        with pytest.raises(InputError, match="run it again to carry on"):
            future.result()
    assert contents(run(tmp_path / "out").folder) == expected


@pytest.mark.lengthy
def test_dask_gives_the_same_results_when_a_worker_is_killed(tmp_path, start, expected):
    pytest.importorskip("distributed")
    common = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    start("-m", "dask", "scheduler", "--port", 0, "--scheduler-file", "dask.json", *common)
    options = ("--scheduler-file", "dask.json", "--nthreads", 1, "--no-nanny", *common)
    workers = {p.pid: p for p in (start("-m", "dask", "worker", *options) for _ in range(2))}
    until(lambda: (tmp_path / "log").read_text("utf-8").count("Registered to") == 2)
    address = json.loads((tmp_path / "dask.json").read_text("utf-8"))["address"]
    with ThreadPoolExecutor(1) as thread:
        future = thread.submit(run, tmp_path / "out", workers=None, scheduler=address)
        try:
            victim = workers[until(lambda: stalled(tmp_path))[0]]
            victim.kill()
            victim.wait()
            assert not future.done()
        finally:
            (tmp_path / "gate").unlink()
        assert contents(future.result().folder) == expected


def test_a_disk_that_fills_keeps_the_finished_batches(tmp_path, monkeypatch, expected):
    write = Path.write_bytes

    def until_full(path, data):
        if len(batches(tmp_path)) < 3:
            return write(path, data)
        write(path, data[: len(data) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", until_full)
        with pytest.raises(InputError, match=r"No space left.*Finished batches are kept"):
            run(tmp_path)
    kept = batches(tmp_path)
    assert (len(kept), list(tmp_path.rglob("*.part"))) == (3, [])
    run(tmp_path)
    assert contents(tmp_path) == expected
    assert kept.items() < batches(tmp_path).items()


def test_a_disk_that_fills_while_scoring_keeps_the_earlier_tables(tmp_path, monkeypatch, expected):
    run(tmp_path)

    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(pq.ParquetWriter, "write_table", full)
    with pytest.raises(InputError, match="No space left"):
        run(tmp_path)
    assert contents(tmp_path) == expected


def flip_a_value(data):
    page = pq.read_metadata(pa.BufferReader(data)).row_group(0).column(7)
    place = page.dictionary_page_offset + 100
    return data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]


@pytest.mark.parametrize("damage", [lambda data: data[:-9], lambda data: b"", flip_a_value])
def test_only_a_damaged_batch_is_run_again(tmp_path, expected, damage):
    run(tmp_path)
    kept = batches(tmp_path)
    victim, _ = kept.popitem()
    victim.write_bytes(damage(victim.read_bytes()))
    run(tmp_path)
    assert contents(tmp_path) == expected
    assert kept.items() < batches(tmp_path).items()


@pytest.mark.parametrize("name", ["replicates.parquet", "summary.csv", "study.json"])
def test_a_truncated_result_file_is_rebuilt_from_the_batches(tmp_path, expected, name):
    run(tmp_path)
    kept, path = batches(tmp_path), tmp_path / name
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match=name):
        results = read_results(tmp_path)
        len(results.summary), results.replicates()
    with pytest.raises(InputError, match=r"another study|different study"):
        run(tmp_path, seed=9)
    run(tmp_path)
    assert (contents(tmp_path), batches(tmp_path)) == (expected, kept)
