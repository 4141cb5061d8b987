"""Mark-resight and thinning, from files to the report."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import recapture as rc
from recapture.cli.main import main
from tests.resight.surveys import joined, sighted, whole

MADE = sighted(1, marked=0.5, identified=0.7)
SESSION = MADE.survey.sessions[0]
BARE = rc.Survey((replace(SESSION, unmarked=None, unidentified=None),))
NAMES = np.array(SESSION.detectors.names)


@pytest.fixture(scope="module")
def fit():
    return rc.fit_spatial(MADE.survey, mask=MADE.mask, premarked=True)


def long_form(counts):
    k, s = np.nonzero(counts)
    return pd.DataFrame({"detector": NAMES[k], "occasion": s + 1, "count": counts[k, s]})


def sheet_of(session, labels=("unmarked", "unidentified")):
    names = np.array(session.animals)[session.animal]
    rows = list(zip(names, NAMES[session.detector], session.occasion + 1, strict=True))
    for label, counts in zip(labels, (session.unmarked, session.unidentified), strict=True):
        for (k, s), n in np.ndenumerate(np.zeros((0, 0)) if counts is None else counts):
            rows += [(label, NAMES[k], s + 1)] * n
    detectors = pd.DataFrame(session.effort, columns=[f"effort_{s}" for s in range(1, 6)])
    detectors[["x", "y"]], detectors["detector"] = session.detectors.xy, NAMES
    return pd.DataFrame(rows, columns=["animal", "detector", "occasion"]), detectors


WIDE = pd.DataFrame(SESSION.unmarked, NAMES, [f"o{s}" for s in range(1, 6)])
FORMS = {
    "long": long_form(SESSION.unmarked).to_csv(index=False),
    "a row each": sheet_of(SESSION)[0].query("animal == 'unmarked'").to_csv(index=False),
    "wide": WIDE.to_csv(),
    "wide, shuffled": WIDE.iloc[::-1, ::-1].assign(remark="ok").to_csv(index_label="station"),
    "wide, numbered": WIDE.set_axis(range(1, 6), axis=1).to_csv(index_label="trap"),
    "bare": WIDE.to_csv(header=False, index=False),
    "secr": WIDE.set_axis(["S1"] * len(WIDE)).to_csv(header=False, sep=" "),
}


@pytest.mark.parametrize("form", FORMS)
def test_counts_are_read_in_each_form(form, tmp_path):
    (path := tmp_path / "counts.txt").write_text(FORMS[form])
    assert (rc.add_sightings(BARE, unmarked=path).sessions[0].unmarked == SESSION.unmarked).all()


def test_dated_counts_find_their_occasions():
    when = {"setup": "2031-04-13 00:00", "retrieval": "2031-04-17 00:00"}
    cameras = pd.DataFrame({"detector": ["A", "B"], "x": [0, 900], "y": 0, **when})
    sheet = pd.DataFrame({"animal": ["L1"], "detector": "A", "date": "2031-04-13 10:00"})
    survey = rc.read_survey(sheet, cameras, detector="count", occasion_length="2d")
    table = pd.DataFrame({"camera": ["B", "b"], "date": ["2031-04-14", "2031-04-15"], "n": [2, 5]})
    assert rc.add_sightings(survey, unmarked=table).sessions[0].unmarked.tolist() == [
        [0, 0],
        [2, 5],
    ]


@pytest.mark.parametrize(
    ("row", "says"),
    [
        (("nowhere", 1, 1), "'nowhere' in column 'detector' is not a detector"),
        (("1", 9, 1), "none of the 5 occasions"),
        (("1", 1, -2), "is not a count"),
        (("1", 1, 1.5), "is not a count"),
        (("2", 3, 1), "row 2: detector '2' has sightings on occasion 3, when it had no effort"),
    ],
)
def test_bad_counts_are_placed(row, says):
    effort = np.ones((25, 5))
    effort[1, 2] = 0
    empty = rc.Session(replace(SESSION.detectors, effort=effort), 5, [0], [0], [0])
    table = pd.DataFrame([row], columns=["detector", "occasion", "count"])
    with pytest.raises(rc.InputError, match=says.replace("row 2", r"row \d")):
        rc.add_sightings(rc.Survey((empty,)), unmarked=table)


def test_a_detector_that_is_left_out_takes_its_counts_with_it():
    table = pd.DataFrame({"detector": ["1", "gone"], "occasion": 1, "count": [2, 5]})
    read = rc.add_sightings(BARE, unmarked=table, leave_out_detector="gone")
    assert read.sessions[0].unmarked.sum() == 2


def test_a_table_of_the_wrong_shape_is_refused():
    with pytest.raises(rc.InputError, match="4 columns of counts for 5 occasions"):
        rc.add_sightings(BARE, unmarked=WIDE.iloc[:, :4].reset_index(names="detector"))
    with pytest.raises(rc.InputError, match="for each of 25 detectors"):
        rc.fit_spatial(BARE, unmarked=SESSION.unmarked.T, premarked=True)


def test_tables_and_sheet_rows_give_the_same_fit(fit):
    tables = {"unmarked": SESSION.unmarked, "unidentified_marked": long_form(SESSION.unidentified)}
    survey = rc.read_survey(*sheet_of(SESSION, ("untagged", "marked")), detector="count")
    for other in (
        rc.fit_spatial(BARE, mask=MADE.mask, premarked=True, **tables),
        rc.fit_spatial(survey, mask=MADE.mask, premarked=True),
    ):
        assert other.loglik == pytest.approx(fit.loglik)
        assert not any("set aside" in text for text in other.warnings)


def test_a_plain_fit_keeps_its_answer_and_names_the_flag():
    survey = rc.read_survey(*sheet_of(SESSION), detector="count")
    plain = rc.fit_spatial(survey, mask=MADE.mask)
    assert plain.loglik == pytest.approx(rc.fit_spatial(BARE, mask=MADE.mask).loglik)
    assert any("--premarked" in text for text in plain.warnings)


def test_thinning_corrects_the_rate_and_keeps_density():
    made = sighted(2, identified=0.6)
    session = made.survey.sessions[0]
    survey = rc.read_survey(*sheet_of(session), detector="count")
    thinned = rc.fit_spatial(survey, mask=made.mask, thinning=True)
    plain = rc.fit_spatial(survey, mask=made.mask, detection="hazard-halfnormal")
    share = session.n_detections / (session.n_detections + session.unidentified.sum())
    assert thinned.estimate("pID").estimate == pytest.approx(share, rel=0.02)
    assert thinned.estimate("D").estimate == pytest.approx(plain.estimate("D").estimate, rel=0.01)
    rates = [each.estimate("lambda0").estimate for each in (plain, thinned)]
    assert rates[0] / rates[1] == pytest.approx(thinned.estimate("pID").estimate, rel=0.01)
    assert any(f"{1 - share:.0%} of the records" in note for note in thinned.notes)


@pytest.mark.parametrize(
    ("settings", "says"),
    [
        ({"premarked": False, "unmarked": SESSION.unmarked}, "--premarked for natural"),
        ({"marking_occasions": [1]}, "different accounts"),
        ({"marked": 3}, "more than --marked 3"),
        ({"marked": 99, "mask": None}, "--mask or --buffer"),
        ({"marked": "many"}, "whole numbers"),
        ({"premarked": False, "marking_occasions": "1"}, "a marking occasion"),
        ({"premarked": False, "marking_occasions": "1"}, "identified before it was marked"),
        ({"premarked": False, "marking_occasions": "7"}, "of the 5 occasions"),
        ({"conditional": True}, "not offered with --conditional"),
        ({"distribution": "binomial"}, "not offered with --distribution"),
        ({"model": "lambda0 ~ b"}, "not offered with the term b"),
        ({"model": "pID ~ T"}, "term in the pID formula"),
        ({"fixed": {"pID": 0}}, "above 0"),
        ({"unmarked": 0 * SESSION.unmarked}, "no sighting of an unmarked animal"),
    ],
)
def test_what_is_not_offered_is_refused_by_name(settings, says):
    with pytest.raises(rc.InputError, match=says):
        rc.fit_spatial(MADE.survey, **{"mask": MADE.mask, "premarked": True, **settings})


def test_the_plain_models_tools_refuse(fit):
    for tool in (rc.SpatialFit.profile, rc.check_heterogeneity):
        with pytest.raises(rc.InputError, match="not offered"):
            tool(fit)


def test_a_shared_rate_for_traps_and_cameras_is_questioned():
    made = sighted(4, marking_occasions=[1, 2], identified=0.8)
    session = made.survey.sessions[0]
    misstated = replace(session.detectors, effort=session.effort * [4, 4, 1, 1, 1])
    for detectors, is_warned in ((session.detectors, False), (misstated, True)):
        survey = rc.Survey((replace(session, detectors=detectors),))
        warnings = rc.fit_spatial(survey, mask=made.mask, marking_occasions="1,2").warnings
        assert any("lambda0 ~ ts" in text for text in warnings) == is_warned


def test_a_wrong_number_of_marks_is_questioned():
    for number, is_warned in ((MADE.truth["marked"], False), (3 * MADE.truth["marked"], True)):
        warnings = rc.fit_spatial(MADE.survey, mask=MADE.mask, marked=number).warnings
        assert any("spread evenly" in text for text in warnings) == is_warned


def test_bursts_of_sightings_are_found(fit):
    from recapture.diagnostics.sightings import sightings_finding

    bursts = rc.fit_spatial(BARE, mask=MADE.mask, premarked=True, unmarked=3 * SESSION.unmarked)
    assert sightings_finding(fit, 199, 1).verdict == "ok"
    assert "one record per visit" in sightings_finding(bursts, 199, 1).remedy.lower()


def test_the_maps_account_for_every_animal(fit):
    assert fit.activity_centres().sum(axis=1) == pytest.approx(1)
    total = fit.realised_density().sum() * MADE.mask.cell_area
    assert total == pytest.approx(fit.estimate("N").estimate)


def test_comparison_allows_for_the_counts():
    survey = joined(MADE, sighted(2, marked=0.5, identified=0.7))
    fits = [rc.fit_spatial(survey, mask=MADE.mask, premarked=True, model=m) for m in ((), "D ~ x")]
    assert fits[1].aic - fits[0].aic > 2 * (fits[0].loglik - fits[1].loglik) + 3
    assert len(rc.compare(fits).table) == 2
    with pytest.raises(rc.InputError, match="not comparable"):
        rc.compare([fits[0], rc.fit_spatial(survey, mask=MADE.mask)])


def test_the_command_saves_and_reports(fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rc.write_survey(BARE, "survey")
    rc.write_mask(MADE.mask, "mask.csv")
    long_form(SESSION.unmarked).to_csv("u.csv", index=False)
    long_form(SESSION.unidentified).to_csv("m.csv", index=False)
    flags = "--mask mask.csv --premarked --unmarked u.csv --unidentified-marked m.csv"
    with pytest.raises(SystemExit) as stop:
        main(f"fit survey {flags} --json --save fit.json".split())
    assert stop.value.code == 0
    assert json.loads(capsys.readouterr().out)["loglik"] == pytest.approx(fit.loglik)
    saved = rc.load_fit("fit.json")
    assert saved.likelihood(saved.optimum.theta)[0] == pytest.approx(fit.loglik)
    again = rc.fit_spatial(saved.survey, mask=saved.masks, **saved.settings)
    assert again.estimate("D").se == pytest.approx(fit.estimate("D").se, rel=1e-3)


def test_the_simulator_hides_identities_and_loses_nothing():
    total = SESSION.n_detections + SESSION.unmarked.sum() + SESSION.unidentified.sum()
    assert total == whole(1).survey.n_detections


def test_a_ratio_test_allows_for_one_animal_making_many_sightings(fit):
    sloping = rc.fit_spatial(MADE.survey, mask=MADE.mask, premarked=True, model="D ~ x")
    gained = sloping.effective_parameters - fit.effective_parameters
    (test,) = rc.compare([fit, sloping]).ratio_tests
    assert gained > 1.5 and "effective parameters" in test.note
    assert test.statistic == pytest.approx(2 * (sloping.loglik - fit.loglik) / gained)
    assert sloping.aic - fit.aic == pytest.approx(gained * (2 - test.statistic))
