import math

import numpy as np
import pytest

from recapture.study import scores


def rows(estimate, se, truth=10.0):
    truth = np.full(len(estimate), truth)
    return {
        "replicate": np.arange(len(estimate)),
        "truth": truth,
        "estimate": estimate,
        "rb": estimate / truth - 1,
        "se": se,
        "lower": estimate - 2 * se,
        "upper": estimate + 2 * se,
    }


def test_a_case_worked_out_in_full():
    found, variance = scores.score(rows(np.array([8.0, 10, 15]), np.array([2.0, math.nan, 1])))
    values = {name: score.value for name, score in found.items()}
    assert values == pytest.approx(
        {
            "mean_rb": 0.1,
            "median_rb": 0,
            "median_cv": (2 / 8 + 1 / 15) / 2,
            "coverage": 0.5,  # of the two with an interval
            "rmse": math.sqrt(29 / 3),
            "relative_rmse": math.sqrt(0.29 / 3),
            "variance_ratio": 24.5 / 2.5,
            "median_log_width": (math.log(12 / 4) + math.log(17 / 13)) / 2,
        }
    )
    assert variance.value == pytest.approx(0.13)


def test_monte_carlo_errors_match_the_spread_over_repeated_studies():
    rng = np.random.default_rng(1)
    studies = []
    for _ in range(400):
        estimate = 10 * rng.lognormal(0, 0.15, 300)
        found, variance = scores.score(rows(estimate, estimate * rng.uniform(0.08, 0.15, 300)))
        other = scores.variance(rng.normal(size=300), np.arange(300))
        studies.append([*found.values(), scores.ratio(variance, other)])
    values, errors = np.transpose(studies, (2, 0, 1))
    assert errors.mean(axis=0) == pytest.approx(values.std(axis=0), rel=0.13)


@pytest.mark.parametrize("shared", [0, 1])
def test_the_error_of_a_median_allows_for_what_a_replicates_data_sets_share(shared):
    rng, replicate = np.random.default_rng(2), np.repeat(np.arange(20), 16)
    draws = (shared * rng.normal(size=20)[replicate] + rng.normal(size=320) for _ in range(400))
    values, errors = np.transpose([scores.median(draw, replicate) for draw in draws])
    assert errors.mean() == pytest.approx(values.std(), rel=0.13)


@pytest.mark.parametrize("count", [0, 1])
def test_too_few_fits_give_no_error_rather_than_zero(count):
    found, variance = scores.score(rows(np.full(count, 9.0), np.ones(count)))
    assert all(math.isnan(score.mcse) for score in (*found.values(), variance))
    assert math.isnan(found["variance_ratio"].value)
