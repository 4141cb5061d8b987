"""What editors, type checkers and readers of docstrings are shown."""

import ast
import doctest
import inspect
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import recapture as rc
from tests.test_public_api import MODULES

SOURCE = Path(rc.__file__).parent
PACKAGES = [*MODULES, "recapture.io"]
# Their keywords are the names of the user's own columns, so no signature could list them.
BY_COLUMN = {"estimate", "replicates"}


def public():
    for module in map(import_module, PACKAGES):
        yield from ((module.__name__, name, getattr(module, name)) for name in module.__all__)


def functions():
    for _, _, thing in public():
        members = vars(thing).items() if inspect.isclass(thing) else [(thing.__name__, thing)]
        yield from (f for name, f in members if inspect.isfunction(f) and name[0] != "_")


def test_no_public_function_hides_its_keywords():
    hiding = {f.__name__ for f in functions() if "**" in str(inspect.signature(f))}
    assert hiding <= BY_COLUMN


def test_a_plan_takes_each_setting_of_the_species_and_the_fieldwork():
    from recapture.planning.fieldwork import Fieldwork
    from recapture.planning.species import Species

    taken = inspect.signature(rc.design_survey).parameters
    assert {*Species.model_fields, *Fieldwork.model_fields} <= set(taken)


def test_names_load_only_when_used():
    script = (
        "import sys, recapture as rc, recapture.io, recapture.study, recapture.diagnostics\n"
        "assert 'fit_spatial' in dir(rc) and issubclass(rc.InputError, Exception)\n"
        "assert not {'numba', 'pandas', 'scipy', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("stub", sorted(SOURCE.rglob("*.pyi")), ids=lambda path: path.parent.name)
def test_each_name_in_a_stub_is_there_when_the_program_runs(stub):
    package = import_module(".".join(stub.parent.relative_to(SOURCE.parent).parts))
    imports = [node for node in ast.parse(stub.read_text("utf-8")).body if hasattr(node, "names")]
    listed = {name.name: node.module for node in imports for name in node.names}
    assert sorted(listed) == package.__all__
    for name, module in listed.items():
        assert getattr(package, name) is getattr(import_module(module), name)


@pytest.mark.lengthy
def test_mypy_sees_the_real_signatures(tmp_path, monkeypatch):
    api = pytest.importorskip("mypy.api")
    things = list(public())
    mistakes = [
        "recapture.fit_spatial(recapture.read_survey('a.csv'), bufer=100)",
        "recapture.design_survey(density='high')",
        "recapture.load_fit('fit.json').estimate('D').lowest",
        "recapture.simulate.Residents(sise=40)",
        "recapture.fit_everything",
    ]
    lines = [f"reveal_type({module}.{name})" for module, name, _ in things]
    program = "\n".join([f"import {', '.join(PACKAGES)}", *lines, *mistakes])
    (tmp_path / "user.py").write_text(program)
    root = SOURCE.parents[1]
    options = ["--config-file", str(root / "pyproject.toml")]
    options += ["--cache-dir", str(root / ".mypy_cache")]
    monkeypatch.setenv("MYPYPATH", str(SOURCE.parent))
    printed = api.run([*options, str(tmp_path / "user.py")])[0]
    said = [line.partition("user.py:")[2] for line in printed.splitlines()]
    shown = [line for line in said if "Revealed type" in line]
    assert len(shown) == len(things)
    for (_, name, thing), line in zip(things, shown, strict=True):
        assert 'is "def (' in line or 'is "def [' in line or 'is "Overload(' in line, name
        if inspect.isfunction(thing):
            keywords = inspect.signature(thing).parameters
            assert all(f"{keyword}: " in line for keyword in keywords), name
    wrong = {int(line.split(":")[0]) for line in said if ": error:" in line}
    assert wrong == {len(things) + 2 + i for i in range(len(mistakes))}


def modules_with_examples():
    paths = [p for p in sorted(SOURCE.rglob("*.py")) if ">>> " in p.read_text(encoding="utf-8")]
    names = (".".join(path.relative_to(SOURCE.parent).with_suffix("").parts) for path in paths)
    return [name.removesuffix(".__init__") for name in names]


@pytest.mark.parametrize("name", modules_with_examples())
def test_examples_in_docstrings_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    result = doctest.testmod(
        import_module(name), extraglobs={"rc": rc, "np": np}, optionflags=flags, verbose=False
    )
    assert (result.failed, result.attempted > 0) == (0, True)


def test_each_function_at_the_top_level_has_an_example():
    things = {name: getattr(rc, name) for name in rc.__all__}
    bare = [
        n for n, f in things.items() if inspect.isfunction(f) and ">>> " not in (f.__doc__ or "")
    ]
    assert bare == []
