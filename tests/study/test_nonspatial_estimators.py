"""The estimators that a study runs on capture histories, and the shipped elephant studies."""

from dataclasses import replace

import numpy as np
import pytest

import recapture as rc
from recapture.simulate import Simulation
from recapture.simulate.movement import FissionFusion
from recapture.study import Excluded, load_study
from recapture.study.estimators.nonspatial import Closed, Popan, Robust, RobustMixture

RNG = np.random.default_rng(0)
WEEKLY = [0] * 6 + [1]


@pytest.fixture(scope="module")
def block():
    population = FissionFusion(days=150, burn_in=30, trap_density=1.5, spatial=False)
    return rc.simulate_survey(population=population, seed=1).parts[0]


def test_closed_collapses_a_survey_and_finds_its_size():
    simulation = rc.simulate_survey(
        population={"size": 300},
        design={"columns": 4, "spacing": 10, "buffer": 10, "occasions": 8},
        detection={"g0": 0.02, "sigma": 10_000},
        seed=1,
    )
    row = Closed().fit(simulation, RNG).estimate("N")
    assert simulation.survey.n_animals < row.lower < 300 < row.upper


def test_popan_is_given_the_gaps_between_weeks(block):
    bare = rc.Histories(block.histories.captures)
    direct = rc.fit_popan(bare, intervals=(([1] * 6 + [24]) * 4)[:-1], gof=False)
    assert Popan().fit(block, RNG).loglik == pytest.approx(direct.loglik)


@pytest.mark.parametrize(("estimator", "model"), [(Robust, ()), (RobustMixture, ["p ~ h2"])])
def test_robust_scores_each_week_against_its_own_truth(block, estimator, model):
    direct = rc.fit_robust(block.histories, intervals=(WEEKLY * 4)[:-1], model=model, gof=False)
    ratios = [direct.estimate("N", session=j).estimate / block.truth[f"N_{j}"] for j in "1234"]
    outcome = estimator().fit(block, RNG)
    assert outcome.rows[-1].estimate == pytest.approx(np.mean(ratios))
    assert outcome.extra["periods_kept"] == 4


def test_the_papers_exclusions_are_counted(block):
    with pytest.raises(Excluded, match="no animal"):
        Popan().fit(Simulation(truth={"N": 5}), RNG)
    size = Popan().fit(block, RNG).estimate("N").estimate
    Popan(max_rb=5).fit(replace(block, truth={"N": size / 5.99}), RNG)
    with pytest.raises(Excluded, match="above 5"):
        Popan(max_rb=5).fit(replace(block, truth={"N": size / 6.01}), RNG)
    captures = block.histories.captures & (np.arange(28) >= 7)
    histories = rc.Histories(
        captures[captures.any(axis=1)], occasion_covariates=block.histories.occasion_covariates
    )
    odd = Simulation(histories=histories, truth={**block.truth, "N_2": 1})
    outcome = Robust(max_rb=5).fit(odd, RNG)
    assert list(outcome.extra.values()) == [2, 1, 1, 0]
    assert outcome.rows[-1].estimate < 1.5


def test_the_shipped_study_is_the_papers():
    study = load_study("gupta-2017")
    assert len(study.scenarios) * study.replicates == 2880
    assert list(study.factors) == ["traps", "trap_density", "blocks", "social", "density"]
    first = study.scenarios[0]
    assert list(first.estimators) == ["popan", "robust", "robust-mixture"]
    assert dict(first.population) == dict(FissionFusion(spatial=False, **first.levels))
