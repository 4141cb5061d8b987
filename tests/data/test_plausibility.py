"""Slips that show in the records alone, and sound layouts that must not be taken for them."""

from dataclasses import replace

import numpy as np
import pytest

import recapture as rc
from recapture.data.plausibility import survey_findings
from tests.diagnostics.surveys import as_sessions, changed, grid, simulated

SOUND = simulated(1)
SESSION = SOUND.sessions[0]


def topics(survey, **keywords):
    return {finding.topic: finding for finding in survey_findings(survey, **keywords)}


def moved(xy):
    return changed(SOUND, detectors=replace(SESSION.detectors, xy=xy))


def keeping(keep):
    animal = np.unique(SESSION.animal[keep], return_inverse=True)[1]
    records = animal, SESSION.occasion[keep], SESSION.detector[keep]
    return rc.Survey((rc.Session(SESSION.detectors, SESSION.n_occasions, *records),))


@pytest.mark.parametrize("scale", [0.04, 1, 80])
def test_a_sound_survey_passes_at_any_scale(scale):
    assert not topics(moved(SESSION.detectors.xy * scale))


def test_distant_clusters_and_paired_detectors_are_not_strays():
    block = grid(side=2).xy
    clusters = np.vstack([block + 9000 * k for k in range(5)])
    pairs = np.vstack([grid(side=4).xy, grid(side=4).xy[:14] + 2])
    for xy in (clusters, pairs):
        empty = rc.Survey((rc.Session(rc.Detectors("proximity", xy), 1, [], [], []),))
        assert "far detector" not in topics(empty)


@pytest.mark.parametrize("strays", [[7], [7, 8]])
def test_far_detectors_are_named_once(strays):
    xy = SESSION.detectors.xy.copy()
    xy[strays, 1] += 10_000
    found = topics(moved(xy))
    assert found["far detector"].figures["detectors"] == [str(k + 1) for k in strays]
    assert "far record" not in found


def test_kilometres_are_doubted_unless_the_unit_was_stated():
    small = moved(SESSION.detectors.xy / 1000)
    assert "--units km" in topics(small)["units"].remedy
    assert not topics(small, units_stated=True)
    bears = moved(SESSION.detectors.xy / 13)  # 10 km written as 10
    assert "units" in topics(bears, cameras=True) and not topics(bears)


def test_a_far_record_is_named_by_its_row():
    survey = simulated(1, grid(side=10))
    session = survey.sessions[0]
    i = np.argmax(np.diff(session.first_detection) * (session.centroids.sum(axis=1) < 600))
    j, detector = session.first_detection[i], session.detector.copy()
    detector[j] = 99
    slipped = changed(survey, detector=detector, lines=np.arange(len(detector)) + 2, source="c.csv")
    assert topics(slipped)["far record"].evidence.startswith(f"c.csv, row {j + 2}, animal")


def test_silences_are_named_unless_the_effort_explains_them():
    late, west = keeping(SESSION.occasion >= 3), keeping(SESSION.detector < 18)
    assert "occasions 1 to 3" in topics(late)["silent occasions"].evidence
    assert "18 detectors ('19'" in topics(west)["silent detectors"].evidence
    effort = np.outer(np.arange(36) < 18, np.ones(8))
    assert not topics(changed(west, detectors=replace(SESSION.detectors, effort=effort)))


def test_sessions_on_separate_sites_need_their_own_detectors():
    both = rc.Detectors("proximity", np.vstack([grid().xy, grid().xy + 50_000]))
    here, there = (changed(SOUND, detectors=both, detector=SESSION.detector + k) for k in (0, 36))
    assert topics(as_sessions([here, there])).keys() == {"separate sites"}
    assert topics(as_sessions([here, here])).keys() == {"silent detectors"}
    assert not topics(as_sessions([SOUND, simulated(2)]))
