import math

import numpy as np
import pytest
from scipy.stats import t

import recapture as rc
from recapture.diagnostics.arrays import array_variance
from tests.diagnostics.surveys import as_sessions, changed, fitted, grid, simulated


@pytest.fixture(scope="module")
def surveys():
    return [simulated(seed, grid(side=3), size=3) for seed in range(5)]


@pytest.mark.parametrize("conditional", [False, True])
def test_equal_arrays_give_the_variance_of_a_simple_random_sample(surveys, conditional):
    fit = fitted(as_sessions(surveys), conditional=conditional, per="km2")
    counts, area = np.array([s.n_animals for s in surveys]), fit.estimate("esa", session="s0")
    cv_n = counts.std(ddof=1) / math.sqrt(5) / counts.mean()
    cv = math.hypot(cv_n, area.se / area.estimate)
    row = array_variance(fit).estimate("D")
    assert (row.estimate, row.unit) == (
        pytest.approx(100 * counts.mean() / area.estimate),
        "animals/km2",
    )
    assert row.se == pytest.approx(row.estimate * cv)
    width = t.ppf(0.975, 4 * (cv / cv_n) ** 4) * math.sqrt(math.log1p(cv**2))
    assert math.log(row.upper / row.estimate) == pytest.approx(width)


def test_arrays_named_by_a_column_agree_with_arrays_as_sessions(surveys):
    parts = [survey.sessions[0] for survey in surveys]
    xy = np.vstack([part.detectors.xy + np.array([1500 * j, 0]) for j, part in enumerate(parts)])
    detectors = rc.Detectors("proximity", xy, covariates={"site": np.repeat(list("abcde"), 9)})
    before = np.cumsum([0, *(part.n_animals for part in parts)])
    columns = np.hstack(
        [(p.animal + before[j], p.occasion, p.detector + 9 * j) for j, p in enumerate(parts)]
    )
    joined = array_variance(fitted(rc.Survey((rc.Session(detectors, 8, *columns),))), arrays="site")
    apart = array_variance(fitted(as_sessions(surveys))).estimate("D")
    assert joined.details["variance"]["arrays"] == 5
    assert joined.estimate("D").estimate == pytest.approx(apart.estimate, rel=0.002)
    assert joined.estimate("D").se == pytest.approx(apart.se, rel=0.03)
    assert not {"N", "N_realised"} & set(joined.estimates["parameter"])


def test_what_are_not_replicates_is_refused(surveys):
    survey = changed(simulated(1), detectors=grid(covariates={"row": np.arange(36) // 6}))
    for fit, keywords, words in [
        (fitted(survey), {}, "3 or more"),
        (fitted(survey), {"arrays": "rows"}, "Did you mean 'row'"),
        (fitted(survey), {"arrays": "row"}, "not independent"),
        (fitted(as_sessions(surveys), model="D ~ x"), {}, "one density"),
    ]:
        with pytest.raises(rc.InputError, match=words):
            array_variance(fit, **keywords)
