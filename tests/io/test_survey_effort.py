"""The shapes of effort, and sessions with their own detectors."""

import io

import pandas as pd
import pytest

import recapture as rc
from tests.io.field_files import CAPTURES, DETECTORS, detections, effort, notes, read, refusal, save

USED = [[1, 0, 2], [0, 1, 1]]
ONE_OCCASION = "Session,ID,occasion,trapID\n1,a,1,P1\n1,a,1,P1\n1,a,1,P2\n"


def with_effort(heading, first, second):
    return f"detector,x,y,{heading}\nP1,0,0,{first}\nP2,50,0,{second}\n"


@pytest.mark.parametrize(
    "detectors",
    [
        with_effort("effort_1,effort_2,effort_3", "1,0,2", "0,1,1"),
        with_effort("SO.3,SO.1,SO.2", "2,1,", "1,NA,1"),
        with_effort("1,2,3,sep,track", "1,0,2,/,0.4", "0,1,1,/,1.7"),
        with_effort("X1,X2,X3", "1,0,2", "0,1,1"),
        with_effort("1/4/2031,2/4/2031,3/4/2031", "1,0,2", "0,1,1"),
        with_effort("Effort,,", "1,0,2", "0,1,1"),
        with_effort("Effort,Effort,Effort", "1,0,2", "0,1,1"),
        with_effort("Usage", "102", "011"),
        "P1 0 0 102\nP2 50 0 011\n",
        "#Detector X Y\nP1 0 0 1 0 2\nP2 50 0 0 1 1\n",
    ],
)
def test_effort_by_occasion(tmp_path, detectors):
    survey = read(tmp_path, detectors=detectors)
    assert effort(survey) == USED
    assert "sums to 5" in notes(survey)


@pytest.mark.parametrize(
    "detectors",
    [
        "#Detector X Y Usage / Cover\nP1 0 0 102 / scrub\nP2 50 0 011 / wood\n",
        "#Detector X Y Usage / Cover\nP1 0 0 1 0 2 /scrub\nP2 50 0 0 1 1 /wood\n",
        "#Detector X Y Usage Cover\nP1 0 0 1 0 2 / scrub\nP2 50 0 0 1 1 / wood\n",
        "#Detector X Y Cover\nP1 0 0 102/scrub\nP2 50 0 011/wood\n",
        "#Detector,X,Y,Usage,,Cover\nP1,0,0,102,/,scrub\nP2,50,0,011,/,wood\n",
        "#Detector,X,Y,Usage,Covariates,Cover\nP1,0,0,102,/,scrub\nP2,50,0,011,/,wood\n",
        "#Detector,X,Y,Usage,/Cover\nP1,0,0,102,/scrub\nP2,50,0,011,/wood\n",
    ],
)
def test_covariates_after_a_slash(tmp_path, detectors):
    survey = read(tmp_path, detectors=detectors)
    assert effort(survey) == USED
    covariates = survey.sessions[0].detectors.covariates
    assert {name: list(v) for name, v in covariates.items()} == {"Cover": ["scrub", "wood"]}


def test_effort_after_the_slash_is_a_covariate_with_a_warning(tmp_path):
    detectors = "#Detector X Y / Effort\nP1 0 0 / 90\nP2 50 0 / 45\n"
    survey = read(tmp_path, ONE_OCCASION, detectors)
    assert effort(survey) == [[1], [1]]
    assert "--column effort=5" in notes(survey)
    assert effort(read(tmp_path, ONE_OCCASION, detectors, column={"effort": 5})) == [[90], [45]]


@pytest.mark.parametrize("heading", ["Effort", "Usage", "No. of Active days", "Effort session 1"])
@pytest.mark.parametrize("separator", [",", " "])
def test_a_total_is_never_split_into_digits(tmp_path, heading, separator):
    detectors = "#" + with_effort(heading, 90, 45).replace(",", separator)
    assert effort(read(tmp_path, ONE_OCCASION, detectors, "count")) == [[90], [45]]


def test_digits_or_total_is_asked_when_unclear(tmp_path):
    detectors = with_effort("Effort", 111, 120)
    assert "--effort-form" in refusal(tmp_path, detectors=detectors)
    assert effort(read(tmp_path, detectors=detectors, effort_form="digits")) == [[1] * 3, [1, 2, 0]]
    assert effort(read(tmp_path, detectors=detectors, effort_form="total")) == [[37] * 3, [40] * 3]
    assert effort(read(tmp_path, detectors=detectors, effort_form="each"))[1] == [120] * 3
    assert effort(read(tmp_path, detectors=detectors, effort_form="none"))[1] == [1] * 3


def test_totals_over_several_occasions_suffice_only_for_counts(tmp_path):
    detectors = with_effort("Effort", 9, 30)
    assert effort(read(tmp_path, CAPTURES, detectors, "count")) == [[3] * 3, [10] * 3]
    assert "--effort-form total" in refusal(tmp_path, CAPTURES, detectors)


def test_zeros_lost_in_a_spreadsheet_are_put_back(tmp_path):
    survey = read(tmp_path, detectors=with_effort("Usage", 1011, 111))
    assert effort(survey) == [[1, 0, 1, 1], [0, 1, 1, 1]]
    assert "line 3: usage has fewer than 4 digits" in notes(survey)
    ragged = with_effort("Usage", "01111", "1111") + "P3,0,50,11111\n"
    assert "line 3: '1111'" in refusal(tmp_path, detectors=ragged)


def test_totals_from_dates_count_both_ends(tmp_path):
    detectors = with_effort("start_date,end_date", "03/04/2031,22/04/2031", "15/06/2031,14/07/2031")
    assert effort(read(tmp_path, ONE_OCCASION, detectors)) == [[20], [30]]
    assert "--occasion-length" in refusal(tmp_path, CAPTURES, detectors)
    stated = with_effort("start_date,end_date,Effort", "3/4/31,5/4/31,2", "3/4/31,5/4/31,3")
    assert effort(read(tmp_path, ONE_OCCASION, stated)) == [[2], [3]]


@pytest.mark.parametrize(
    "matrix",
    [
        "1 0 2\n0 1 1\n",
        "102\n011\n",
        "1,2,3\n1,0,2\n0,1,1\n",
        "P2,0,1,1\nP1,1,0,2\n",
        '"","2031-04-01","2031-04-02","2031-04-03"\n"P2",NA,1,1\n"P1",1,0,2\n',
        "trap,o1,o2,o3\nP2,0,1,1\nP1,1,0,2\n",
    ],
)
def test_effort_in_its_own_file(tmp_path, matrix):
    assert effort(read(tmp_path, effort=save(tmp_path, "e.txt", matrix))) == USED


def test_effort_that_does_not_fit_is_refused(tmp_path):
    assert "1 row of effort for the 2" in refusal(tmp_path, effort=save(tmp_path, "e", "1 1 1\n"))
    assert "'-1'" in refusal(tmp_path, detectors=with_effort("1,2,3", "1,-1,1", "1,1,1"))
    assert "without gaps" in refusal(tmp_path, detectors=with_effort("1,2,4", "1,1,1", "1,1,1"))
    daily = with_effort("1,2,3", "1,1,1", "1,1,1")
    assert "--column occasion" in refusal(tmp_path, "id,day,trap\na,1,P1\na,2,P2\n", daily)


def test_detections_while_off(tmp_path):
    detectors = with_effort("1,2,3", "2,2,0", "2,2,2")
    assert "line 4: detector 'P1' was off" in refusal(tmp_path, detectors=detectors)
    dropped = read(tmp_path, detectors=detectors, when_off="drop")
    assert (dropped.n_animals, effort(dropped)[0]) == (1, [2, 2, 0])
    assert "line 4: dropped 1 record" in notes(dropped)
    amended = read(tmp_path, detectors=detectors, when_off="amend")
    assert (amended.n_animals, effort(amended)[0]) == (2, [2, 2, 2])


def test_detector_covariates_that_change_by_occasion(tmp_path):
    detectors = with_effort("1,2,3,sep,wind.1,wind.2,wind.3", "1,1,1,/,4,5,6", "1,1,1,/,7,8,9")
    covariates = read(tmp_path, detectors=detectors).sessions[0].detectors.covariates
    assert {name: v.tolist() for name, v in covariates.items()} == {"wind": [[4, 5, 6], [7, 8, 9]]}


TWO_SESSIONS = "session,id,occ,trap\n10,a,1,P1\n2,a,2,P1\n2,b,1,P1\n"


def test_sessions_are_in_natural_order_and_empty_ones_are_kept(tmp_path):
    survey = read(tmp_path, TWO_SESSIONS + "3,NONE,4,0\n4,9999,2,P1\n", dummy=9999)
    summary = [(s.name, s.n_animals, s.n_occasions) for s in survey.sessions]
    assert summary == [("2", 2, 2), ("3", 0, 4), ("4", 0, 2), ("10", 1, 1)]
    detectors = "session,id,x,y,1,2\n2,P1,0,0,1,1\n5,P1,0,0,1,1\n10,P1,9,9,3,\n"
    survey = read(tmp_path, TWO_SESSIONS, detectors)
    assert [(s.name, s.n_animals) for s in survey.sessions] == [("2", 2), ("5", 0), ("10", 1)]
    assert effort(survey, 2) == [[3]]
    assert "session '7' has no detectors" in refusal(
        tmp_path, TWO_SESSIONS + "7,a,1,P1\n", detectors
    )


def test_a_total_for_each_session_in_one_table(tmp_path):
    detectors = with_effort("Effort session 1,Effort session 2", "90,30", "45,10")
    survey = read(tmp_path, ONE_OCCASION + "2,b,1,P2\n", detectors, "count")
    assert (effort(survey, 0), effort(survey, 1)) == ([[90], [45]], [[30], [10]])


def test_a_detector_file_per_session(tmp_path):
    captures = save(tmp_path, "c.csv", TWO_SESSIONS)

    def places(detectors):
        survey = rc.read_survey(captures, detectors, detector="multi")
        return {session.name: session.detectors.xy[0, 0] for session in survey.sessions}

    ten, two, east, west = (
        save(tmp_path, f"{name}.txt", f"P1 {x} 0\n")
        for name, x in [("traps10", 10), ("traps2", 2), ("east", 10), ("west", 2)]
    )
    for given in ([ten, two], [two, ten], {10: east, 2: west}, [f"2={west}", f"10={east}"]):
        assert places(given) == {"2": 2, "10": 10}
    with pytest.raises(rc.InputError, match="SESSION=FILE"):
        places([east, west])


def test_names_reused_on_each_plot(tmp_path):
    captures, boards = (
        "plot,board,id,occ\n1,C4,a,1\n2,C4,a,1\n",
        "plot,board,x,y\n1,C4,0,0\n2,C4,90,0\n",
    )
    assert "--column session=NAME" in refusal(tmp_path, captures, boards)
    survey = read(tmp_path, captures, boards, column={"session": "plot"})
    assert detections(survey, 0) == detections(survey, 1) == [("a", 1, "C4")]


def test_covariates_of_sessions_and_occasions(tmp_path):
    years = save(tmp_path, "s.csv", "session,mast\n10,poor\n2,good\n")
    rain = save(tmp_path, "o.csv", "occasion,rain\n2,7.5\n1,0\n")
    survey = read(tmp_path, TWO_SESSIONS, session_covariates=years, occasion_covariates=rain)
    assert survey.covariates["mast"].tolist() == ["good", "poor"]
    assert [s.occasion_covariates["rain"].tolist() for s in survey.sessions] == [[0, 7.5], [0]]
    assert "occasion 3 has 0 rows" in refusal(tmp_path, occasion_covariates=rain)


def test_a_footnote_is_not_a_session(tmp_path):
    survey = read(tmp_path, TWO_SESSIONS + "Checked against the notebook,,,\n")
    assert [session.name for session in survey.sessions] == ["2", "10"]


def test_long_totals_and_rounded_usage_are_not_taken_for_digits(tmp_path):
    lengths = with_effort("Effort", 12000, 9900)
    assert effort(read(tmp_path, CAPTURES, lengths, "count")) == [[4000] * 3, [3300] * 3]
    assert "--effort-form" in refusal(
        tmp_path, CAPTURES, with_effort("Effort", 1200, 1100), "count"
    )
    rounded = with_effort("Usage", "1.11111E+11", "1.01111E+11")
    assert "line 2: '1.11111E+11'" in refusal(tmp_path, CAPTURES, rounded, "count")


def test_spare_sheets_do_not_become_sessions(tmp_path):
    path = tmp_path / "book.xlsx"
    sheets = {"c": CAPTURES, "new": DETECTORS, "old": DETECTORS, "mask": "x,y\n0,0\n5,0\n"}
    with pd.ExcelWriter(path) as book:
        for title, text in sheets.items():
            pd.read_csv(io.StringIO(text)).to_excel(book, sheet_name=title, index=False)
    with pytest.raises(rc.InputError, match="'new', 'old' all look like detectors"):
        rc.read_survey(path, detector="multi")
    assert len(rc.read_survey(path, detector="multi", sheet={"detectors": "new"}).sessions) == 1
