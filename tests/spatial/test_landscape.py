"""Paths, resistance and tables, from the simulator through to the checks and maps."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import recapture as rc
from recapture.diagnostics.barriers import with_barriers
from recapture.diagnostics.replicates import Replicates
from recapture.findings import Finding
from recapture.report import figures
from recapture.simulate.layouts import grid
from recapture.spatial.expected import expected_at_detectors
from recapture.spatial.landscape import crossing_share

CELLS = grid(21, 21, 10.0)
WHOLE = rc.Mask(CELLS, 10.0, {"height": 1000 + 100 * np.sin(CELLS[:, 1] / 20)})
FENCED = WHOLE.subset((CELLS[:, 0] != 100) | (CELLS[:, 1] > 180))
CAMERAS = rc.Detectors("proximity", grid(4, 4, 30.0) + np.array([60, 50]))
BLOCKS = np.abs(CELLS[:, None] - CAMERAS.xy).sum(axis=2)
PASSED = Finding("mask", "ok", "Fine.")


def survey_in(mask, design=(), **detection):
    return rc.simulate_survey(
        population={"density": 40},
        design={"detectors": CAMERAS, "mask": mask, "occasions": 6, **dict(design)},
        detection={"lambda0": 0.4, "sigma": 20, **detection},
        seed=1,
    ).survey


@cache
def with_resistance():
    survey = survey_in(FENCED, resistance={"height": 0.007}, sigma=20 * np.exp(7))
    return rc.fit_spatial(survey, mask=FENCED, model=["lambda0 ~ 1", "resistance ~ height"])


def test_an_uncentred_covariate_gives_its_factor_and_a_sigma_on_the_ground():
    fit = with_resistance()
    factor, sigma = fit.estimate("resistance", term="height"), fit.estimate("sigma_typical")
    assert factor.lower < np.exp(0.007) < factor.upper < np.exp(0.01)
    heights = FENCED.covariates["height"][FENCED.cell_at(CAMERAS.xy)]
    assert sigma.lower < 20 * np.exp(7 - 0.007 * heights.mean()) < sigma.upper < 30
    assert not [warning for warning in fit.warnings if "igma" in warning]


def test_expected_counts_and_replicates_follow_the_same_paths():
    fit = with_resistance()
    expected, model = expected_at_detectors(fit, 0), fit.likelihood.model
    table = model.paths(fit.optimum.theta, 0).table(len(FENCED))
    hazard = model.spec.function.hazard(table, *model.curve_values(fit.optimum.theta)[0])
    plain = -np.expm1(-6 * hazard) @ fit.density_surface() * FENCED.cell_area
    np.testing.assert_allclose(expected, plain, rtol=1e-6)
    counts = Replicates(fit).sessions[0].animals_in(np.arange(16), 399)
    assert np.abs((counts.mean(axis=0) - expected) / np.sqrt(expected / 399)).max() < 4


def test_the_maps_show_the_resistance_and_a_range_that_stops_at_the_fence():
    fit = with_resistance()
    image = figures.plot_resistance(fit).axes[0].images[0].get_array()
    beta = np.log(fit.estimate("resistance", term="height").estimate)
    assert np.ptp(np.log(image.compressed())) == pytest.approx(
        beta * np.ptp(FENCED.covariates["height"])
    )
    image = figures.plot_home_range(fit, detector="2").axes[0].images[0].get_array()
    assert image[5, 9] == 1
    assert image[5, 11] < 1e-4 < 0.1 < image[5, 7]
    assert figures.plot_home_range(fit).png(30)


def test_no_animal_of_a_scattered_group_crosses_a_fence():
    closed = WHOLE.subset(CELLS[:, 0] != 100)
    simulated = rc.simulate_survey(
        population={"density": 60, "group_size": 5, "cohesion": 1, "scatter": 20},
        design={"detectors": CAMERAS, "mask": closed, "occasions": 6},
        detection={"lambda0": 0.4, "sigma": 20, "distance": "habitat"},
        seed=1,
    )
    session = simulated.survey.sessions[0]
    homes = simulated.population.xy[np.array(session.animals, int) - 1][session.animal]
    assert session.n_animals > 50
    assert ((homes[:, 0] < 100) == (session.locations[:, 0] < 100)).all()


@pytest.mark.parametrize(("distance", "verdict"), [("habitat", "caution"), ("straight", "ok")])
def test_the_mask_check_asks_the_data_whether_a_gap_is_a_barrier(distance, verdict):
    fit = rc.fit_spatial(survey_in(FENCED, distance=distance), mask=FENCED)
    quick, thorough = (with_barriers(PASSED, fit, each, "fit") for each in (True, False))
    assert (quick.verdict, thorough.verdict) == ("caution", verdict)
    assert quick.command.endswith("--distance habitat")


def test_the_share_of_lines_that_cross_is_that_of_the_whole_sum():
    fit = rc.fit_spatial(survey_in(FENCED), mask=FENCED)
    distance = np.linalg.norm(FENCED.xy[:, None] - CAMERAS.xy, axis=2)
    weight = np.exp(-0.5 * (distance / fit.estimate("sigma").estimate) ** 2)
    across = (FENCED.xy[:, :1] < 100) != (CAMERAS.xy[:, 0] < 100)
    share = crossing_share(fit.likelihood.model, fit.optimum.theta)
    assert share == pytest.approx(weight[across].sum() / weight.sum(), abs=0.015)
    unbroken = rc.fit_spatial(fit.survey, mask=WHOLE)
    assert with_barriers(PASSED, unbroken, False, "fit") is PASSED


def test_a_detector_on_an_island_is_named():
    moat = np.abs(CELLS - CAMERAS.xy[0]).max(axis=1) == 10
    mask = WHOLE.subset(~moat)
    fit = rc.fit_spatial(survey_in(mask, distance="habitat"), mask=mask, distance="habitat")
    assert any("detector '1'" in each and "island of 1 cell" in each for each in fit.warnings)
    with pytest.raises(rc.InputError, match=r"animal .* no path through the mask"):
        rc.fit_spatial(survey_in(mask), mask=mask, distance="habitat")


def test_paths_through_a_mask_without_barriers_get_a_warning():
    fits = (rc.fit_spatial(survey_in(m), mask=m, distance="habitat") for m in (WHOLE, FENCED))
    assert ["nothing to go round" in " ".join(fit.warnings) for fit in fits] == [True, False]


def test_a_table_is_simulated_and_a_wrong_one_is_noticed():
    survey = survey_in(WHOLE, {"distances": BLOCKS}, sigma=28)
    fit = rc.fit_spatial(survey, mask=WHOLE, distances=BLOCKS, detection="hazard-halfnormal")
    assert fit.estimate("sigma").lower < 28 < fit.estimate("sigma").upper
    assert not [each for each in fit.findings if each.topic == "distance"]
    swapped = rc.fit_spatial(survey, mask=WHOLE, distances=BLOCKS[:, [2, 1, 0, *range(3, 16)]])
    assert any("detectors '1', '3'" in warning for warning in swapped.warnings)
    for table, message in (
        (BLOCKS[::-1], "mask's order"),
        (BLOCKS / 1000, "kilometres"),
        (BLOCKS.T, r"shape \(16, 441\)"),
        (BLOCKS[1:], "440 values"),
    ):
        with pytest.raises(rc.InputError, match=message):
            rc.fit_spatial(survey, mask=WHOLE, distances=table)


@pytest.mark.parametrize(
    ("detection", "message"),
    [
        ({"resistance": {"hight": 1}}, "Did you mean 'height'"),
        ({"resistance": {"height": 1}}, "Centre and scale"),
        ({"resistance": {"height": 1}, "distance": "straight"}, "Drop `distance`"),
        ({"distance": "table"}, "needs design.distances"),
    ],
)
def test_settings_that_cannot_be_simulated_are_refused(detection, message):
    with pytest.raises(rc.InputError, match=message):
        survey_in(WHOLE, **detection)


def test_a_study_tells_tables_apart():
    from recapture.study.identity import plain_values

    tables = ({}, {"1": BLOCKS[:, 0]}, {"1": BLOCKS[:, 1]})
    assert len({plain_values(replace(WHOLE, distances=table)) for table in tables}) == 3


def test_the_origin_of_a_covariate_changes_no_interval():
    """Altitude is many SDs from 0, and so nearly confounded with sigma."""
    raw = with_resistance()
    mask = replace(FENCED, covariates={"height": FENCED.covariates["height"] - 1000})
    centred = rc.fit_spatial(raw.survey, mask=mask, **raw.settings)
    for name in ("D", "resistance", "sigma_typical"):
        ours, theirs = (fit.estimate(name) for fit in (raw, centred))
        assert (ours.estimate, ours.se) == pytest.approx((theirs.estimate, theirs.se), rel=1e-3)
    betas = {c.name: c.beta for c in raw.coefficients}
    shift = 1000 * betas["resistance.height"]
    assert betas["sigma"] == pytest.approx(np.log(raw.estimate("sigma").estimate))
    assert betas["sigma"] - shift == pytest.approx(np.log(centred.estimate("sigma").estimate), 1e-3)
