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
