"""Reading and writing capture histories."""

import numpy as np
import pandas as pd
import pytest

from recapture import InputError
from recapture.data.histories import Histories
from recapture.io.histories.reader import read_histories, write_inp


@pytest.fixture
def read(tmp_path):
    def from_text(text, name="h.csv", **keywords):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_histories(tmp_path / name, **keywords)

    return from_text


def tally(histories):
    """Animals by history; losses on capture are negative."""
    counts = {}
    for row, count, lost in zip(
        histories.captures, histories.counts, histories.removed, strict=True
    ):
        key = "".join(map(str, row * 1))
        counts[key] = counts.get(key, 0) + (-count if lost else count)
    return counts


THREE = {"101": 2, "010": 1}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("h.inp", "101 2;\n010 1;"),
        ("h.inp", "/* two\nlines; 111 9; */\r\n/* a */ 101 2 ;\r\n010\t1"),
        ("h.inp", "101 2; 010 1; 000 5; 111 0;"),
        ("h.inp", "101\n 2;\n010 1;"),
        ("h.inp", "101 2\n010 1;\n"),
        ("h.inp", "PROC CHMATRIX OCCASIONS=3;\n102 2;\n0A0 1;\nGLABEL(1)=All;\nPROC STOP;"),
        ("h.INP", "/* é */ 101 2;\n010 1;".encode("utf-16")),
        ("h.txt", "101 2;\n010 1;\n"),
        ("h.txt", '"ch" "freq"\n"101" "2"\n"010" "1"\n'),
        ("h.csv", '"","ch","freq"\n"1","101",2\n"2","010",1\n'),
        ("h.csv", "ch\n101\n101\n010\n"),
        ("h.txt", "101\n101\n010\n"),
        ("h.csv", "id;seen_when\na;101\nb;101\nc;010\n"),
        ("h.csv", "1,0,1\n1,0,1\n0,1,0\n"),
        ("h.txt", "1 0 1\n1 0 1\n0 1 0\n"),
        ("h.txt", "0 1 0\n1 0 1\n1 0 1\n"),
        ("h.csv", "a,1,0,1\nb,1,0,1\nc,0,1,0\n"),
        ("h.csv", "id,1,2,3\n7,1,0,1\n8,1,0,1\n9,0,1,0\n"),
        ("h.csv", "2005,2006,2007,freq\n1,0,1,2\n0,1,0,1\n"),
        ("h.csv", "id,y1,y10,y2,male\na,1,3,0,1\nb,1,1,0,0\nc,0,0,1,1\n"),
        ("h.csv", "id,spring,summer,autumn,male\na,x,,x,1\nb,x,,x,0\nc,,x,,1\n"),
        ("h.csv", "id,3/5/2024,9/5/2024,1/6/2024\na,1,0,1\nb,1,0,1\nc,0,1,0\n"),
        ("h.csv", "animal,occasion\na,1\na,3\nb,3\nb,1\nb,1\nc,2\nunknown,2\n,1\n"),
        ("h.csv", "id,year\na,2001\na,2003\nb,2001\nb,2003\nc,2002\n"),
        ("h.csv", "id,occasion,caught\na,1,1\na,2,0\na,3,1\nb,1,1\nb,3,1\nc,2,1\nd,1,0\n"),
        (
            "h.csv",
            "id,date\na,2024-05-01\na,2024-05-09\nb,2024-05-01\nb,2024-05-09\nc,2024-05-02\n",
        ),
    ],
)
def test_the_same_animals_in_every_form(read, name, text):
    assert tally(read(text, name)) == THREE


def test_frames_arrays_and_workbooks(tmp_path):
    frame = pd.DataFrame({"ch": ["101", "010"], "freq": [2, 1]})
    frame.to_excel(tmp_path / "h.xlsx", index=False)
    for source in (
        frame,
        tmp_path / "h.xlsx",
        np.array([[1, 0, 1], [0, 0, 0], [1, 0, 1], [0, 1, 0]]),
    ):
        assert tally(read_histories(source)) == THREE


def test_inp_groups_covariates_losses_and_dots(read):
    text = "1.1 3 1 2.5;\n110 0 -2 4;\n"
    histories = read(text, "h.inp", groups="sex=female,male", covariates="mass")
    assert histories.counts.tolist() == [3, 1, 2]
    assert histories.removed.tolist() == [False, False, True]
    assert histories.covariates["sex"].tolist() == ["female", "male", "male"]
    assert histories.covariates["mass"].tolist() == [2.5, 2.5, 4]
    assert histories.unsampled[:, 1].tolist() == [True, True, False]
    assert any("female 3, male 3" in note for note in histories.notes)


def test_unlabelled_columns_are_told_apart_by_their_values(read):
    histories = read("101 2 0 1.5;\n010 0 1 2;", "h.inp")
    assert (histories.groups, list(histories.covariates)) == (("group",), ["V1", "group"])
    assert tally(histories) == THREE


def test_count_columns_of_a_table(read):
    histories = read("ch,f,m\n101,1,1\n010,0,1\n", groups="sex=f,m")
    assert (tally(histories), histories.covariates["sex"].tolist()) == (THREE, ["f", "m", "m"])


def test_lost_leading_zeros_are_restored_only_on_request(read):
    text = "ch,freq\n101,2\n10,1\n"
    with pytest.raises(InputError, match="--occasions"):
        read(text)
    assert tally(read(text, occasions=3)) == THREE


def test_missing_values_of_a_matrix_are_unsampled(read):
    assert read("t1,t2,t3\n1,NA,1\n0,1,0\n").unsampled.tolist()[0] == [False, True, False]


def test_dates_give_intervals_or_regular_occasions(read):
    text = "id,date\na,2024-05-01\na,2024-05-20\nb,2024-05-03\n"
    assert read(text).intervals.tolist() == [2, 17]
    assert tally(read(text, occasion_length="1w")) == {"101": 1, "100": 1}


def test_sessions_are_periods_or_groups(read):
    text = "session,animal,occasion,sex\n10,a,2,\n2,a,1,f\n2,b,-2,m\n10,c,3,m\n"
    linked = read(text, intervals=[4])
    assert tally(linked) == {"10010": 1, "01000": -1, "00001": 1}
    assert linked.intervals.tolist() == [0, 4, 0, 0]
    assert linked.covariates["sex"].tolist() == ["f", "m", "m"]
    apart = read(text, groups="session")
    assert (apart.n_animals, apart.groups) == (4, ("session",))
    assert apart.unsampled[:, 2].tolist() == [True, True, False, False]


def test_occasion_covariates(read):
    rain = pd.DataFrame({"occasion": [2, 1, 3], "rain": [5, 0, 7]})
    histories = read("101 2;", "h.inp", occasion_covariates=rain)
    assert histories.occasion_covariates["rain"].tolist() == [0, 5, 7]


@pytest.mark.parametrize(
    ("name", "text", "keywords", "words"),
    [
        ("h.inp", "101 2;\n011 1;\n01 1;", {}, "line 3: '01'.*3 occasions"),
        ("h.inp", "101 2;\n1O1 1;", {}, "line 2: '1O1'"),
        ("h.inp", "101 2;\n011 1;\n010 1 4;", {}, "line 3.*3 field"),
        ("h.inp", "101 2;\n010 1.5;", {}, "line 2: '1.5'.*count"),
        ("h.inp", "101 2;\n010 1e30;", {}, "line 2.*count"),
        ("h.inp", "101 2;\n/* a\n010 1;", {}, "line 2.*never closed"),
        ("h.inp", "/* a 101 2;\n/* b */ 010 1;", {}, "line 1.*never closed"),
        ("h.inp", "101 1 0;\n010 1 1;", {}, "counts or a covariate"),
        ("h.inp", "101 1 0 0;\n010 0 0 1;", {"groups": "sex=f,m"}, "3 columns"),
        ("h.inp", "101 1;", {"groups": "sex=f,m"}, "1 column"),
        ("h.inp", "101 1;", {"covariates": "mass"}, "1 covariate"),
        ("h.inp", "101 1;", {"groups": "sex"}, "no such column"),
        ("h.inp", "101 1;", {"occasions": 4}, "have 3"),
        ("h.inp", "101 1;", {"intervals": "1,x"}, "numbers"),
        ("h.inp", "000 4;", {}, "no captures"),
        ("h.inp", "/* nothing */", {}, "no histories"),
        ("h.inp", "1" * 10_001 + " 1;", {}, "limit"),
        ("h.csv", "ch,sex\n101,f\n010,\n", {"groups": "sex"}, "line 3.*sex is unknown"),
        ("h.csv", "ch,n\n1.01E+17,1\n", {}, "as text"),
        ("h.csv", "1,0,1,7\n0,1,0,4\n", {}, "count or a covariate"),
        ("h.csv", "t1,t2,t3\n1,,1\n0,1,0\n", {}, "blank among zeros"),
        ("h.csv", "t1,t2,t3\n1,o,1\n0,1,0\n1,1,0\n", {}, "line 2: 'o'"),
        ("h.csv", "a1,a2,b1,b2\n1,0,1,1\n0,1,0,0\n", {}, "could each be"),
        ("h.csv", "name,weight\nx,31\ny,40\n", {}, "no capture histories"),
        ("h.csv", "id,occasion\na,-1\na,2\n", {}, "line 3.*after its removal"),
        ("h.csv", "id,occasion\na,1\na,1e9\n", {}, "line 3.*not an occasion"),
        ("h.csv", "id,occasion\na,1\na,5\n", {"occasions": 4}, "line 3.*past the 4"),
        ("h.csv", "id,occasion,hit\na,1,1\na,2,0\n", {}, "caught=NAME"),
        ("h.csv", "id,occasion,species\na,1,vole\nb,2,shrew\n", {}, "several species"),
        ("h.csv", "id,date\na,03/04/2024\na,05/04/2024\n", {}, "--date-order"),
    ],
)
def test_refusals_name_the_place(read, name, text, keywords, words):
    with pytest.raises(InputError, match=words):
        read(text, name, **keywords)


@pytest.mark.parametrize("seed", range(25))
def test_round_trip_through_inp(seed, tmp_path):
    rng = np.random.default_rng(seed)
    rows, occasions = rng.integers(1, 30), rng.integers(2, 40)
    captures = rng.random((rows, occasions)) < 0.3
    captures[np.arange(rows), rng.integers(occasions, size=rows)] = True
    covariates = {
        "sex": rng.choice(["f", "m */ 11 9;", "mâle, ad."], rows),
        "site": rng.choice(["/* north", "south"], rows),
        "mass": rng.normal(size=rows) * 10.0 ** rng.integers(-9, 9),
        "length": rng.choice([1.125, 750, 2.375], rows),
        "age": rng.integers(0, 3, rows),
    }
    groups = ("sex", "site")[: seed % 3]
    written = Histories(
        captures,
        counts=rng.integers(1, 5, rows),
        removed=rng.random(rows) < 0.2,
        unsampled=~captures & (rng.random(captures.shape) < 0.1 * (seed % 2)),
        covariates={k: v for k, v in covariates.items() if k in groups or v.dtype.kind != "U"},
        groups=groups,
        intervals=rng.random(occasions - 1) if seed % 2 else None,
        animals=[f"*/ {row}; /*" for row in range(rows)],
    )
    assert write_inp(written, tmp_path / "h.inp") == ()
    again = read_histories(tmp_path / "h.inp")
    assert (again.fingerprint, again.groups) == (written.fingerprint, groups)
    assert again.lengths.tolist() == written.lengths.tolist()
    assert {k: v.tolist() for k, v in again.covariates.items()} == {
        k: v.tolist() for k, v in written.covariates.items()
    }


def test_export_says_what_mark_cannot_hold(tmp_path):
    covariates = {"sex": ["f", "m"], "mass": [1, np.nan]}
    notes = write_inp(Histories([[1, 1], [0, 1]], covariates=covariates), tmp_path / "h.inp")
    assert (tmp_path / "h.inp").read_text("utf-8").splitlines()[2:] == ["11 1 0;", "01 1 1;"]
    assert "f as baseline" in notes[0]
    assert "mass" in notes[1]


def test_labels_that_may_pool_animals(read):
    with pytest.raises(InputError, match="a spreadsheet rounded"):
        read("tag,occasion\n9.85121E+14,1\n9.85121E+14,2\nb,2\n")
    assert "line 2: 'unknown'" in " ".join(read("id,o1,o2\nunknown,1,1\na,0,1\n").notes)
