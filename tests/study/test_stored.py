"""Study files and folders of each format version must open in every later release."""

import shutil
from pathlib import Path

import pytest

import recapture as rc
from recapture.study import load_study

STORED = Path(__file__).with_name("stored")


def test_a_folder_in_format_1_opens_whole(tmp_path):
    results = rc.read_results(shutil.copytree(STORED / "v1", tmp_path / "v1"))
    assert (results.seed, results.factors) == (7, {"g0": [0.001, 0.2]})
    assert results.summary["fitted"].tolist() == [0, 0, 3, 3]
    assert dict(zip(results.failures["reason"], results.failures["data_sets"], strict=True)) == {
        "no animal was detected": 2,
        "no animal was detected at two places": 1,
    }
    density = results.replicates(g0=0.2, parameter="D")
    assert (density["estimate"] / density["truth"] - 1).mean() == pytest.approx(-0.0470216953)
    rc.write_report(results, tmp_path / "report.html")
    assert "A study folder in format 1" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_its_study_file_still_means_the_same_scenarios():
    keys = {scenario.key for scenario in load_study(STORED / "v1.toml").scenarios}
    assert keys == {folder.name for folder in (STORED / "v1/batches").iterdir()}
