"""The sweep against the plain twin on masks of several blocks, however the work is cut up."""

from dataclasses import replace

import numpy as np
import pytest

from recapture.data import Detectors, Mask, Survey
from recapture.spatial.encounters import Encounters, History
from recapture.spatial.tiles import tiles_of
from tests.spatial.surveys import random_session
from tests.spatial.test_likelihood import BASE, compare


def wide_mask(rng, columns=75, rows=70):
    """The detectors stand where four blocks meet, and some tiles have no habitat."""
    index = np.indices((columns, rows)).reshape(2, -1).T
    is_kept = (rng.random((10, 10)) < 0.9)[tuple(index.T // 8)] | (index // 8 % 7 == 0).all(axis=1)
    xy = index[is_kept & ((rng.random(len(index)) < 0.9) | ~index.any(axis=1))] * 6.0 - 310
    return Mask(xy, 6.0, {"wood": rng.normal(size=len(xy))})


@pytest.fixture(params=["whole", "tile by tile", "threads"])
def cut(request, monkeypatch):
    if request.param == "tile by tile":
        monkeypatch.setattr("recapture.spatial.integrals.evaluator._ROOM", 1)
    if request.param == "threads":
        monkeypatch.setenv("RECAPTURE_THREADS", "3")
        monkeypatch.setattr("recapture.spatial.integrals.integrator._WORK_PER_THREAD", 1)


@pytest.mark.parametrize(
    "kind, settings",
    [
        ("proximity", {"model": ["g0 ~ bk", "D ~ wood"]}),
        ("multi", {"model": ["lambda0 ~ t", "sigma ~ h2 + b"]}),
        ("count", {"detection": "exponential", "model": ["sigma ~ T"]}),
        ("transect", {}),
    ],
)
def test_sums_cells_and_centres(rng, cut, kind, settings):
    mask, survey = wide_mask(rng), Survey((random_session(rng, kind),))
    assert len(tiles_of(mask).blocks) == 4
    likelihood, theta, twin = compare(survey, mask, rng, 1e-6, BASE | {"sigma": 2.7}, **settings)
    joint = np.array([twin.joint(0, i) for i in range(4)])
    centres = likelihood.integrals.centres(theta, 0, np.arange(4))
    assert centres == pytest.approx(joint / joint.sum(axis=1, keepdims=True), abs=1e-8)

    cells = [rng.permutation(len(mask))[:3000] for _ in range(4)]
    encounters = Encounters(likelihood.model, [History(0, i) for i in range(4)], cells)
    wanted = np.concatenate([twin.history(0, i, 0)[own] for i, own in enumerate(cells)])
    assert np.exp(encounters(theta)) == pytest.approx(wanted, rel=1e-6, abs=1e-14)
    weights, step = rng.random(len(wanted)), 1e-5 * rng.normal(size=len(theta))
    change = weights @ (encounters(theta + step) - encounters(theta - step)) / 2
    assert encounters.gradient(theta, weights) @ step == pytest.approx(change, rel=1e-6)


@pytest.mark.parametrize("detection", ["halfnormal", "hazard-halfnormal", "exponential"])
@pytest.mark.parametrize("layout", ["grid", "grid with gaps", "scattered"])
def test_more_detectors_than_a_batch(rng, layout, detection):
    xy = np.indices((9, 10)).reshape(2, -1).T * 40.0 - 230
    effort = np.ones((len(xy), 1))
    if layout == "grid with gaps":
        effort[[17, 40, 41, 66]] = [[0.0], [2.0], [0.0], [0.5]]
    if layout == "scattered":
        xy += rng.uniform(-15, 15, xy.shape)
    session = random_session(rng, "proximity", occasions=1, even=True)
    near = np.array([77, 78, 87, 88, 67])[session.detector]
    session = replace(session, detectors=Detectors("proximity", xy, (), effort), detector=near)
    compare(
        Survey((session,)), wide_mask(rng), rng, base=BASE | {"sigma": 2.9}, detection=detection
    )


def test_every_tile_is_dealt_to_one_thread(rng):
    tiles = tiles_of(wide_mask(rng))
    for parts in (1, 2, 5):
        held = tiles.shares(parts)[:, tiles.block] >> tiles.bit & 1
        assert (held.sum(axis=0) == 1).all() and np.ptp(held.sum(axis=1)) <= 1
