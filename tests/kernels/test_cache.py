"""The compile cache, on a small package whose kernel calls a routine in another file."""

import os
import subprocess
import sys

import pytest

INNER = """
from recapture.kernels.compile import routine

@routine
def factor():
    return {}
"""
OUTER = """
from recapture.kernels.compile import kernel
from toy.inner import factor

@kernel
def scale(x):
    return x * factor()
"""
SCRIPT = "from toy.outer import scale; print(scale({}), len(scale.stats.cache_hits))"


@pytest.fixture
def toy(tmp_path):
    (tmp_path / "toy").mkdir()
    for name, text in {"__init__": "", "inner": INNER.format(2), "outer": OUTER}.items():
        (tmp_path / "toy" / f"{name}.py").write_text(text)
    return tmp_path


def start(folder, argument):
    settings = {key: value for key, value in os.environ.items() if "NUMBA_CACHE" not in key}
    settings |= dict.fromkeys(("XDG_CACHE_HOME", "HOME"), str(folder / "home"))
    command = [sys.executable, "-B", "-c", SCRIPT.format(argument)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.Popen(command, cwd=folder, env=settings, text=True, **pipes)


def output(*processes):
    """For each: the result, then 1 if the kernel came from the cache."""
    return [process.communicate()[0].strip() for process in processes]


def test_a_change_to_a_called_routine_is_compiled_again(toy):
    assert output(start(toy, 3)) == ["6 0"]
    (toy / "toy/inner.py").write_text(INNER.format(5))
    assert output(start(toy, 3)) == ["15 0"]


@pytest.mark.skipif(os.name == "nt", reason="the user's cache folder cannot be moved there")
@pytest.mark.lengthy
def test_workers_that_start_together_on_a_read_only_install_all_keep_their_code(toy):
    (toy / "toy/__pycache__").touch()  # a file in its place stops even an administrator
    arguments = (3, 0.25, "1j")
    assert output(*[start(toy, x) for x in arguments]) == ["6 0", "0.5 0", "2j 0"]
    assert output(*[start(toy, x) for x in arguments]) == ["6 1", "0.5 1", "2j 1"]


@pytest.mark.skipif(os.name == "nt", reason="the user's cache folder cannot be moved there")
def test_with_nowhere_to_write_it_runs_and_names_the_remedy(toy):
    (toy / "toy/__pycache__").touch()
    (toy / "home").touch()
    (printed,) = output(start(toy, 3))
    assert printed.endswith("6 0") and "NUMBA_CACHE_DIR" in printed


def test_empty_cut_off_and_damaged_files_are_compiled_again(toy):
    calls = "3), scale(0.25), scale(1j"
    assert output(start(toy, calls)) == ["6 0.5 2j 0"]
    empty, cut, holed = (toy / "toy/__pycache__").glob("*.nbc")
    empty.write_bytes(b"")
    cut.write_bytes(cut.read_bytes()[:-100])
    whole = holed.read_bytes()
    holed.write_bytes(whole[:1000] + bytes(1000) + whole[2000:])
    assert output(start(toy, calls)) == ["6 0.5 2j 0"]
    assert output(start(toy, calls)) == ["6 0.5 2j 3"]


@pytest.mark.lengthy
def test_if_numba_changes_its_private_classes_its_ordinary_cache_is_used(toy):
    (toy / "toy/__init__.py").write_text(
        "from numba.core.caching import IndexDataCacheFile as File\n"
        "load = File.load\n"
        "File.load = lambda self, key, strict=True: load(self, key)\n"
    )
    assert output(start(toy, 3)) == ["6 0"]
    assert output(start(toy, 3)) == ["6 1"]
    assert list((toy / "toy/__pycache__").glob("*.nbi"))
