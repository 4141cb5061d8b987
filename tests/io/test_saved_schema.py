import dataclasses
import hashlib
import json
import shutil
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pytest

import recapture as rc
from recapture.inference import fit
from recapture.io.saved_paths import without_folders
from recapture.io.saved_schema import SCHEMA, Stored, attributes_of, class_of, name_of
from recapture.io.saved_types import decode, encode

SAMPLES = Path(__file__).parent / "saved_fits"


def derived(name):
    stored = SCHEMA[name]
    return set(stored.derived.split()) | (derived(stored.extends) if stored.extends else set())


@pytest.mark.parametrize("name", SCHEMA)
def test_each_field_of_a_constructor_is_stored_or_declared_derived(name):
    class_ = class_of(name)
    fields = getattr(class_, "_fields", None) or [
        field.name for field in dataclasses.fields(class_) if field.init
    ]
    assert {*attributes_of(name).values(), *derived(name)} == set(fields), "see io/saved_schema.py"


def test_every_public_kind_of_fit_is_in_the_schema():
    for name in rc.__all__:
        getattr(rc, name)
    waiting = [rc.Fit]
    while waiting:
        class_ = waiting.pop()
        waiting += [c for c in class_.__subclasses__() if c.__module__.startswith("recapture.")]
        assert name_of(class_) in SCHEMA


def test_renaming_a_class_and_its_field_leaves_the_file_as_it_was(monkeypatch):
    stored = encode(fit.Coefficient("D", 1.5, 0.1))
    renamed = dataclasses.make_dataclass("Effect", ["name", "size", "se"])
    monkeypatch.setattr(fit, "Effect", renamed, raising=False)
    monkeypatch.setitem(SCHEMA, "Coefficient", Stored("inference.fit:Effect", "name beta=size se"))
    assert decode(stored).size == 1.5
    assert encode(decode(stored)) == stored


def test_dates_survive():
    days = np.array(["2020-02-29", "NaT"], "datetime64[D]")
    values = [date(2020, 2, 29), datetime(2020, 2, 29, 6, 30), days[0]]
    *again, array = decode(json.loads(json.dumps(encode([*values, days]))))
    assert again == values and list(map(type, again)) == list(map(type, values))
    assert (array.dtype, array.tolist()) == (days.dtype, days.tolist())


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("/home/ann/voles/a.csv, row 3: moved", "a.csv, row 3: moved"),
        (r"Read C:\Users\Ann Lee\My voles\a b.xlsx (sheet 1)", "Read a b.xlsx (sheet 1)"),
        (r"'\\server\share\a.csv' and '/mnt/b/c.tif'", "'a.csv' and 'c.tif'"),
        ("/gone/a.csv has rows and/or columns of b.csv", "a.csv has rows and/or columns of b.csv"),
        ("1/2/2020 in data/a.csv, 3 / 4 animals/ha, https://a.org/b/c.html", None),
        ("D ~ I(x /y/2.5)", None),
    ],
)
def test_only_the_folders_of_absolute_paths_are_cut(text, kept):
    assert without_folders(text) == (kept or text)


def test_a_saved_fit_names_no_folder_but_keeps_labels_that_look_like_paths(tmp_path):
    folder = tmp_path / "Lee, Ann" / "St.Kilda voles"
    shutil.copytree(Path(rc.__file__).parent / "example", folder)
    survey = rc.read_survey(folder / "captures.csv", folder / "detectors.csv", detector="proximity")
    (session,) = survey.sessions
    animals = tuple(f"/photos/{i}/left.jpg" for i in range(session.n_animals))
    survey = dataclasses.replace(
        survey,
        sessions=(dataclasses.replace(session, animals=animals),),
        sources={"captures.csv": "1", str(folder / "captures.csv"): "2"},
        notes=(f"{folder / 'captures.csv'}: a note",),
    )
    rc.save_fit(rc.fit_spatial(survey), tmp_path / "fit.json")
    text = (tmp_path / "fit.json").read_text("utf-8")
    assert "Kilda" not in text and tmp_path.name not in text
    loaded = rc.load_fit(tmp_path / "fit.json").survey
    assert loaded.sessions[0].source == "captures.csv"
    assert "captures.csv: a note" in loaded.notes
    assert loaded.sources == {"captures.csv": "1", "captures.csv (2)": "2"}
    with pytest.raises(rc.InputError, match="would replace an input"):
        rc.save_fit(rc.fit_spatial(survey), folder / "captures.csv")
    assert loaded.sessions[0].animals == animals


def test_version_1_loses_its_folders_and_nothing_else(tmp_path):
    document = json.loads((SAMPLES / "v1-spatial.json").read_text("utf-8"))
    (session,) = document["fit"]["value"]["survey"]["value"]["sessions"]["value"]
    session["value"]["source"] = r"C:\Users\Ann Lee\captures.csv"
    content = json.dumps(document["fit"], sort_keys=True).encode()
    document["sha256"] = hashlib.sha256(content).hexdigest()
    (tmp_path / "old.json").write_text(json.dumps(document))
    assert rc.load_fit(tmp_path / "old.json").survey.sessions[0].source == "captures.csv"


def holds(new, old):
    """Whether every value of `old` is in `new`, which may have more fields."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], item) for key, item in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*.json")), ids=lambda path: path.stem)
def test_stored_samples_open_whole_and_save_again(path, tmp_path):
    rc.save_fit(rc.load_fit(path), tmp_path / "again.json")
    old, new = (json.loads(file.read_text("utf-8")) for file in (path, tmp_path / "again.json"))
    assert new["version"] == 2
    assert holds(new["fit"], without_folders(old["fit"]))
