import gzip
import io

import numpy as np
import pandas as pd
import pytest

from recapture.errors import InputError
from recapture.io import files
from recapture.io.tabular import bulk, dates, delimited, grid
from recapture.io.tabular.finding import read_table


def test_a_failed_write_keeps_the_old_file_and_leaves_no_draft(tmp_path, monkeypatch):
    path = tmp_path / "new" / "a.txt"
    files.write_atomic(path, "old é")

    def full_disk(self, target):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(type(path), "replace", full_disk)
    with pytest.raises(InputError, match="No space"):
        files.write_atomic(path, "new")
    assert files.read_text(path) == "old é"
    assert list(path.parent.iterdir()) == [path]


def test_no_cell_of_a_csv_is_a_formula_and_all_come_back(tmp_path):
    names = ["=1+1", "+a", "-b", "@c", "'=d", "-5", "o'e"]
    frame = pd.DataFrame({"=name": pd.Categorical(names), "value": -1.5})
    files.write_csv(tmp_path / "a.csv", frame)
    lines = files.read_text(tmp_path / "a.csv").splitlines()
    assert lines[:2] == ["'=name,value", "'=1+1,-1.5"]
    assert [line for line in lines if line[0] in "=+-@"] == ["-5,-1.5"]
    assert list(read_table(tmp_path / "a.csv", ["name", "value"]).texts(0)) == names


@pytest.mark.parametrize(
    "codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(codec):
    assert files.decode("id,x\r\nZoë,1\r".encode(codec), "f")[0] == "id,x\nZoë,1\n"


def test_other_scripts_are_guessed_and_the_guess_is_returned():
    text = "животное,ловушка\nмедведь бурый,северная поляна\nрысь,южная опушка\n"  # noqa: RUF001
    assert files.decode(text.encode("cp1251"), "f") == (text, "cp1251")


def test_one_stray_byte_does_not_spoil_the_rest():
    assert files.decode("Zoë,".encode() + b"Ren\xe9", "f")[0] == "Zoë,René"


def test_limits_refuse_files_streams_and_rows(tmp_path, monkeypatch):
    path = tmp_path / "a.csv"
    path.write_text("x,y\n" + "1,2\n" * 100)
    monkeypatch.setattr(grid, "MAX_ROWS", 50)
    with pytest.raises(InputError, match=r"Rows in .* limit of 50"):
        read_table(path)
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 100)
    with pytest.raises(InputError, match="limit of 100"):
        files.read_bytes(path)
    with pytest.raises(InputError, match="limit of 100"):
        files.read_stream(gzip.GzipFile(fileobj=io.BytesIO(gzip.compress(bytes(999)))), "f")


def test_absent_and_binary_files_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"nothing\.csv"):
        files.read_text(tmp_path / "nothing.csv")
    with pytest.raises(InputError, match="not a text file"):
        files.decode(bytes(range(128)) * 4, "f")


@pytest.mark.parametrize("seed", range(20))
def test_the_split_of_large_files_equals_the_plain_one(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    fields = ["", " ", "a", " a", "a ", '"a"', ' "b" ', '""', "é", "#c", "1.5", "'=1"]
    fields += ['"x,y"', '"say ""hi"""'] * (seed % 4 == 0)
    text = "".join(",".join(rng.choice(fields, rng.integers(1, 6))) + "\n" for _ in range(30))
    plain = delimited.text_grid(text, "f", "comma")
    assert (bulk.bulk_grid(text, "f", ",") is None) == (seed % 4 == 0)
    monkeypatch.setattr(delimited, "BULK_CHARACTERS", 0)
    fast = delimited.text_grid(text, "f", "comma")
    assert [fast.row(j) for j in range(len(fast.cells))] == [
        plain.row(j) for j in range(len(plain.cells))
    ]
    for name in ("lines", "widths", "padded"):
        np.testing.assert_array_equal(getattr(fast, name), getattr(plain, name))


def test_the_split_of_many_times_equals_the_plain_one(monkeypatch):
    texts = [
        "2031-04-09T21:10:00Z",
        "9 Apr 2031 9:05 pm",
        "9/4/2031",
        "",
        "soon",
        "2031:04:09 01:00",
    ]
    plain = dates.DateTexts(np.array(texts, object)).stamps("dmy")
    monkeypatch.setattr(dates, "BULK_TEXTS", 0)
    np.testing.assert_equal(
        vars(dates.DateTexts(np.array(texts, object)).stamps("dmy")), vars(plain)
    )
    assert [dates.show(s) for s in plain.seconds[:2]] == ["2031-04-09 21:10", "2031-04-09 21:05"]
