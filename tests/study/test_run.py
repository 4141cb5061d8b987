import json
import tracemalloc

import numpy as np
import pytest
from scipy import stats

from recapture.errors import InputError
from recapture.study import Estimator, batch, collect, load_study, read_results
from tests.study.parts_for_tests import PARTS, STUDY, Reading, contents, run


@pytest.fixture(scope="module")
def straight(tmp_path_factory):
    return run(tmp_path_factory.mktemp("straight"))


def test_batch_size_changes_nothing(straight, tmp_path, monkeypatch):
    monkeypatch.setattr(batch, "BATCH_SECONDS", 0)
    run(tmp_path)
    assert len(list(tmp_path.glob("batches/*/*"))) == 6 * 40
    assert contents(tmp_path) == contents(straight.folder)


def test_scoring_in_chunks_changes_nothing(straight, tmp_path, monkeypatch):
    monkeypatch.setattr(collect, "CHUNK", 17)
    results = run(tmp_path)
    assert results.summary.equals(straight.summary)
    assert results.failures.equals(straight.failures)
    assert results.replicates().equals(straight.replicates())


def test_subsets_and_added_replicates_add_up_to_the_whole(straight, tmp_path):
    part = run(tmp_path, where={"mean": "30", "sd": [2]}, replicates=7)
    assert part.replicates().equals(straight.replicates(mean=30, sd=2).head(7))
    run(tmp_path, STUDY | {"replicates": 25, "title": "Reworded"}, where={"sd": 1})
    stored = {path: path.stat().st_mtime_ns for path in tmp_path.glob("batches/*/*")}
    run(tmp_path)
    assert contents(tmp_path) == contents(straight.folder)
    assert stored == {path: path.stat().st_mtime_ns for path in stored}
    assert run(tmp_path, replicates=3).summary.replicates.tolist() == [40] * 6


def test_seeds_follow_values_not_order_names_or_other_estimators(straight, tmp_path):
    factors = {"spread": {"key": "sd", "values": [2.0]}, "mean": [50, 20]}
    estimators = {"other": {"method": "reading"}, **STUDY["estimators"]}
    other = run(tmp_path, STUDY | {"factors": factors, "estimators": estimators})
    columns = ["value", "estimate", "noise"]
    ours = other.replicates(columns, mean=20, estimator="reading")
    assert ours.equals(straight.replicates(columns, mean=20, sd=2))


def test_scenarios_replicates_and_seeds_are_independent(straight, tmp_path):
    rows = straight.replicates()
    z = (rows.value - rows["mean"]) / rows.sd
    assert z.round(9).nunique() == len(z)
    assert stats.kstest(z, "norm").pvalue > 0.001
    assert not np.isin(run(tmp_path, seed=2).replicates().value, rows.value).any()


def test_one_replicate_can_be_made_alone(straight):
    study = load_study(STUDY, **PARTS)
    (scenario,) = study.select({"mean": 20, "sd": 1})
    stored = straight.replicates(mean=20, sd=1, replicate=33).value.item()
    assert scenario.simulate(study.seed, 33).extra["value"] == stored


def test_failures_are_counted_with_their_reasons(straight):
    rows, summary = straight.replicates(mean=10, sd=2), straight.summary.iloc[1]
    high, low = (rows.value > 12.5).sum(), (rows.value < 7.5).sum()
    assert (summary.excluded, summary.failed, summary.fitted) == (high, low, 40 - high - low)
    reasons = straight.failures.query("mean == 10 and sd == 2").set_index("reason").data_sets
    assert reasons.to_dict() == {"too high": high, "# is too low.": low}


def test_a_bug_in_an_estimator_is_a_counted_failure(tmp_path):
    class Broken(Reading):
        def fit(self, simulation, rng):
            return 1 / 0

    results = run(tmp_path, estimators={"reading": Broken}, replicates=2)
    assert results.failures.reason.str.startswith("ZeroDivisionError").all()
    assert (results.summary.failed == 2).all()
    assert results.summary.coverage.isna().all()


def test_scores_of_a_known_estimator(tmp_path):
    study = STUDY | {
        "factors": {"sd": [1, 2]},
        "estimators": {"reading": {}, "mode": {"method": "reading", "point": "mode"}},
        "scores": {"reference": {"sd": 1}},
    }
    summary = run(tmp_path, study, replicates=2000).summary.set_index(["sd", "estimator"])
    row = summary.loc[2, "reading"]
    expected = {
        "mean_rb": 0,
        "median_rb": 0,
        "median_cv": 0.1,
        "coverage": 2 * stats.norm.cdf(0.98) - 1,
        "rmse": 2,
        "relative_rmse": 0.2,
        "relative_variance": 4,
        "variance_ratio": 4,
        "median_log_width": np.log(11.96 / 8.04),
    }
    for name, value in expected.items():
        assert abs(row[name] - value) < 4 * row[f"{name}_mcse"] < 0.25 * max(value, 0.1), name
    assert summary.mean_rb[2, "mode"] == pytest.approx(row.mean_rb - 0.1)
    assert summary.relative_variance[1, "reading"] == 1


def test_parts_of_a_replicate_do_not_shrink_the_monte_carlo_error(tmp_path):
    population = {"process": "measurement", "blocks": 3}
    results = run(tmp_path, {**STUDY, "population": population, "estimators": {"reading": {}}})
    row, rb = results.summary.iloc[0], results.replicates(mean=10, sd=1, part=1).rb
    assert (row.replicates, row.data_sets, row.fitted, row.median_block) == (40, 120, 120, 1)
    assert row.mean_rb_mcse == pytest.approx(rb.sem())


def test_regressions_match_numpy(tmp_path):
    asked = {"estimator": "reading", "parameter": "N", "predictor": "value", "degree": 2}
    results = run(tmp_path, STUDY | {"scores": {"regressions": [asked | {"response": "rmse"}]}})
    x, y = results.summary.median_value, results.summary.rmse
    curve, row = np.polyfit(x, y, 2), results.regressions.iloc[0]
    assert [row.quadratic, row.linear, row.intercept] == pytest.approx(curve)
    r2 = np.corrcoef(np.polyval(curve, x), y)[0, 1] ** 2
    assert (row.r2, row.adjusted_r2) == pytest.approx((r2, 1 - (1 - r2) * 5 / 3))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 5}, "the seed"),
        ({"population": {"process": "measurement", "blocks": 2}}, "population.blocks"),
        ({"estimators": {"reading": {"limit": 3}}}, "estimators.reading.limit"),
        ({"factors": {"mean": [10, 20], "sd": [1, 2]}}, "factors or levels"),
    ],
)
def test_a_changed_study_is_refused(straight, change, named):
    before = contents(straight.folder)
    with pytest.raises(InputError, match=named):
        run(straight.folder, STUDY | change)
    assert contents(straight.folder) == before


def test_a_mistake_found_before_any_result_can_be_corrected(tmp_path):
    with pytest.raises(
        InputError, match=r"estimators\.reading\.parameters: unknown true value 'M'"
    ):
        run(tmp_path, STUDY | {"estimators": {"reading": {"parameters": ["M"]}}})
    assert len(run(tmp_path).summary) == 6


def test_other_files_are_not_overwritten(tmp_path):
    (tmp_path / "summary.csv").write_text("field notes")
    with pytest.raises(InputError, match="would be overwritten"):
        run(tmp_path)
    assert (tmp_path / "summary.csv").read_text("utf-8") == "field notes"


def test_labels_stay_text(tmp_path):
    labels = ["=1+1", "NA", "007", 'é, "x"']
    levels = {label: {"population": {"mean": 1 + i}} for i, label in enumerate(labels)}
    run(tmp_path, STUDY | {"factors": {"@site": {"levels": levels}}}, replicates=2)
    assert read_results(tmp_path).summary["@site"].tolist() == labels
    lines = (tmp_path / "summary.csv").read_text("utf-8-sig").splitlines()
    assert (lines[0][:6], lines[1][:5]) == ("'@site", "'=1+1")
    assert json.loads((tmp_path / "study.json").read_text("utf-8"))["format"] == 1


def test_rows_are_not_held_in_memory(tmp_path):
    def peak(replicates):
        tracemalloc.start()
        run(tmp_path / str(replicates), where={"mean": 10, "sd": 1}, replicates=replicates)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(2)
    assert peak(2000) < 1.5 * peak(500)


def test_own_parts_must_be_subclasses(tmp_path):
    with pytest.raises(InputError, match=f"subclass of {Estimator.__name__}"):
        run(tmp_path, estimators={"reading": lambda simulation: 1})
