"""Corners of the shipped studies against figures printed in their papers."""

import pytest

import recapture as rc

pytestmark = pytest.mark.slow


def test_coverage_in_table_a2_of_bischof_et_al(tmp_path):
    where = {"layout": "buffered", "group_size": [1, 8], "cohesion": [0, 1]}
    summary = rc.run_study("bischof-2020", out=tmp_path, where=where).summary
    plain = summary[summary.estimator == "plain"].set_index("parameter").coverage
    assert plain["D"].tolist() == pytest.approx([0.95, 0.96, 0.82, 0.54], abs=0.05)
    assert plain["sigma"].tolist() == pytest.approx([0.95, 0.94, 0.95, 0.51], abs=0.05)


def test_variation_in_a0_predicts_bias_and_lambda0_alone_does_not(tmp_path):
    results = rc.run_study("efford-mowat-2014", out=tmp_path, replicates=50)
    r2 = results.regressions.set_index("predictor").adjusted_r2
    assert r2["cv_a0"] > 0.9
    assert r2["cv_lambda0"] < 0.3


def test_cormacks_bias_holds_when_capture_is_rare(tmp_path):
    rare = rc.run_study("efford-mowat-2014-m0", out=tmp_path).summary.head(5)
    expected = 1 / (1 + rare.median_cv_p**2) - 1
    assert rare.mean_rb.tolist() == pytest.approx(expected.tolist(), abs=0.02)
