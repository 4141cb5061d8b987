"""Telemetry, from a collar's export to its findings."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import recapture as rc
from recapture.io.coordinates import to_lonlat
from recapture.spatial.telemetry.independence import weigh_fixes
from tests.resight.surveys import DETECTION, collared, whole

MADE = collared(1, "concurrent", collars=10)
SESSION = MADE.survey.sessions[0]
FIXES = SESSION.fixes


def fitted(fixes=FIXES, session=SESSION, **settings):
    survey = rc.Survey((replace(session, fixes=fixes),))
    return rc.fit_spatial(survey, **{"mask": MADE.mask, "telemetry": True, **settings})


def flagged(fit):
    return {each.topic for each in fit.findings if each.is_flagged}


def moved(name, shift):
    is_own = FIXES.animal == FIXES.animals.index(name)
    return replace(FIXES, xy=FIXES.xy + shift * is_own[:, None])


def scaled(factors):
    centres = FIXES.centroids[FIXES.animal]
    return replace(FIXES, xy=centres + (FIXES.xy - centres) * np.array(factors)[FIXES.animal, None])


SEEN = next(name for name in FIXES.animals if name in SESSION.animals)
UNSEEN = next(name for name in FIXES.animals if name not in SESSION.animals)


def test_a_movebank_export_is_read_as_it_is():
    survey = replace(whole(1).survey, crs="+proj=aeqd +lat_0=46 +lon_0=14 +datum=WGS84")
    table = pd.DataFrame(to_lonlat(survey, FIXES.xy), columns=["location-long", "location-lat"])
    table["timestamp"] = (pd.Timestamp("2031-04-01") + pd.to_timedelta(FIXES.seconds, "s")).astype(
        str
    )
    table["individual-local-identifier"] = np.array(FIXES.animals)[FIXES.animal]
    table[["visible", "tag-local-identifier"]] = "true", "T1"
    junk = pd.concat([table[:1]] * 4, ignore_index=True)  # a repeat, an outlier, a failure, a stray
    junk.loc[1, ["visible", "location-lat"]] = "false", 46.001
    junk.loc[2, ["location-long", "location-lat"]] = np.nan
    junk.loc[3, "location-lat"] = 46.5
    read = rc.add_telemetry(survey, pd.concat([table, junk]))
    assert read.sessions[0].fixes.xy == pytest.approx(FIXES.xy, abs=1e-3)
    assert np.diff(read.sessions[0].fixes.seconds[:3]).tolist() == [3600, 3600]
    assert [each.topic for each in read.findings if each.is_flagged] == ["stray fixes"]
    with pytest.raises(rc.InputError, match="--crs"):
        rc.add_telemetry(whole(1).survey, table)


@pytest.mark.parametrize(
    ("columns", "says"),
    [
        ({"animal": ["a"], "x": [1]}, "columns called animal, x and y"),
        ({"animal": ["a"], "x": ["far"], "y": [2]}, "'far' in column 'x' is not a number"),
        ({"animal": ["unknown"], "x": [1], "y": [2]}, "names no one animal"),
    ],
)
def test_bad_fixes_are_placed(columns, says):
    with pytest.raises(rc.InputError, match=says):
        rc.add_telemetry(MADE.survey, pd.DataFrame(columns))


def test_an_animal_that_is_left_out_takes_its_collar_with_it():
    sheet = pd.DataFrame({"animal": ["a", "b"], "detector": "C1", "occasion": 1})
    cameras = pd.DataFrame({"detector": ["C1", "C2"], "x": [0, 500], "y": 0})
    survey = rc.read_survey(sheet, cameras, detector="count", leave_out="a")
    table = pd.DataFrame({"animal": ["a", "b", "b"], "x": [10, 200, 400], "y": 300})
    assert rc.add_telemetry(survey, table).sessions[0].fixes.animals == ("b",)


def test_sound_collars_narrow_sigma_and_raise_no_warning():
    fit, plain = (
        fitted(),
        rc.fit_spatial(MADE.survey, mask=MADE.mask, detection="hazard-halfnormal"),
    )
    assert fit.settings["telemetry_type"] == "concurrent"
    assert not fit.warnings
    assert fit.estimate("sigma").se < 0.8 * plain.estimate("sigma").se
    centre = fit.activity_centres(animal=SEEN) @ MADE.mask.xy
    assert centre == pytest.approx(FIXES.centroids[FIXES.animals.index(SEEN)], abs=12)
    assert fit.realised_density().sum() * MADE.mask.cell_area == pytest.approx(
        fit.estimate("N_realised").estimate
    )


def test_collars_stand_in_for_spatial_recaptures():
    first = SESSION.detector[SESSION.first_detection[:-1]][SESSION.animal]
    still = replace(SESSION, detector=first)
    with pytest.raises(rc.InputError, match="no spatial recaptures"):
        rc.fit_spatial(rc.Survey((still,)), mask=MADE.mask)
    assert 12 < fitted(session=still, telemetry_type="independent").estimate("sigma").estimate < 25


def test_close_fixes_count_for_what_they_are_worth():
    """With correlation r, n fixes place a centre as well as about n (1 - r) / (1 + r) others."""
    made = collared(2, "independent", collars=12, fixes=800, correlation=0.95)
    weighted = weigh_fixes(made.survey.sessions[0].fixes)
    assert weighted.tau == pytest.approx(-3600 / np.log(0.95), rel=0.25)
    assert weighted.effective.mean() == pytest.approx(800 * 0.05 / 1.95, rel=0.3)
    fit = rc.fit_spatial(made.survey, mask=made.mask, telemetry=True)
    assert flagged(fit) == {"independence of fixes"}
    assert fit.estimate("sigma").lower < DETECTION["sigma"] < fit.estimate("sigma").upper
    assert (weigh_fixes(FIXES).weights == 1).all()


def test_disagreement_with_the_detectors_is_said():
    assert "sigma of collars" in flagged(fitted(scaled([1.8] * 10), telemetry_type="independent"))


def test_fixes_from_another_time_are_said():
    dated = replace(SESSION, starts=86_400.0 * np.arange(5), occasion_seconds=86_400.0)
    assert not flagged(fitted(session=dated))
    assert flagged(fitted(replace(FIXES, seconds=FIXES.seconds + 1e7), dated)) == {"collars"}


def test_unequal_collars_widen_the_interval():
    unequal = fitted(scaled([0.4, 1.35] * 5), telemetry_type="independent")
    assert "variation between collars" in flagged(unequal)
    assert unequal.estimate("sigma").se > 1.4 * fitted().estimate("sigma").se


def test_collars_from_another_area_inform_only_sigma():
    settings = {"mask": None, "buffer": 80, "spacing": 10, "telemetry_type": "independent"}
    here, there = fitted(**settings), fitted(moved(UNSEEN, 50_000), **settings)
    assert there.estimate("sigma").estimate == pytest.approx(here.estimate("sigma").estimate, 0.005)
    assert "collars" in flagged(there)


@pytest.mark.parametrize(
    ("settings", "says"),
    [
        ({"fixes": moved(UNSEEN, 5000)}, f"animal '{UNSEEN}'.* outside the mask"),
        ({"fixes": moved(SEEN, 5000)}, f"animal '{SEEN}'.* from its detection"),
        ({"telemetry_type": "dependent"}, "never detected"),
        ({"fixes": None}, "needs fixes"),
        ({"fixes": FIXES.take(FIXES.first[:-1])}, "fixes at two places"),
        ({"detection": "hazard-rate"}, "not offered with --detection hazard-rate"),
        ({"distance": "habitat"}, "not offered with --distance"),
        ({"model": "sigma ~ T"}, "not offered with T"),
    ],
)
def test_refusals_name_the_cause(settings, says):
    with pytest.raises(rc.InputError, match=says):
        fitted(**settings)


def test_a_saved_fit_keeps_its_fixes_and_is_described(tmp_path):
    fit = fitted()
    rc.save_fit(fit, tmp_path / "fit.json")
    saved = rc.load_fit(tmp_path / "fit.json")
    assert saved.likelihood(saved.optimum.theta)[0] == pytest.approx(fit.loglik)
    assert rc.check_fit(saved, quick=True)["sigma of collars"].verdict == "ok"
    with pytest.raises(rc.InputError, match="telemetry"):
        rc.compare([saved, fitted(telemetry_type="independent")])


def test_exponential_fixes_have_the_curves_spread():
    detection = {**DETECTION, "function": "hazard-exponential"}
    fixes = collared(1, "independent", detection=detection, fixes=2000).survey.sessions[0].fixes
    assert fixes.squares.sum() / len(fixes) == pytest.approx(6 * DETECTION["sigma"] ** 2, rel=0.05)
