"""An export loses nothing: sightings, fixes, records set aside and their warnings come back."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import recapture as rc
from recapture.data.fixes import Fixes
from recapture.findings import Finding

CAMERAS = rc.Detectors("count", [[5e5, 6e6], [5e5 + 400, 6e6]], ("cam A", "cam_B"))
FIXES = Fixes(
    ("old Tom", "collar 2"),
    [0, 0, 1, 1],
    CAMERAS.xy[0] + [[10, 20], [-150, 80], [300, 40], [220, -90]],
    1.9e9 + np.array([0, 3600, 0, 86400]),
    {"sex": np.array(["M", "F"], object)},
)
FIRST = rc.Session(
    CAMERAS,
    2,
    [0, 0, 1],
    [0, 1, 1],
    [0, 1, 0],
    name="dry season",
    animals=("old Tom", "Liz"),
    covariates={"sex": np.array(["M", "F"], object)},
    unmarked=[[0, 3], [1, 0]],
    unidentified=[[0, 0], [0, 0]],
    fixes=FIXES,
)
SECOND = replace(FIRST, name="wet season", unmarked=[[2, 0], [0, 0]], fixes=None)
SURVEY = rc.Survey((FIRST, SECOND), crs="EPSG:32633", units="degrees")
BOTH = pytest.mark.parametrize("format", ["csv", "secr"])


@BOTH
def test_sightings_and_fixes_come_back(tmp_path, format):
    rc.write_survey(SURVEY, tmp_path, format=format)
    first, second = rc.read_survey(tmp_path).sessions
    assert (first.unmarked.tolist(), second.unmarked.tolist()) == (
        [[0, 3], [1, 0]],
        [[2, 0], [0, 0]],
    )
    assert first.unidentified.tolist() == [[0, 0], [0, 0]] and second.fixes is None
    assert first.fixes.animals[0] == first.animals[0]
    np.testing.assert_allclose(first.fixes.xy, FIXES.xy, rtol=0, atol=0.01)
    assert first.fixes.seconds.tolist() == FIXES.seconds.tolist()
    assert first.fixes.covariates["sex"].tolist() == ["M", "F"]
    if format == "secr":
        assert "are not in `captures`" in (tmp_path / "read.R").read_text(encoding="utf-8")


@BOTH
def test_rows_that_name_no_animal_keep_their_place_count_and_warning(tmp_path, format):
    traps = pd.DataFrame({"trap": ["A", "B"], "x": [0, 50], "y": 0})
    seen = {"id": ["a", "a", "unmarked", ""], "occasion": [1, 2, 2, 1], "trap": [*"ABBA"]}
    sheet = pd.DataFrame(seen | {"session": "dry season", "count": [1, 1, 3, 1]})
    survey = rc.read_survey(sheet, traps, detector="count", column={"count": "count"})
    marking = Finding.warning("marking occasions", "Some occasions only sighted animals.")
    survey = replace(survey, findings=(*survey.findings, marking))
    rc.write_survey(survey, tmp_path, format=format)
    again = rc.read_survey(tmp_path)
    names = ("animal", "reason", "occasion", "detector", "count", "line")
    before, after = ([[r[n] for n in names] for r in s.set_aside_table()] for s in (survey, again))
    assert before == after and after[0][:5] == ["unmarked", "unmarked", 2, "B", 3]
    topics = {each.topic for each in again.findings if each.is_flagged}
    assert topics >= {"marking occasions", "unidentified records"}
    with pytest.raises(rc.InputError, match="only sighted"):
        rc.fit_spatial(again)


def test_an_export_replaces_its_own_tables_and_no_others(tmp_path):
    plain = rc.Survey((replace(FIRST, unmarked=None, unidentified=None, fixes=None),))
    rc.write_survey(SURVEY, tmp_path)
    rc.write_survey(plain, tmp_path)
    assert len(list(tmp_path.iterdir())) == 3
    (tmp_path / "telemetry.csv").write_text("mine", encoding="utf-8")
    with pytest.raises(rc.InputError, match=r"would overwrite .*telemetry\.csv"):
        rc.write_survey(SURVEY, tmp_path)
    assert rc.read_survey(tmp_path).sessions[0].fixes is None
    assert (tmp_path / "telemetry.csv").read_text(encoding="utf-8") == "mine"
