"""Models that have no outside reference recover the values that their data were simulated from."""

import numpy as np
import pytest
import shapely

import recapture as rc
from recapture.data import Detectors, Mask, Session, Survey
from tests.spatial.surveys import OUTLINES, grid_survey

GRID = np.indices((14, 14)).reshape(2, -1).T * 30.0
MASK = Mask(np.indices((44, 44)).reshape(2, -1).T * 16.0 - 150)


def session_from(counts, detectors):
    counts = counts[counts.any(axis=(1, 2))]
    index = np.nonzero(counts)
    return Session(detectors, counts.shape[1], *(np.repeat(axis, counts[index]) for axis in index))


def centres(rng, density):
    xy = np.repeat(MASK.xy, rng.poisson(density * MASK.cell_area, len(MASK)), axis=0)
    return xy + rng.uniform(-8, 8, xy.shape)


def curve(xy, sigma):
    return np.exp(-((xy[:, None] - GRID) ** 2).sum(axis=2) / (2 * sigma**2))[:, None, :]


def assert_near(row, truth, precision):
    """Within 3.5 standard errors, which are themselves small enough to mean something."""
    assert abs(row.estimate - truth) < 3.5 * row.se < 3.5 * precision * truth


def test_polygon_counts():
    rng = np.random.default_rng(1)
    outlines = [3 * outline for outline in OUTLINES]
    homes = centres(rng, 40)
    animal, occasion = np.nonzero(np.ones((len(homes), 4)))
    cues = rng.poisson(0.8, len(animal))
    animal, occasion = np.repeat(animal, cues), np.repeat(occasion, cues)
    xy = homes[animal] + rng.normal(0, 22, (len(animal), 2))
    cue, detector = np.nonzero(
        np.array([shapely.contains_xy(shapely.Polygon(o), xy) for o in outlines]).T
    )
    number = np.unique(animal[cue], return_inverse=True)[1]
    session = Session(
        Detectors.searched("polygon", outlines), 4, number, occasion[cue], detector, xy=xy[cue]
    )
    fit = rc.fit_spatial(Survey((session,)))
    for name, truth in {"D": 40, "lambda0": 0.8, "sigma": 22}.items():
        assert_near(fit.estimate(name), truth, 0.1)


def test_three_hidden_classes():
    rng = np.random.default_rng(2)
    homes = centres(rng, 12)
    sigma = rng.choice([14, 26, 50], len(homes), p=[0.5, 0.3, 0.2])[:, None]
    counts = rng.poisson(2.5 * curve(homes, sigma))
    survey = Survey((session_from(counts, Detectors("count", GRID)),))
    fit = rc.fit_spatial(survey, mask=MASK, model=["lambda0 ~ 1", "sigma ~ h3"])
    order = sorted("123", key=lambda c: fit.estimate("sigma", h3=c).estimate)
    for c, sigma, share in zip(order, (14, 26, 50), (0.5, 0.3, 0.2), strict=True):
        assert_near(fit.estimate("sigma", h3=c), sigma, 0.05)
        assert_near(fit.estimate("pmix", h3=c), share, 0.15)
    assert_near(fit.estimate("D"), 12, 0.07)


def test_a_spline_in_density():
    def density(x):
        return 8 + 40 * np.exp(-(((x - 200) / 110) ** 2))

    rng = np.random.default_rng(3)
    counts = rng.poisson(curve(centres(rng, density(MASK.xy[:, 0])), 22))
    survey = Survey((session_from(counts, Detectors("count", GRID)),))
    fit = rc.fit_spatial(survey, mask=MASK, model=["lambda0 ~ 1", "D ~ cr(x, df=5)"])
    (warning,) = fit.warnings  # the mask reaches well past the detectors
    assert "extrapolated" in warning
    for row in fit.predict({"x": [20, 110, 200, 290, 370]}).itertuples():
        assert_near(row, density(row.x), 0.25)


def test_a_covariate_that_changes_by_detector_and_occasion():
    rng = np.random.default_rng(4)
    bait = rng.uniform(0, 300, (len(GRID), 3))
    hazard = np.exp(-2.5 + 0.008 * bait.T) * curve(centres(rng, 15), 22)
    detectors = Detectors("proximity", GRID, covariates={"bait": bait})
    survey = Survey((session_from(np.minimum(rng.poisson(hazard), 1), detectors),))
    fit = rc.fit_spatial(survey, mask=MASK, model="lambda0 ~ bait")
    for row in fit.predict({"bait": [0, 300]}).itertuples():
        assert_near(row, np.exp(-2.5 + 0.008 * row.bait), 0.15)


@pytest.mark.slow
def test_intervals_cover_and_those_of_a_wrong_model_do_not():
    hits = []
    for seed in range(400):
        survey, mask = grid_survey(seed, side=6)
        settings = {"mask": mask, "detection": "hazard-halfnormal"}
        row = rc.fit_spatial(survey, **settings).profile("D").estimate("D")
        wrong = rc.fit_spatial(survey, fixed={"sigma": 15}, **settings).estimate("D")
        limits = [(row.lower, row.upper), tuple(row.extra.values()), (wrong.lower, wrong.upper)]
        hits.append([lower < 12 < upper for lower, upper in limits])
    wald, profile, wrong = np.mean(hits, axis=0)
    margin = 3 * np.sqrt(0.95 * 0.05 / 400)
    assert abs(wald - 0.95) < margin and abs(profile - 0.95) < margin
    assert wrong < 0.95 - margin
