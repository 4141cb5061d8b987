"""A table as people save it reads like the clean one; a wrong one is refused with its line."""

import numpy as np
import pandas as pd
import pytest

import recapture as rc
from recapture.io import read_detectors
from tests.io.field_files import (
    CAPTURES,
    DETECTIONS,
    DETECTORS,
    XY,
    detections,
    effort,
    notes,
    read,
    refusal,
    save,
)


@pytest.mark.parametrize(
    "captures",
    [
        CAPTURES.replace("\n", "\r"),
        CAPTURES.replace(",", "\t").encode("utf-16"),
        CAPTURES.replace(",", " ; "),
        CAPTURES.replace(",", "   "),
        "sep=;\n" + CAPTURES.replace(",", ";"),
        "Stoats, spring,,\n,,\n" + CAPTURES + ",,\nTotal,3,\n",
        CAPTURES.replace("b,", "animal,occasion,detector\nb,"),
        "LOC_ID,ANIMAL_ID,SO\nP1,a,1\nP2,a,2\nP1,b,3",
        '"","Individual","Occassion","Trap ID"\n"1","a",1,"P1"\n"2","a",2,"P2"\n"3","b",3.0,"P1"\n',
        '"ID" "OCC" "trap"\n"1" "a" 1 "P1"\n"2" "a" 2 "P2"\n"3" "b" 3 "P1"\n',
        '"ID""OCC""trap"\n"a""1""P1"\n"a""2""P2"\n"b""3""P1"\n',
        "# log\n# Session ID Occasion trap ID\ns a 1 P1\n# checked\ns a 2 P2 # wet\ns b 3 P1\n",
        "# Session ID Occasion Detector\ns,a,1,P1\ns,a,2,P2\ns,b,3,P1\n",
        "#ID Occasion Detector\ns a 1 P1\ns a 2 P2\ns b 3 P1\n",
        "#Session,ID,Detector,Occasion\ns,a,1,P1\ns,a,2,P2\ns,b,3,P1\n",
        "#Session,ID,Detector,Occasion\ns,a,P1,1\ns,a,P2,2\ns,b,P1,3\n",
        "#Session ID Occasion Detector Sex\ns a 1 P1\ns a 2 P2\ns b 3 P1\n",
        "#Session ID Occasion X Y\ns a 1 P1\ns a 2 P2\ns b 3 P1\n",
        "s a 1 P1\ns a 2 P2\ns b 3 P1\n",
        "s a 1 410200.5 5120300\ns a 2 410900 5120350\ns b 3 410200 5120300\n",
        "animal,occasion,detector\na ,1,p1\n a,2,P 2\nb,3,P1\n",
        "Site,ID,occasion,grid_50m_ID\nn,a,1,P1\nn,a,2,P2\nn,b,3,P1\n",
    ],
)
def test_forms_of_captures(tmp_path, captures):
    assert detections(read(tmp_path, captures)) == DETECTIONS


@pytest.mark.parametrize(
    "detectors",
    [
        "Trap;utm_y;utm_x\nP1;5120300,0;410200,5\nP2;5120350,0;410900,0\n",
        "ID;X;Y\nP1;410.200,5;5.120.300\nP2;410.900;5.120.350\n",
        'ID,X,Y\nP1,"410,200.5","5,120,300"\nP2,"410,900","5,120,350"\n',
        "ID\tX\tY\nP1\t410\u00a0200,5\t5 120 300\nP2\t410 900\t5 120 350\n",
        "P1 410200,5 5120300,0\nP2 410900,0 5120350,0\n",
        "# Poly ID x_Coord (m) y_Coord (m)\nP1 410200.5 5120300\nP2\t410900\t\t5120350\n",
        "#X Y\nP1 410200.5 5120300\nP2 410900 5120350\n",
        "Station,x,y\n,(m),(m)\nP1,4.102005e5,5120300\nP2,410900,5120350\n",
        "Site,ID,x,y\nn,P1,410200.5,5120300\nn,P2,410900,5120350\n",
        "Cam,x (km),y (km)\nP1,410.2005,5120.3\nP2,410.9,5120.35\n",
        "ID,longitude,latitude,utm_x,utm_y\nP1,13,46,410200.5,5120300\nP2,13,46,410900,5120350\n",
        "ID,Longitude,Latitude\nP1,410200.5,5120300\nP2,410900,5120350\n",
    ],
)
def test_forms_of_detectors(tmp_path, detectors):
    survey = read(tmp_path, detectors=detectors)
    assert detections(survey) == DETECTIONS
    np.testing.assert_allclose(survey.sessions[0].detectors.xy, XY, rtol=1e-14)
    assert not {"x", "longitude"} & set(survey.sessions[0].detectors.covariates)


def test_all_problems_are_listed_with_their_lines(tmp_path):
    captures = "Title\n\nanimal,occasion,detector\na,1,Z9\n\na,x,P1\nb,0,P1\nb,2,P2\nc,3,P1\n"
    message = refusal(tmp_path, captures, "detector,x,y,1,2\nP1,0,0,1,1\nP2,ten,0,1,0\n")
    for part in [
        "d.csv, line 3: 'ten'",
        "c.csv, line 4: 'Z9'",
        "c.csv, line 6: 'x'",
        "c.csv, line 7: '0'",
        "c.csv, line 8: detector 'P2' was off",
        "c.csv, line 9: occasion 3 is past",
    ]:
        assert part in message


@pytest.mark.parametrize(
    ("captures", "detectors", "words"),
    [
        ("", DETECTORS, "c.csv is empty"),
        ("animal,occasion,detector\n", DETECTORS, "c.csv is empty"),
        (CAPTURES, "detector,x,y\n", "d.csv has no rows"),
        (DETECTORS, CAPTURES, "--column x=NAME"),
        ("cat,occasion,detector\na,1,P1\n", DETECTORS, "--column animal=NAME"),
        ('animal,occasion,detector\n"a,1,P1\nb,1,P1\nc",1,P2\n', DETECTORS, "line 2: a quote"),
        ("animal,animal,occasion,detector\na,b,1,P1\n", DETECTORS, "all called 'animal'"),
        (CAPTURES, DETECTORS + "P1,0,0\n", "lines 2, 4: 'P1'"),
        (CAPTURES, "detector,x,y\nP1,inf,0\nP2,1_0,\n", "line 2: 'inf'"),
        (CAPTURES, 'detector,x,y\nP1,"1,500",0\nP2,750,0\n', "--decimal"),
        (CAPTURES, "detector,x,y\nP1,13.84,46.23\nP2,13.85,46.24\n", "--units degrees"),
        (CAPTURES, "detector,lon,lat\nP1,-42.1,172.3\nP2,-42.2,172.4\n", "x is longitude"),
        (CAPTURES + "b,20310409,P1\n", DETECTORS, "limit of 10,000 occasions"),
        (CAPTURES.replace("a,1", "a,-1"), DETECTORS, "line 3: animal 'a' is detected after"),
        ("session,id,occ,trap\nn,a,1,P1\nN,a,2,P1\n", DETECTORS, "'n' / 'N' look like one"),
    ],
)
def test_refusals(tmp_path, captures, detectors, words):
    assert words in refusal(tmp_path, captures, detectors)


@pytest.mark.parametrize(
    "keywords",
    [
        {"units": "feet"},
        {"occasions": 0},
        {"occasions": "3,3"},
        {"occasions": 2},
        {"trials": 3},
        {"crs": "nowhere"},
        {"crs": "EPSG:2263"},
        {"crs": "EPSG:3857"},
        {"occasion_length": "soon"},
        {"occasion_length": "1d"},
        {"column": {"animal": "absent"}},
        {"column": {"animl": "animal"}},
        {"species": "lynx"},
        {"object": "a"},
        {"encoding": "morse"},
        {"separator": "??"},
        {"effort_form": "dates"},
    ],
)
def test_a_flag_that_cannot_apply_is_refused_by_name(tmp_path, keywords):
    assert f"--{next(iter(keywords)).replace('_', '-')}" in refusal(tmp_path, **keywords)


def test_guesses_can_be_overruled(tmp_path):
    captures = "id,cat,night,cam,n\n1,a,1,P1,2\n2,a,2,P2,1\n3,b,3,P1,1\n4,c,3,P1,0\n"
    column = {"animal": "cat", "occasion": 3, "captures.detector": "cam", "count": "n"}
    survey = read(tmp_path, captures, detector="count", column=column)
    assert detections(survey) == [DETECTIONS[0], *DETECTIONS]
    survey = read(
        tmp_path, "#Session Occasion ID Trap\ns 7 1 P1 F\n", layout="secr", column=["sex=5"]
    )
    assert detections(survey) == [("7", 1, "P1")]
    assert survey.sessions[0].covariates["sex"].tolist() == ["F"]
    doubtful = 'detector,x,y\nP1,"1,500",0\nP2,750,0\n'
    for mark, x in (("point", 1500), ("comma", 1.5)):
        assert read(tmp_path, detectors=doubtful, decimal=mark).sessions[0].detectors.xy[0, 0] == x


def test_a_small_local_grid_is_metres(tmp_path):
    survey = read(tmp_path, detectors="detector,x,y\nP1,0,0\nP2,0.25,0\n")
    assert survey.sessions[0].detectors.xy[1, 0] == 0.25
    assert "--units km" in notes(survey)


def test_identifiers_are_text_and_variants_are_flagged_not_merged(tmp_path):
    names = ["01", "1", "1e3", "bm2", "BM2", "#4"]
    survey = read(tmp_path, "animal,occasion,detector\n" + "".join(f"{n},1,P1\n" for n in names))
    assert survey.sessions[0].animals == tuple(names)
    assert "'01' / '1', 'bm2' / 'BM2'" in notes(survey)


def test_unidentified_animals_are_counted_never_pooled(tmp_path):
    labels = ["", "NA", "Unidentifiable", "unknown_male", "a?", "left only"]
    captures = CAPTURES + "".join(f"{label},4,P1\n" for label in labels)
    survey = read(tmp_path, captures, unidentified="Left Only")
    assert detections(survey) == DETECTIONS
    assert survey.sessions[0].n_occasions == 4
    assert sorted(row["animal"] for row in survey.set_aside_table()) == sorted(labels)
    assert read(tmp_path, captures, identified=["NA", "a?"]).n_animals == 5


def test_repeats_follow_the_type_of_detector(tmp_path):
    captures = CAPTURES + "a,1,P1\n"
    assert "line 5: merged 1 repeat" in notes(read(tmp_path, captures))
    assert read(tmp_path, captures, detector="multi").n_detections == 3
    assert read(tmp_path, captures, detector="count").n_detections == 4
    assert "lines 2, 5: animal 'a' has 2" in refusal(tmp_path, captures, detector="count", trials=1)
    assert "lines 2, 5: animal 'a'" in refusal(tmp_path, CAPTURES + "a,1,P2\n", detector="single")


def test_the_type_of_detector_is_never_guessed_from_the_records(tmp_path):
    assert "from: proximity, count, multi, single." in refusal(tmp_path, detector=None)
    assert "from: proximity, count." in refusal(tmp_path, CAPTURES + "a,1,P2\n", detector=None)


def test_covariates_keep_unknowns_and_report_conflicts(tmp_path):
    captures = "id,occ,trap,sex,weight,age\na,2,P2,2,14,ad\n"
    captures += "a,1,P1,U,12.5,NA\nb,-3,P1,NA,,Ad\nc,1,P1,1,9,\n"
    survey = read(tmp_path, captures)
    session = survey.sessions[0]
    assert session.covariates["sex"].tolist() == ["2", None, "1"]
    np.testing.assert_array_equal(session.covariates["weight"], [12.5, np.nan, 9])
    assert session.removed.tolist() == [False, True, False]
    assert session.lines.tolist() == [3, 2, 4, 5]
    assert "line 2: 'weight' varies within 1 animal" in notes(survey)
    assert "'ad' / 'Ad'" in notes(survey)


def test_data_frames(tmp_path):
    captures = pd.DataFrame({"id": [7.0, 7.0, np.nan], "occ": [1, 2, 2], "trap": [1, 2, 1]})
    detectors = pd.DataFrame(
        {"x": [0.125, 50.0], "y": 0}, index=pd.Index(["01", "02"], name="trap")
    )
    survey = rc.read_survey(captures, detectors, detector="multi", occasions=5)
    assert detections(survey) == [("7", 1, "01"), ("7", 2, "02")]
    assert survey.sessions[0].detectors.xy[0, 0] == 0.125
    assert effort(survey) == [[1] * 5] * 2
    with pytest.raises(rc.InputError, match="captures DataFrame, row 2: '9'"):
        rc.read_survey(captures.assign(trap=[1, 9, 1]), detectors, detector="multi")


def test_finds_are_given_to_their_shapes(tmp_path):
    lines = "#PolyID X Y Usage\nL1 0 0 700\nL1 700 0 700\nL2 0 90 500\nL2 500 90 500\n"
    finds = "#Session ID Occasion X Y\n1 a 1 250 0\n1 a 1 100 92\n"
    survey = read(tmp_path, finds, lines, "transect")
    assert detections(survey) == [("a", 1, "L1"), ("a", 1, "L2")]
    assert survey.sessions[0].xy.tolist() == [[250, 0], [100, 90]]
    assert effort(survey) == [[700], [500]]
    assert "line 4: (9, 45) is not on" in refusal(
        tmp_path, finds + "1 b 1 9 45\n", lines, "transect"
    )
    plots = "detector,x,y\nA,0,0\nA,9,0\nA,0,9\nB,20,0\nB,29,0\nB,20,9\n"
    survey = read(tmp_path, "id,occ,x,y\na,1,21,1\na,2,1,1\n", plots, "polygon-exclusive")
    assert detections(survey) == [("a", 1, "B"), ("a", 2, "A")]
    assert "line 2: (8, 8)" in refusal(tmp_path, "id,occ,x,y\na,1,8,8\n", plots, "polygon")
    assert "x and y of each find" in refusal(tmp_path, detector="polygon")


def test_detectors_alone(tmp_path):
    survey = read_detectors(save(tmp_path, "d.csv", DETECTORS), occasions=4)
    assert (survey.n_animals, survey.sessions[0].n_occasions, survey.notes) == (0, 4, ())
    assert survey.sessions[0].detectors.xy.tolist() == XY
