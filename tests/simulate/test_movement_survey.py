"""Herds, traps, the calendar, and what is recorded."""

import numpy as np
import pytest

import recapture as rc
from recapture.simulate.movement import FissionFusion
from recapture.simulate.movement.walk import Walk

SMALL = {
    "side": 12_000,
    "density": 0.8,
    "range_area": (30, 50),
    "days": 50,
    "burn_in": 12,
    "month": 10,
    "sampled_days": (2, 5),
    "trap_density": 1.5,
}


def simulate(seed=1, **keys):
    return rc.simulate_survey(population=FissionFusion(**SMALL | keys), seed=seed)


def test_the_papers_calendar_is_twelve_weeks():
    days = FissionFusion().calendar
    assert len(days) == 84
    assert list(days[:8]) == [255, 256, 257, 258, 259, 260, 261, 285]
    assert days[-1] == 591


def test_a_herd_follows_the_papers_description():
    herd = FissionFusion(density=12).draw_herd(np.random.default_rng(1))
    sizes = np.bincount(herd.group)
    first = np.cumsum(sizes) - sizes
    assert (len(sizes), len(herd.centre), sizes.min()) == (6000, 1000, 1)
    assert (sizes.mean(), sizes.std()) == pytest.approx((5.04, 2.27), abs=0.1)
    assert set(np.bincount(herd.clan[first])) == {4, 5, 6, 7, 8}
    area, shape = herd.extent.prod(axis=1) / 1e6, herd.extent[:, 0] / herd.extent[:, 1]
    assert (area.min(), area.max()) == pytest.approx((500, 700), abs=2)
    assert (shape.min(), shape.max()) == pytest.approx((0.5, 2), abs=0.02)
    assert (herd.centre.min(), herd.centre.max()) == pytest.approx((0, 50_000), abs=200)
    assert 950 < np.hypot(*(herd.start - herd.start[first][herd.group]).T).max() <= 1000
    leader = np.searchsorted(herd.clan, herd.clan)
    assert 5000 < np.hypot(*(herd.start - herd.start[leader]).T).max() <= 6000


@pytest.mark.parametrize("traps", ["uniform", "random"])
def test_traps_fill_their_own_blocks(traps):
    settings = FissionFusion(traps=traps, blocks=4, trap_density=1)
    (xy,) = settings.place_traps(np.random.default_rng(1))
    assert xy.shape == (4, 625, 2)
    assert (xy // 25_000 @ [1, 2] == np.arange(4)[:, None]).all()
    if traps == "uniform":
        assert list(np.unique(xy)) == list(range(500, 50_000, 1000))


def test_a_margin_or_a_spacing_draws_a_grid_in():
    for keys, ends in (
        ({"trap_margin": 6250}, (6500, 18_500)),
        ({"trap_spacing": 100}, (11_300, 13_700)),
    ):
        xy = FissionFusion(trap_density=1, **keys).place_traps(None)[0, 0]
        assert (xy.min(), xy.max()) == ends


def plain_record(settings, seed):
    """Sets of (block, animal, day, trap x, trap y) captures and of (block, animal, day, step)."""
    rng = np.random.default_rng(seed)
    walk = Walk(settings, settings.draw_herd(rng), rng)
    traps, calendar = settings.place_traps(rng), list(settings.calendar)
    captures, visits, side = set(), set(), settings.block_side
    for day in range(1, settings.days + 1):
        for step, xy in enumerate(next(walk)[: settings.sampled_steps]):
            if day <= settings.burn_in:
                break
            for animal, (x, y) in enumerate(xy.T, start=1):
                if 0 <= x < settings.side and 0 <= y < settings.side:
                    visits.add((int(y // side * settings.across + x // side), animal, day, step))
            if day in calendar:
                layout = traps[settings.layout_of_occasion[calendar.index(day)]]
                distance = np.linalg.norm(layout[:, :, None] - xy.T, axis=3)
                for block, trap, animal in np.argwhere(distance <= settings.trap_radius):
                    captures.add((block, animal + 1, day, *layout[block, trap]))
    return captures, visits


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"traps": "random", "blocks": 9, "trap_radius": 900, "social": "individuals"},
        {"traps": "random", "blocks": 1, "relocate": "period"},
        {"traps": "random", "relocate": "day"},
    ],
)
def test_captures_and_truth_match_a_plain_count(keys):
    settings, simulation = FissionFusion(**SMALL | keys), simulate(**keys)
    captures, visits = plain_record(settings, 1)
    days, km2 = settings.calendar, settings.block_side**2 / 1e6
    assert list(days[:4]) == [13, 14, 15, 22]
    assert len(captures) > 100
    for b, part in enumerate(simulation.parts):
        (session,), histories = part.survey.sessions, part.histories
        names = np.array(session.animals, int)
        found = zip(
            names[session.animal], days[session.occasion], *session.locations.T, strict=True
        )
        assert set(found) == {row[1:] for row in captures if row[0] == b}
        if not len(names):
            assert histories is None
        else:
            rows, occasions = np.nonzero(histories.captures)
            found = zip(np.array(histories.animals, int)[rows], days[occasions], strict=True)
            assert set(found) == {row[1:3] for row in captures if row[0] == b}
            assert list(histories.intervals[:4]) == [1, 1, 7, 1]
            groups = session.covariates["group"].astype(int)
            assert list(groups) == list(simulation.herd.group[names - 1] + 1)
        here = [row[1:] for row in visits if row[0] == b]
        assert part.truth["N_ever"] == len({animal for animal, _, _ in here})
        assert part.truth["N"] == len({animal for animal, day, _ in here if day in days})
        assert part.truth["N_2"] == len({animal for animal, day, _ in here if 22 <= day <= 25})
        assert part.truth["D"] == pytest.approx(len(here) / (38 * 6) / (100 * km2))
        daily = len({row[:2] for row in here}) / 38
        assert part.extra["actual_density"] == pytest.approx(daily / km2)


def test_tracks_are_kept_only_on_request_and_change_nothing():
    plain, every, some = simulate(), simulate(track_every=1), simulate(track_every=5)
    assert plain.tracks is None
    assert plain.survey.fingerprint == some.survey.fingerprint != simulate(2).survey.fingerprint
    assert np.array_equal(some.tracks.xy, every.tracks.xy[4::5])
    assert some.tracks.time[[0, -1]] == pytest.approx([5 / 12, 50])
    other_traps = simulate(track_every=5, traps="random", blocks=1, spatial=False)
    assert np.array_equal(other_traps.tracks.xy, some.tracks.xy)
    assert other_traps.survey is None
    assert other_traps.histories.n_occasions == 15


def test_blocks_without_captures_are_kept_with_their_truth():
    simulation = simulate(trap_radius=0.001)
    assert [part.histories for part in simulation.parts] == [None] * 4
    assert simulation.survey.n_animals == 0 < simulation.truth["N"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"blocks": 6}, "blocks: give a square number"),
        ({"density": 0.001}, "density: .* too few for one clan"),
        ({"density": 1e6}, "Animals: .* past the limit"),
        ({"range_area": (700, 500)}, "range_area: give the smaller limit first"),
        ({"clan_association": (0, 2)}, "clan_association"),
        ({"speed": 500_000}, "speed: a step of"),
        ({"sampled_days": (25, 31)}, "sampled_days: "),
        ({"sampled_steps": 13}, "sampled_steps: "),
        ({"days": 200}, "burn_in: "),
        ({"burn_in": 10**30}, "burn_in: "),
        ({"trap_density": 1e-5}, "trap_density: a block would have no trap"),
        ({"trap_density": 1e9}, "Trap places"),
        ({"trap_margin": 13_000}, "trap_margin: "),
        ({"trap_spacing": 5000}, "trap_spacing: "),
        ({"relocate": "day"}, "relocate: "),
        ({"track_every": 10_000}, "track_every: "),
        ({"track_every": 1, "density": 10}, "Stored positions"),
        ({"group_size": 4000, "density": 10}, "Pairs of clan-mates"),
        ({"social": "herds"}, "social: "),
    ],
)
def test_impossible_settings_are_refused_by_name(keys, message):
    with pytest.raises(rc.InputError, match=message):
        rc.simulate_survey(population=FissionFusion(**keys), seed=1)


def test_a_design_that_would_be_ignored_is_refused():
    design = {"columns": 3, "spacing": 10, "buffer": 10}
    with pytest.raises(rc.InputError, match="sets its own traps"):
        rc.simulate_survey(population=FissionFusion(), design=design)
