import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import recapture as rc
from recapture.grouped import check_independence
from recapture.grouped.inflation import Inflation, ScoredField
from recapture.grouped.likelihood import GroupLikelihood
from recapture.grouped.membership import alone
from recapture.grouped.pair_kernels import best_mixtures
from recapture.study import load_study
from tests.grouped import twin
from tests.grouped.surveys import SMALL, model_of, simulate

TRUE = np.array([math.log(32), math.log(0.1), math.log(15), 1e-7, 1, 1e-9])


def field_of(simulation, theta=TRUE, **options):
    model = model_of(simulation.survey, simulation.mask, fixed={"group_size": 1}, **options)
    return ScoredField(model, 0, theta)


def fit(simulation, **options):
    return rc.fit_grouped(simulation.survey, mask=simulation.mask, **{"resamples": 40} | options)


def width(row):
    return math.log(row.upper / row.lower)


@pytest.fixture(scope="module")
def small():
    simulation = simulate(3, 0.6, animals=24, design=SMALL, g0=0.3)
    field = field_of(simulation, np.array([3.0, math.log(0.3), math.log(12), 1e-7, 1, 1e-9]))
    assert len(field.animals) == len(simulation.mask)  # not coarsened, so the twin is exact
    session = simulation.survey.sessions[0]
    cells = simulation.mask.xy[np.argsort(field.block)]
    return field, session, twin.chance(session, cells, field.model.spec.function, 0.3, 12.0)


@pytest.mark.parametrize("cohesion", [0.0, 0.6, 1.0])
def test_pair_ratios_match_the_equations(small, cohesion):
    field, session, p = small
    found, animals = twin.presence(session), field.animals
    single = [animals @ twin.pattern(p, history, 1, 0.0) for history in found]
    expected = [
        animals @ twin.pattern(p, found[i] + found[j], 2, cohesion) / (single[i] * single[j])
        for i, j in zip(*np.tril_indices(len(found), -1), strict=True)
    ]
    cohesions = np.array([cohesion])
    np.testing.assert_allclose(field.ratios(field.observed, cohesions)[0], expected, 1e-9, 1e-12)
    both = 1 - 2 * twin.pattern(p, 0, 1, 0.0) + twin.pattern(p, 0, 2, cohesion)
    assert field.companions_seen(cohesions)[0] == pytest.approx(animals @ both / field.expected)


def test_scores_sum_to_the_gradient_of_the_independence_likelihood(small):
    field = small[0]
    theta = np.array([3.0, math.log(0.3), math.log(12), 1e-7, 1, 1e-9])
    gradient = GroupLikelihood(field.model, alone(field.model.survey))(theta)[1]
    total = field.scores(field.observed).sum(axis=0) - field.expected_score
    np.testing.assert_allclose(total[:3], gradient[:3], atol=2e-3)


def test_simulated_pairs_are_detected_as_the_process_says(small):
    field, _, p = small
    cell, groups = int(field.unseen.argmin()), 20_000
    drawn = field.draw(np.random.default_rng(1), np.full(groups, cell), np.full(groups, 2), 0.6)
    slots = len(field.band.odds) * field.band.stride
    keys = np.repeat(drawn.group, np.diff(drawn.first)) * slots + drawn.slot
    members = np.bincount(keys, minlength=groups * slots).reshape(groups, -1, field.band.stride)
    chance = p[cell][field.sites.detector]
    np.testing.assert_allclose(members.mean(axis=0) / 2, chance, atol=0.012)
    together = chance**2 + 0.36 * chance * (1 - chance)
    np.testing.assert_allclose((members == 2).mean(axis=0), together, atol=0.012)


def test_mixtures_reach_the_maximum_inside_and_at_both_ends():
    rng = np.random.default_rng(1)
    excess = np.array([rng.lognormal(-0.3, 1, 200), rng.random(200), 1 + rng.random(200)]) - 1
    best, value, _ = best_mixtures(excess, 0.999)
    for row, found, height in zip(excess, best, value, strict=True):
        plain = minimize_scalar(lambda c, e=row: -np.log1p(c * e).sum(), bounds=(0, 0.999))
        assert found == pytest.approx(plain.x, abs=1e-3)
        assert height == pytest.approx(-plain.fun, abs=2e-3)


@pytest.mark.parametrize("cohesion", [0.0, 0.8])
@pytest.mark.parametrize("distribution", ["poisson", "binomial"])
def test_inflation_matches_the_variance_of_scores_over_whole_surveys(distribution, cohesion):
    field, rng = field_of(simulate(), distribution=distribution), np.random.default_rng(2)
    inflation = Inflation([field], rng, 8000)

    def variances(size, surveys=1500):
        groups = np.full(surveys, 128 // size)
        groups = rng.poisson(groups) if distribution == "poisson" else groups
        cells = rng.integers(len(field.animals), size=groups.sum())
        drawn = field.draw(rng, cells, np.full(len(cells), size), cohesion)
        totals = np.zeros((surveys, 3))
        np.add.at(
            totals, np.repeat(range(surveys), groups)[drawn.group], field.scores(drawn)[:, :3]
        )
        return (totals @ inflation.inverse).var(axis=0)

    predicted = [inflation.factor(slope, 7.0, cohesion) for slope in np.eye(6)[:3]]
    np.testing.assert_allclose(predicted, variances(8) / variances(1), rtol=0.2)


def test_estimates_are_the_ordinary_ones_and_solitary_intervals_hardly_widen():
    simulation = simulate(1, 0)
    plain, result = rc.fit_spatial(simulation.survey, mask=simulation.mask), fit(simulation)
    for name in ("D", "sigma"):
        assert result.estimate(name).estimate == pytest.approx(
            plain.estimate(name).estimate, rel=2e-3
        )
        assert 0.95 < width(result.estimate(name)) / width(plain.estimate(name)) < 1.3
    assert result.details["independence"]["p_value"] > 0.05
    assert result.estimate("group_size").lower == 1
    assert result.loglik is None and result.aic is None


def test_animals_that_travel_together_count_as_one():
    simulation = simulate(4, 1.0, animals=256)
    plain, result = rc.fit_spatial(simulation.survey, mask=simulation.mask), fit(simulation)
    assert result.estimate("cohesion").estimate == 1
    assert result.estimate("group_size").estimate == pytest.approx(4, rel=0.15)
    assert result.estimate("sigma").se / plain.estimate("sigma").se == pytest.approx(2, rel=0.1)
    assert result.details["independence"]["p_value"] == 1 / 200


def test_likely_pairs_are_mostly_real():
    simulation = simulate(4, 0.7, g0=0.3)
    session, result = simulation.survey.sessions[0], fit(simulation, resamples=200)
    group = dict(zip(session.animals, session.covariates["group"], strict=True))
    likely = result.pairs.query("probability > 0.8")
    assert len(likely) > 20 and result.pairs.probability.is_monotonic_decreasing
    assert (likely["first"].map(group) == likely["second"].map(group)).mean() > 0.85
    for name in ("group_size", "cohesion"):
        assert result.estimate(name).lower < simulation.truth[name] < result.estimate(name).upper


def test_the_seed_repeats_a_fit_and_changes_little():
    simulation = simulate()
    first, again, other = (fit(simulation, seed=seed, parameters=["D"]) for seed in (1, 1, 2))
    assert first.rows == again.rows != other.rows
    assert width(other.estimate("D")) == pytest.approx(width(first.estimate("D")), rel=0.15)


def test_an_ordinary_fit_can_be_checked_for_independence():
    def check(simulation, **options):
        return check_independence(
            rc.fit_spatial(simulation.survey, mask=simulation.mask, **options)
        )

    assert check(simulate(8, 0.0, g0=0.3)).p_value < 0.02
    assert check(simulate(1, 0.0)).p_value > 0.05
    for options in ({"model": "a0 ~ 1"}, {"model": "g0 ~ x"}, {"model": "sigma ~ h2"}):
        assert check(simulate(8, 0.5, g0=0.3), **options).p_value < 0.02


def test_leaving_out_far_cells_changes_nothing(monkeypatch):
    design = rc.simulate.Design(columns=3, rows=30, spacing=15, buffer=45, mask_spacing=10)
    simulation, cohesions = simulate(design=design), np.array([0.0, 0.5])
    whole = field_of(simulation)
    monkeypatch.setattr("recapture.grouped.field._AT_ONCE", 0)
    local = field_of(simulation)
    assert local.band.odds.size < whole.band.odds.size / 2
    ratios = [field.ratios(field.observed, cohesions) for field in (whole, local)]
    np.testing.assert_allclose(*ratios, rtol=0.01, atol=1e-3)
    np.testing.assert_allclose(*(f.scores(f.observed) for f in (whole, local)), atol=0.02)
    cells, sizes = np.arange(20_000) % len(whole.animals), np.ones(20_000, int)
    means = [
        np.mean(f.draw(np.random.default_rng(1), cells, sizes, 0.0).slot) for f in (whole, local)
    ]
    assert means[0] == pytest.approx(means[1], rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("method", [{"group": "group"}, {"resamples": 30}])
def test_intervals_cover_where_the_ordinary_ones_fail(method):
    covered = []
    for seed in range(200):
        simulation = simulate(8, 0.75, seed=seed)
        if simulation.survey.n_spatial_recaptures:
            options = {"mask": simulation.mask, "distribution": "binomial"}
            fits = (
                rc.fit_spatial(simulation.survey, **options),
                rc.fit_grouped(simulation.survey, parameters=["D"], **method, **options),
            )
            covered.append([f.estimate("D").lower < 32 < f.estimate("D").upper for f in fits])
    plain, grouped = np.mean(covered, axis=0)
    assert plain < 0.8 and grouped > 0.9


def test_a_ridge_that_flattens_the_search_still_gives_the_ordinary_estimate():
    """Eight inseparable groups, of which one was at two neighbouring detectors."""
    (scenario,) = load_study("grouped-coverage").select({"group_size": 8, "cohesion": 1})
    simulation = scenario.simulate(70211, 987)
    options = {"mask": simulation.mask, "distribution": "binomial"}
    density = rc.fit_grouped(simulation.survey, resamples=20, **options).estimate("D")
    plain = rc.fit_spatial(simulation.survey, **options).estimate("D")
    assert density.estimate == pytest.approx(plain.estimate, rel=0.01)
    assert density.lower < plain.lower and density.upper > plain.upper
