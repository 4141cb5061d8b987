"""The shortcuts on the way to a mixture's maximum change nothing that is found."""

import numpy as np
import pytest

import recapture as rc
from recapture.inference.optimise import approach, maximise, measure_information
from recapture.spatial import maximum
from recapture.spatial.likelihood import SpatialLikelihood
from recapture.spatial.spec import specify


def mixture(seed, ratio, size):
    simulation = rc.simulate_survey(
        population={"size": size, "classes": {"a": 0.5, "b": 0.5}, "hidden_classes": True},
        design={"columns": 8, "spacing": 30, "occasions": 8, "buffer": 120},
        detection={"g0": 0.3, "sigma": 15, "classes": {"b": {"sigma_ratio": ratio}}},
        seed=seed,
    )
    survey = simulation.survey
    mask = rc.make_mask(survey.sessions[0].detectors, buffer=120, spacing=10)
    return SpatialLikelihood(survey, [mask], specify(survey, model=["g0 ~ h2", "sigma ~ h2"]))


def climbs(likelihood):
    """The ends that are kept, and those of climbs that are each taken to the top."""
    starts, hills = maximum._starts(likelihood), maximum._Hills(likelihood)
    alone = [approach(likelihood, theta, hills.information(theta), guide=hills) for theta in starts]
    return hills.climbed(starts), alone


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_climbs_to_one_firm_top_end_early_whichever_class_comes_first(seed):
    likelihood = mixture(seed, 2.2, 400)
    kept, alone = climbs(likelihood)
    assert len(kept) < len(alone)
    for end in alone:
        assert min(abs(end.loglik - each.loglik) for each in kept) < 0.01
    best = max(maximise(likelihood, end.theta).loglik for end in alone)
    assert maximum.find_maximum(likelihood).loglik == pytest.approx(best, abs=1e-6)


def test_no_climb_ends_early_where_the_classes_are_alike():
    kept, alone = climbs(mixture(1, 1.0, 100))
    assert [end.loglik for end in kept] == pytest.approx([end.loglik for end in alone], abs=1e-3)


def test_a_hessian_that_recalls_classes_is_that_of_fresh_likelihoods():
    likelihood = mixture(1, 2.2, 200)
    optimum, model = maximum.find_maximum(likelihood), likelihood.model

    def afresh(theta):
        return SpatialLikelihood(model.survey, model.masks, model.spec)(theta)

    plain = measure_information(afresh, optimum.theta)
    assert optimum.information == pytest.approx(plain, abs=1e-4 * np.abs(plain).max())
