"""Small surveys for tests, made without the package's simulator."""

import numpy as np

from recapture.data import DETECTOR_KINDS, Detectors, Mask, Session, Survey

OUTLINES = (
    np.array([[0, 0], [60, 0], [60, 25], [25, 25], [25, 70], [0, 70]], float),  # concave
    np.array([[70, 40], [75, 90], [110, 60]], float),  # clockwise
)


def ragged_mask(rng, spacing=17.0):
    """With holes, and sides that are no multiple of a tile."""
    xy = np.indices((13, 11)).reshape(2, -1).T * spacing - 45.3
    xy = xy[rng.random(len(xy)) < 0.85]
    return Mask(xy, spacing, {"wood": rng.normal(size=len(xy))})


def random_session(rng, kind, name="1", animals=4, occasions=3, trials=None, even=False):
    """Arbitrary but legal detections, with varying effort, covariates and a removal."""
    traits = DETECTOR_KINDS[kind]
    size = 5 if traits.shape == "point" else 2
    effort = np.ones((size, occasions)) if even else rng.choice([0.5, 1, 2], (size, occasions))
    if not even:
        effort[0, 1] = 0
    covariates = {"cover": rng.normal(size=size), "bait": rng.normal(size=(size, occasions))}
    if traits.shape == "point":
        xy = rng.uniform(0, 100, (size, 2))
        xy[1:3, 1] = xy[0, 1]  # a row of a grid
        detectors = Detectors(kind, xy, (), effort, covariates, trials=trials)
    else:
        detectors = Detectors.searched(kind, OUTLINES, (), effort, covariates)
    finds = []
    for i in range(animals):
        for s in rng.choice(occasions, rng.integers(1, occasions + 1), replace=False):
            count = 1 if traits.exclusive else rng.integers(1, 3)
            working = np.flatnonzero(effort[:, s])
            finds += [(i, s, k) for k in rng.choice(working, count, replace=not traits.binary)]
    animal, occasion, detector = np.array(finds, int).reshape(-1, 3).T
    places = np.array([OUTLINES[k % 2][0] + rng.uniform(0, 20, 2) for k in detector])
    return Session(
        detectors,
        occasions,
        animal,
        occasion,
        detector,
        name=name,
        xy=places if detectors.is_search else None,
        removed=np.arange(animals) == 1,
        covariates={
            "sex": np.resize(np.array(["f", None, "m"], object), animals),
            "weight": rng.uniform(900, 1100, animals),
        },
        occasion_covariates={"rain": rng.normal(size=occasions)},
    )


def grid_survey(
    seed, side=7, occasions=5, lambda0=0.15, sigma=25.0, density=12.0, kind="proximity"
):
    """A half-normal hazard at a grid 30 m apart. Returns the survey and a mask that holds all."""
    rng = np.random.default_rng(seed)
    xy = np.indices((side, side)).reshape(2, -1).T * 30.0
    cells = (side - 1) * 3 + 22
    mask = Mask(np.indices((cells, cells)).reshape(2, -1).T * 10.0 - 105, 10.0)
    centres = rng.uniform(-110, cells * 10 - 110, (rng.poisson(density * mask.area), 2))
    d2 = ((centres[:, None] - xy) ** 2).sum(axis=2)
    hazard = lambda0 * np.exp(-d2 / (2 * sigma**2))
    counts = rng.poisson(hazard[:, None, :], (len(centres), occasions, len(xy)))
    counts = counts[counts.any(axis=(1, 2))]
    index = np.nonzero(counts)
    if kind == "count":
        index = tuple(np.repeat(axis, counts[index]) for axis in index)
    n = len(counts)
    covariates = {"sex": rng.choice(["f", "m"], n), "weight": rng.normal(30, 4, n)}
    return Survey((Session(Detectors(kind, xy), occasions, *index, covariates=covariates),)), mask
