from dataclasses import replace

import numpy as np
import pytest

import recapture as rc
from recapture.report import make_report
from recapture.report.study_figures import plot_scores
from tests.report.fits import MATHS, SCRIPT

STUDY = {
    "title": SCRIPT,
    "population": {"density": 1},
    "design": {"columns": 5, "rows": 5, "spacing": 130, "occasions": 5, "buffer": 400},
    "detection": {"g0": 0.15, "sigma": 100},
    "estimators": {"plain": {"parameters": ["D"]}},
    "factors": {
        "group_size": [1, 8],
        "site": {
            "levels": {MATHS: {"detection": {"g0": 0.15}}, "poor": {"detection": {"g0": 0.005}}}
        },
    },
    "scores": {
        "regressions": [{"estimator": "plain", "parameter": "D", "predictor": "group_size"}]
    },
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return rc.run_study(STUDY, out=tmp_path_factory.mktemp("study"), replicates=30, workers=1)


def test_the_page_of_a_study_folder_in_a_browser(browser, results, tmp_path):
    browser.open(rc.write_report(results.folder, tmp_path / "study.html"), 375)
    assert browser.complaints == [] and browser.requests == []
    text = browser.evaluate("document.body.textContent")
    assert SCRIPT in text and "Across 4 scenarios" in text
    assert all(reason in text for reason in results.failures["reason"])
    assert browser.evaluate("document.documentElement.scrollWidth") <= 375


def test_poor_coverage_and_failed_fits_are_counted(results):
    page = make_report(results)
    (finding,) = page.sections[0].blocks[0].findings
    assert finding.verdict == "problem"
    assert "coverage was under 90%" in finding.evidence and "gave no estimate" in finding.evidence
    assert page.key_figures["failed or excluded"] == str(results.failures["data_sets"].sum())


def test_too_few_replicates_are_not_a_pass(tmp_path):
    study = {name: part for name, part in STUDY.items() if name not in ("factors", "scores")}
    page = make_report(rc.run_study(study, out=tmp_path, replicates=4, workers=1))
    assert page.sections[0].blocks[0].findings[0].verdict == "unchecked"
    assert page.answer.startswith("The “plain” estimate of density had a mean bias of")


def test_an_estimator_without_intervals_is_said_to_have_none(results):
    bare = replace(results)
    vars(bare)["summary"] = results.summary.assign(coverage=np.nan, intervals=0)
    assert make_report(bare).answer.endswith("gave no intervals.")


def test_each_point_is_a_scenario_s_score(results):
    line = plot_scores(results, parameter="D", score="coverage").axes[0].lines[0]
    rows = results.summary[results.summary["site"] == MATHS].sort_values("group_size")
    np.testing.assert_allclose(np.array(line.get_data(), float), [[1, 8], rows["coverage"]])


def test_with_one_factor_points_are_means_over_the_rest(results):
    fewer = replace(results, factors={"group_size": [1, 8]})
    vars(fewer)["summary"] = results.summary
    line = plot_scores(fewer, parameter="D", score="mean_rb").axes[0].lines[0]
    means = results.summary.groupby("group_size")["mean_rb"].mean()
    np.testing.assert_allclose(np.array(line.get_ydata(), float), means)
