"""The shipped studies of Dupont et al. (2019), and the posterior as a study's estimator."""

import numpy as np
import pytest

import recapture as rc
from recapture.study import load_study
from recapture.study.estimators.posterior import Posterior


@pytest.mark.parametrize(("name", "data_sets"), [("duration", 13_200), ("timing", 9_900)])
def test_the_studies_have_the_papers_size_and_layout(name, data_sets):
    scenarios = load_study(f"dupont-2019-{name}").scenarios
    simulation = scenarios[0].simulate(1, 1)
    assert len(scenarios) * 100 == data_sets
    assert simulation.truth["N"] == 40
    assert simulation.mask.area == pytest.approx(14**2)
    assert len(simulation.survey.sessions[0].detectors) == 100


def test_the_estimator_is_the_public_fit_with_m_from_the_animals_ever_alive():
    where = {"life_history": "intermediate", "duration": 0.3, "detection": 0.6}
    scenarios = load_study("dupont-2019-duration").scenarios
    simulation = next(s for s in scenarios if dict(s.levels) == where).simulate(1, 1)
    alive = int(simulation.truth["N_ever"])
    assert alive > 40
    cases = [
        ({"sigma_max": 1000}, simulation.survey, {"mask": simulation.mask, "sigma_max": 1000}),
        ({"data": "histories"}, simulation.histories, {}),
    ]
    for options, data, keywords in cases:
        rows = Posterior(augment_ratio=3, **options).fit(simulation, np.random.default_rng(0)).rows
        got = next(row for row in rows if row.parameter == "N")
        want = rc.fit_posterior(data, augment=3 * alive, **keywords).estimate("N")
        assert (got.estimate, got.extra["mode"]) == (want.estimate, want.extra["mode"])


def test_births_inflate_the_estimate_of_a_fast_species(tmp_path):
    where = {"life_history": ["closed", "fast"], "duration": 1.0, "detection": 0.9}
    summary = rc.run_study(
        "dupont-2019-duration", out=tmp_path, replicates=3, where=where, workers=1
    ).summary
    bias = summary.set_index(["life_history", "estimator"])["mean_rb"]
    assert len(bias["closed"]) == 4
    assert (bias["closed"].abs() < 0.2).all()
    assert (bias["fast"] > 1.5).all()
