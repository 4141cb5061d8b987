"""Replicate data sets against the likelihood and a plain simulator; and the check's verdicts."""

from dataclasses import replace

import numpy as np
import pytest

import recapture as rc
from recapture.bayes.spatial import SpatialModel
from recapture.bayes.spatial_setup import specify_posterior
from recapture.simulate.fitted import FittedSession
from tests.bayes.surveys import simulate

SQUARE = np.array([[0, 0], [400, 0], [400, 400], [0, 400.0]])


def searched(kind):
    detectors = rc.Detectors.searched(kind, [SQUARE])
    design = {"detectors": detectors, "buffer": 200, "mask_columns": 16, "occasions": 3}
    detection = {"lambda0": 0.8, "sigma": 70}
    return rc.simulate_survey(population={"size": 30}, design=design, detection=detection, seed=1)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("proximity", {"model": ["g0 ~ b + x", "sigma ~ h2"]}),
        ("multi", {"model": ["g0 ~ bk + t"]}),
        ("count", {"model": ["lambda0 ~ B"], "detection": "hazard-exponential"}),
        ("binomial", {"model": ["z ~ h2"], "detection": "hazard-rate"}),
        ("polygon", {"model": ["sigma ~ h2"]}),
        ("polygon-exclusive", {"model": ["lambda0 ~ b"]}),
        ("transect", {"model": ["sigma ~ T"]}),
    ],
)
def test_replicates_are_likeliest_at_the_coefficients_that_made_them(kind, options):
    """The score has mean zero only if simulator and likelihood are the same model."""
    if kind in ("polygon", "polygon-exclusive", "transect"):
        simulation = searched(kind)
    else:
        counts = {"detector": "count", "trials": 3}
        simulation = simulate(design=counts if kind == "binomial" else {"detector": kind})
    mask, rng = simulation.mask, np.random.default_rng(0)

    def model_of(survey):
        return SpatialModel(survey, [mask], specify_posterior(survey, **options), None)

    model = model_of(simulation.survey)
    theta = model.starts()[0] + 0.4 * (model.layout.start(dict.fromkeys(model.links, 1.0)) == 0)
    centres = mask.xy[rng.integers(len(mask), size=2500)]
    session = FittedSession(model.likelihood.model, theta, 0).session(centres, rng)
    parts = model_of(rc.Survey((session,))).parts
    (_, logit), (score, _) = parts(theta)
    information = (
        np.array([score - parts(theta + s)[1][0] for s in 1e-5 * np.eye(len(theta))]) / 1e-5
    )
    assert (np.abs(score) < 3.5 * np.sqrt(np.diag(information))).all()
    assert session.n_animals == pytest.approx(2500 / (1 + np.exp(-logit)), abs=87)


def failures(fit):
    checked = fit.predictive_check(200)
    table = checked.details["predictive_check"]
    failed = [row["statistic"] for row in table if not 0.005 < row["p_value"] < 0.995]
    assert len(checked.warnings) == len(fit.warnings) + len(failed)
    return failed


def test_the_check_seldom_fails_the_true_model_and_fails_unequal_animals():
    plain = (simulate(seed, size=100) for seed in range(1, 6))
    alarms = [bool(failures(rc.fit_posterior(s.survey, mask=s.mask))) for s in plain]
    assert sum(alarms) <= 1  # each has a chance of up to 6%
    detection = {"sigma": 70, "classes": {"shy": {"g0": 0.08}, "bold": {"g0": 0.9}}}
    mixed = simulate(
        size=300, population={"classes": {"shy": 0.8, "bold": 0.2}}, detection=detection
    )
    assert "share detected once" in failures(rc.fit_posterior(mixed.survey, mask=mixed.mask))


def test_replicates_of_a_tiny_survey_may_be_empty():
    simulation = simulate(size=2)
    session = simulation.survey.sessions[0]
    survey = rc.Survey((session, rc.Session(session.detectors, 3, [], [], [], name="empty")))
    fit = rc.fit_posterior(survey, mask=simulation.mask, augment=4).predictive_check(100)
    assert fit.details["predictive_check"][0]["lower"] == 0


def test_the_closed_check_sees_a_learned_response_only_if_it_is_left_out():
    rng = np.random.default_rng(0)
    captures = np.zeros((300, 6), bool)
    for t in range(6):
        captures[:, t] = rng.random(300) < np.where(captures.any(axis=1), 0.6, 0.2)
    histories = rc.Histories(captures[captures.any(axis=1)])
    assert "variance / mean of captures per occasion" in failures(rc.fit_posterior(histories))
    assert failures(rc.fit_posterior(histories, model="p ~ b")) == []


def test_a_removal_study_is_replicated_with_removals():
    histories = rc.Histories(np.eye(4), counts=[60, 36, 22, 13])
    assert failures(rc.fit_posterior(replace(histories, removed=np.ones(4)))) == []
