import json
import shlex
from dataclasses import replace

import numpy as np
import pytest

import recapture as rc
from recapture.diagnostics.check import SPATIAL_TOPICS
from recapture.diagnostics.closure import check_closure
from recapture.diagnostics.overdispersion import inflate
from recapture.diagnostics.replicates import Replicates
from recapture.simulate import Detection
from tests.diagnostics.surveys import changed, fitted, grid, simulated


def quick(survey, **keywords):
    return rc.check_fit(fitted(survey, **keywords), quick=True)


def options(finding):
    return shlex.split(finding.command.partition("...")[2])


@pytest.fixture(scope="module")
def sound():
    return fitted(simulated(1))


def test_a_sound_survey_gets_every_check_and_no_alarm(sound):
    findings = rc.check_fit(sound)
    assert tuple(finding.topic for finding in findings) == SPATIAL_TOPICS
    assert not any(finding.is_flagged for finding in findings)
    json.dumps([finding.as_dict() for finding in findings], allow_nan=False)


def test_checks_repeat_with_the_seed(sound):
    first, again, other = (rc.check_fit(sound, quick=True, seed=seed) for seed in (1, 1, 2))
    assert repr(first) == repr(again) != repr(other)


def test_a_narrow_or_coarse_mask_is_found_and_its_remedy_works():
    survey = simulated(1)
    narrow = quick(survey, buffer=130, spacing=65)["mask"]
    assert narrow.verdict == "problem"
    assert options(narrow) == ["--buffer", "260", "--spacing", "65"]
    assert abs(quick(survey, buffer=260)["mask"].figures["wider"]) < -narrow.figures["wider"] / 4
    assert options(quick(survey, spacing=300)["mask"])[-1] == "150"


def test_a_mask_that_cannot_be_widened_is_judged_by_its_edge():
    survey = simulated(1)
    for buffer, verdict in ((150, "caution"), (600, "ok")):
        mask = rc.make_mask(survey.sessions[0].detectors, buffer=buffer, spacing=60)
        mask = rc.Mask(mask.xy, covariates={"cover": np.sin(mask.xy[:, 0] / 900)})
        fit = rc.fit_spatial(survey, mask=mask, model="D ~ cover")
        assert rc.check_fit(fit, quick=True)["mask"].verdict == verdict


def test_few_spatial_recaptures_are_flagged():
    survey = simulated(2, detection=Detection(g0=0.02, sigma=100))
    assert survey.n_spatial_recaptures < 20
    assert quick(survey)["spatial recaptures"].is_flagged


def test_turnover_fails_closure():
    halves = {"exposure": lambda rng, n: 2.0 * ((np.arange(8) < 4) == (rng.random((n, 1)) < 0.5))}
    assert quick(simulated(3, **halves))["closure"].verdict == "problem"


def test_detectors_moved_halfway_are_not_mistaken_for_turnover():
    effort = 2.0 * ((np.arange(8) < 4) == (np.arange(36)[:, None] < 18))
    fit = fitted(simulated(3, grid(effort=effort)))
    assert check_closure(fit.survey, None).is_flagged
    assert check_closure(fit.survey, Replicates(fit)).verdict == "ok"


def test_groups_are_found():
    fit = fitted(simulated(4, size=4, cohesion=lambda rng, n: 0.7))
    findings = rc.check_fit(fit)
    assert findings["overdispersion"].verdict == "problem"
    assert "Efford & Fletcher" in findings["overdispersion"].remedy
    assert findings["grouping"].is_flagged
    assert findings["grouping"].command == "recapture grouped ..."
    widened = rc.check_fit(inflate(fit), quick=True)["overdispersion"]
    assert (widened.verdict, widened.command) == ("caution", "")


def test_sexes_that_differ_are_found_until_they_are_modelled():
    detection = Detection(g0=0.05, sigma=80, classes={"m": {"g0": 0.2, "sigma": 120}})
    sexes = {"kind": lambda rng, n: rng.integers(2, size=n), "classes": lambda rng, n: ("f", "m")}
    survey = simulated(5, detection=detection, **sexes)
    finding = rc.check_fit(fitted(survey, model="g0 ~ T"))["heterogeneity"]
    assert "a0 ~ T + sex" in options(finding)
    assert finding.verdict == "problem" and options(finding)[:2] == ["--classes", "sex"]
    modelled = fitted(survey, classes="sex", model=["g0 ~ sex", "sigma ~ sex"])
    assert rc.check_fit(modelled)["heterogeneity"].verdict == "ok"


def test_variation_between_occasions_is_found_and_its_remedy_works():
    survey = simulated(6, grid(effort=np.resize([0.4, 1.6], (36, 8))))
    unrecorded = changed(survey, detectors=grid())
    finding = quick(unrecorded)["goodness of fit"]
    assert finding.verdict == "problem" and options(finding) == ["--model", "g0 ~ t"]
    for findings in (quick(survey), quick(unrecorded, model="g0 ~ t")):
        features = findings["goodness of fit"].figures["features"]
        assert next(row for row in features if row["feature"] == "occasions")["p_value"] > 0.05


def test_a_mistaken_identity_shows_as_a_long_move():
    session = simulated(7, grid(side=9), Detection(g0=0.1, sigma=70)).sessions[0]
    corner = session.animal[session.detector == 0][0]
    added = zip((session.animal, session.occasion, session.detector), (corner, 0, 80), strict=True)
    columns = (np.append(column, value) for column, value in added)
    finding = quick(rc.Survey((rc.Session(session.detectors, 8, *columns),)))["goodness of fit"]
    assert finding.is_flagged and "Longest move" in finding.evidence


def test_a_check_that_cannot_be_made_does_not_pass():
    one_occasion = simulated(8, detection=Detection(g0=0.6, sigma=100), occasions=1)
    assert quick(one_occasion)["closure"].verdict == "unchecked"
    bare = rc.Fit(**{name: getattr(fitted(one_occasion), name) for name in rc.Fit.__annotations__})
    assert [finding.verdict for finding in rc.check_fit(bare)] == ["unchecked"]


def histories(seed, p, present=True):
    caught = (np.random.default_rng(seed).random((300, 8)) < p) & present
    return rc.Histories(caught[caught.any(axis=1)])


def test_closed_populations():
    assert not any(each.is_flagged for each in rc.check_fit(rc.fit_closed(histories(1, 0.3))))
    mixed = rc.fit_closed(histories(2, np.resize([0.1, 0.5], (300, 1))), model="p ~ t")
    assert options(rc.check_fit(mixed)["heterogeneity"]) == ["--model", "p ~ t + h2"]
    halves = (np.arange(8) < 4) == (np.arange(300)[:, None] < 150)
    assert rc.check_fit(rc.fit_closed(histories(3, 0.5, halves)))["closure"].verdict == "problem"
    untested = rc.check_fit(rc.fit_closed(histories(1, 0.3), gof=False))
    assert untested["closure"].verdict == untested["goodness of fit"].verdict == "unchecked"


def test_the_robust_design_needs_closure_only_within_periods():
    design = {"intervals": [0, 0, 0, 1, 0, 0, 0], "emigration": "none"}
    for stay, verdict in ((4, "ok"), (2, "problem")):
        present = np.arange(8) // stay % 2 == np.arange(300)[:, None] % 2
        fit = rc.fit_robust(histories(4, 0.6, present | (np.arange(300)[:, None] < 60)), **design)
        assert rc.check_fit(fit, quick=True)["closure"].verdict == verdict


def test_transients_are_found():
    residents = histories(5, 0.5)
    passing = np.vstack([residents.captures, np.repeat(np.eye(8, dtype=int), 40, axis=0)])
    assert rc.check_fit(rc.fit_cjs(residents))["transients"].verdict == "ok"
    assert rc.check_fit(rc.fit_cjs(rc.Histories(passing)))["transients"].verdict == "problem"


def test_bad_arguments_are_refused(sound):
    for fit, keywords in ((sound.survey, {}), (sound, {"replicates": 20}), (sound, {"seed": -1})):
        with pytest.raises(rc.InputError):
            rc.check_fit(fit, **keywords)


def test_findings_stay_text_in_a_notebook(sound):
    findings = rc.check_fit(sound, quick=True)
    html = type(findings)([replace(findings[0], evidence="<script>")])._repr_html_()
    assert "&lt;script&gt;" in html and "<script>" not in html


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "model"), [("proximity", ()), ("multi", "g0 ~ b")])
def test_sound_surveys_seldom_raise_an_alarm(kind, model):
    runs = [quick(simulated(seed, grid(kind)), model=model) for seed in range(100, 250)]
    for topic in ("closure", "overdispersion", "goodness of fit"):
        assert sum(findings[topic].is_flagged for findings in runs) <= 8  # 3 are expected


@pytest.mark.parametrize("options", [{"group": "group"}, {"resamples": 20}])
def test_a_group_seen_together_counts_once_against_closure(options, tmp_path):
    def closure(sizes):
        """Each group is seen on occasions 3 and 4 of 6, at two neighbouring detectors."""
        group = np.repeat(np.arange(len(sizes)), sizes)
        animal, step = np.divmod(np.arange(2 * len(group)), 2)
        columns = animal, 2 + step, 2 * group[animal] + step
        survey = rc.Survey((rc.Session(grid(), 6, *columns, covariates={"group": group}),))
        assert check_closure(survey, None).is_flagged
        rc.save_fit(rc.fit_grouped(survey, buffer=400, **options), tmp_path / "fit.json")
        return rc.check_fit(rc.load_fit(tmp_path / "fit.json"), quick=True)["closure"].verdict

    assert closure([8, 8]) == "ok"
    assert closure([2] * 12) == "caution"
