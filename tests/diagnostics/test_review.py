"""What a fit says of its own data and mask, and where that is shown."""

import math
from dataclasses import replace

import numpy as np
import pytest

import recapture as rc
from recapture.data.plausibility import survey_findings
from recapture.findings import Finding
from recapture.report import summary, terminal
from recapture.spatial.abundance import Abundance
from recapture.spatial.influence import _likeliest, influence_finding, without
from tests.diagnostics.surveys import MASK, changed, fitted, grid, simulated


def as_read(survey):
    return replace(survey, sources={"c.csv": ""}, findings=tuple(survey_findings(survey)))


def with_far_record():
    survey = simulated(1, grid(side=7))
    session = survey.sessions[0]
    i = np.argmax(np.diff(session.first_detection) * (session.centroids.sum(axis=1) < 300))
    xy = np.vstack([session.detectors.xy, [1700, 1700]])
    detector = session.detector.copy()
    detector[session.first_detection[i]] = 49
    return changed(survey, detectors=rc.Detectors("proximity", xy), detector=detector)


@pytest.mark.parametrize("keywords", [{}, {"conditional": True}, {"model": "D ~ x"}])
def test_one_step_is_near_the_refit(keywords):
    fit = fitted(simulated(1), **keywords)
    before, slope, _ = Abundance(fit.likelihood, fit.optimum).overall()
    for removal in _likeliest(fit, slope):
        other = fitted(without(fit.survey, removal), **keywords)
        after = Abundance(other.likelihood, other.optimum).overall()[0]
        assert removal.shift == pytest.approx(after - before, abs=0.02), removal
    assert influence_finding(fit, thorough=True).verdict == "ok"


def test_an_influential_record_is_named_with_the_change_that_a_refit_gives():
    survey = with_far_record()
    fit = fitted(replace(survey, sources={"c.csv": ""}))
    found = fit.findings["influence"]
    assert "one record" in found.evidence and "detector '50'" in found.evidence
    assert found.text in fit.warnings and rc.check_fit(fit, quick=True)["influence"] == found
    removal = next(_likeliest(fit, Abundance(fit.likelihood, fit.optimum).overall()[1]))
    ratio = fitted(without(survey, removal)).estimate("D").estimate / fit.estimate("D").estimate
    assert found.figures["change"] == pytest.approx(ratio - 1, rel=0.01)


def test_a_survey_made_in_memory_is_examined_by_check_fit():
    fit = fitted(with_far_record())
    assert not fit.warnings
    checks = rc.check_fit(fit, quick=True)
    assert checks["influence"].is_flagged and checks["far detector"].is_flagged


def test_a_reading_warning_reaches_every_result(tmp_path):
    warning = Finding.warning("effort", "Detector 'C2' has an effort of 999.")
    survey = replace(simulated(1), findings=(warning,))
    fits = fitted(survey), rc.fit_closed(survey), rc.fit_cjs(survey)
    for fit in fits:
        rc.save_fit(fit, tmp_path / "fit.json")
        assert warning in rc.load_fit(tmp_path / "fit.json").findings
        assert warning.text in fit.as_dict()["warnings"]
        assert terminal.fit_text(fit).split("\n\n")[2].startswith(f"Warning: {warning.text}")
    assert "effort of 999" in rc.make_report(fits[2], findings=[]).html()


def test_a_model_can_account_for_a_silence():
    session = simulated(1).sessions[0]
    survey = as_read(
        changed(simulated(1), n_occasions=12, detectors=grid(), occasion=session.occasion)
    )
    fit = fitted(survey)
    assert "occasions 9 to 12" in fit.warnings[0]
    assert rc.check_fit(fit, quick=True)["goodness of fit"].remedy.startswith("First settle")
    season = {"late": (np.arange(12) >= 8).astype(float)}
    survey = as_read(changed(survey, occasion_covariates=season))
    assert not any("9 to 12" in text for text in fitted(survey, model="g0 ~ late").warnings)


def test_a_mask_that_ends_near_the_detectors_is_never_ok():
    survey = simulated(1)
    wide = rc.make_mask(survey.sessions[0].detectors, **MASK)
    arm = np.abs(wide.xy[:, 1] - 325) < 60  # reaches as far as the whole mask did
    tight = wide.subset(arm | (np.abs(wide.xy - 325).max(axis=1) < 380))
    assert not rc.fit_spatial(survey, mask=wide).warnings
    fit = rc.fit_spatial(survey, mask=tight)
    assert "edge" in fit.warnings[0] and rc.check_fit(fit, quick=True)["mask"].is_flagged


def test_a_curved_surface_is_averaged_over_the_sampled_ground():
    survey = simulated(1)
    flat, curved = (rc.fit_spatial(survey, model=f"D ~ {terms}") for terms in ("1", "poly(x, 2)"))
    assert curved.estimate("D").estimate == pytest.approx(flat.estimate("D").estimate, rel=0.03)
    assert "sampled" in curved.notes[0] and "D.poly(x, 2)[2]" in terminal.fit_text(curved)


@pytest.mark.parametrize(
    ("per_hectare", "words"),
    [
        (1.813e-5, "1.81 animals per 1,000 km²"),
        (6e-4, "6 animals per 100 km²"),
        (0.0425, "4.25 animals per km²"),
        (0.647, "0.647 animals per hectare"),
    ],
)
def test_the_answer_has_a_readable_unit(per_hectare, words):
    row = rc.Estimate("D", per_hectare, unit="animals/ha")
    fit = replace(fitted(simulated(1)), rows=(row,))
    assert words in summary.answer(fit).replace("6.00", "6")
    assert math.isclose(fit.as_dict()["estimates"][0]["estimate"], per_hectare)
