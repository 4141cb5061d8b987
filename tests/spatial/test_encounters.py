"""The encounter layer against the plain twin and the fused sweep; its gradient by differences."""

import numpy as np
import pytest

from recapture.data import Survey
from recapture.spatial.encounters import Encounters, Hazard, History, Missed
from recapture.spatial.integrals.histories import history_constants
from tests.spatial.surveys import ragged_mask, random_session
from tests.spatial.test_likelihood import compare


@pytest.mark.parametrize(
    "kind, trials, settings",
    [
        ("proximity", None, {"model": ["g0 ~ bk + K", "sigma ~ h2"]}),
        ("count", None, {"model": ["lambda0 ~ b + cover"], "detection": "hazard-exponential"}),
        ("count", 3, {"model": ["sigma ~ weight"], "conditional": True}),
        ("multi", None, {"model": ["g0 ~ B", "resistance ~ wood"], "detection": "hazard-rate"}),
        ("transect", None, {}),
    ],
)
def test_rows_cell_by_cell(rng, kind, trials, settings):
    sessions = tuple(random_session(rng, kind, name, trials=trials) for name in "ab")
    mask = ragged_mask(rng)
    likelihood, theta, twin = compare(Survey(sessions), mask, rng, 1e-6, **settings)
    model, classes = likelihood.model, range(len(twin.pmix(0)))
    animals = [(j, i, c) for i in range(4) for c in classes for j in range(2)]
    rows = [History(*animal) for animal in animals]
    rows += [Missed(j, model.grids[j].profiles[i], c) for j, i, c in animals]
    expected = [
        twin.history(*animal, detected=seen) for seen in (True, False) for animal in animals
    ]
    cells = [rng.permutation(len(mask))[: rng.integers(len(mask))] for _ in rows]
    encounters = Encounters(model, rows, cells)
    wanted = np.concatenate([each[own] for each, own in zip(expected, cells, strict=True)])
    assert np.exp(encounters(theta)) == pytest.approx(wanted, rel=1e-6, abs=1e-14)

    weights = rng.normal(size=len(wanted)) * (wanted > 0)
    steps = 1e-5 * np.eye(len(theta))
    differences = [weights @ (encounters(theta + h) - encounters(theta - h)) / 2e-5 for h in steps]
    assert encounters.gradient(theta, weights) == pytest.approx(differences, rel=1e-5, abs=1e-4)

    whole = Encounters(
        model, [History(j, i, c) for j in range(2) for i in range(4) for c in classes]
    )
    chances = np.exp(whole(theta)).reshape(8, len(classes), -1).sum(axis=2) @ twin.pmix(0)
    fused = np.exp(
        likelihood.integrals(theta)[0][:8] + np.concatenate([*map(history_constants, sessions)])
    )
    assert chances * mask.cell_area == pytest.approx(fused, rel=1e-8)


def test_hazards_add_up_to_the_chance_of_a_miss(rng):
    survey, mask = Survey((random_session(rng, "proximity"),)), ragged_mask(rng)
    likelihood, theta, twin = compare(survey, mask, rng, model=["g0 ~ T"])
    rows = [Hazard(0, [0, 3], [0, 1]), Hazard(0, [1, 2, 4], [0, 1]), Hazard(0, None, [2])]
    encounters = Encounters(likelihood.model, rows)
    total = encounters(theta).reshape(3, -1).sum(axis=0)
    assert np.exp(-total) == pytest.approx(twin.history(0, 0, 0, detected=False), rel=1e-8)
    assert np.isnan(encounters(theta + 900)).all()
