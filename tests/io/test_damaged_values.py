import numpy as np
import pytest

import recapture as rc
from recapture.io.surveys.secr_objects import _captures
from recapture.io.tabular.log import Log
from recapture.io.tabular.rfiles import RValue


def test_unreadable_times_with_an_offset_are_refused(tmp_path):
    rows = "".join(f"P{k},a,2031-04-1{k} 2031-04-12T03:00+09:00\n" for k in (1, 2))
    (tmp_path / "c.csv").write_text(f"Station,Individual,DateTimeOriginal\n{rows}")
    (tmp_path / "d.csv").write_text("Station,x,y\nP1,0,0\nP2,100,0\n")
    with pytest.raises(rc.InputError, match=r"line 2.*is not a date"):
        rc.read_survey(tmp_path / "c.csv", tmp_path / "d.csv", detector="proximity")


def test_a_capthist_with_missing_counts_is_refused():
    with pytest.raises(rc.InputError, match="NA among its counts"):
        _captures(RValue(np.full((1, 1, 1), np.nan)), "1", "survey.rds", Log())


def read(folder, captures, detectors="trap,x,y\nP1,0,0\nP2,100,0\n", **options):
    (folder / "c.csv").write_text(captures)
    (folder / "d.csv").write_text(detectors)
    return rc.read_survey(folder / "c.csv", folder / "d.csv", detector="proximity", **options)


def test_an_effort_file_without_effort_is_refused(tmp_path):
    (tmp_path / "e.csv").write_text("#DIV/0!")
    with pytest.raises(rc.InputError, match=r"e\.csv holds no effort"):
        read(tmp_path, "ID,occ,trap\na,1,P1\na,2,P2\n", effort=tmp_path / "e.csv")


@pytest.mark.filterwarnings("error")
def test_amending_negative_effort_still_names_it(tmp_path):
    detectors = "trap,x,y,effort\nP1,0,0,0\nP2,100,0,-1\n"
    with pytest.raises(rc.InputError, match="is negative"):
        read(
            tmp_path,
            "ID,occ,trap\na,1,P1\na,2,P2\n",
            detectors,
            when_off="amend",
            effort_form="each",
        )


@pytest.mark.filterwarnings("error")
def test_a_huge_number_does_not_overflow_the_guess_at_a_layout(tmp_path):
    with pytest.raises(rc.InputError, match=r"c\.csv"):
        read(tmp_path, "1,5,1,-1e308,7,8\n1,6,2,3,7,8\n")
