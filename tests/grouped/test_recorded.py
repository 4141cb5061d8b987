import math
from dataclasses import replace

import numpy as np
import pytest

import recapture as rc
from recapture.grouped import peak
from recapture.grouped.likelihood import GroupLikelihood
from recapture.inference.links import Z95
from recapture.simulate import Design, Detection, Population, observe
from tests.grouped.surveys import BISCHOF, changed, simulate, with_blanks

LARGE = Design(columns=16, rows=16, spacing=20, buffer=50, mask_spacing=6, occasions=4)


def fit(simulation, survey=None, **options):
    options = {"group": "group", "mask": simulation.mask} | options
    if options["group"] is None:
        options.setdefault("resamples", 20)
    return rc.fit_grouped(survey or simulation.survey, **options)


def assert_near(row, truth):
    assert abs(row.estimate - truth) < 3 * row.se
    assert row.lower < row.estimate < row.upper


@pytest.fixture(scope="module")
def large():
    return simulate(5, 0.6, animals=800, design=LARGE, group_sizes="poisson")


def test_every_parameter_is_recovered(large):
    result = fit(large)
    for name in ("D", "N", "group_size", "cohesion", "g0", "sigma"):
        assert_near(result.estimate(name), large.truth[name])
    assert_near(result.estimate("group_density"), large.truth["D"] / 5)
    assert result.details["group_size_sd"] == pytest.approx(2, abs=0.4)
    assert not result.warnings


def test_members_of_unknown_group_leave_the_estimates_in_place(large):
    blank = np.random.default_rng(1).random(large.survey.n_animals) < 0.3
    result = fit(large, with_blanks(large.survey, blank), parameters=["D", "group_size"])
    assert result.estimate("D").estimate == pytest.approx(large.truth["D"], rel=0.15)
    assert_near(result.estimate("group_size"), 5)
    assert len(result.warnings) == 1 and "--unlabelled solitary" in result.warnings[0]


@pytest.mark.parametrize(
    ("word", "meaning"),
    [("Unknown", "unknown"), ("?", "unknown"), ("unid", "unknown"), ("lone wolf", "solitary")],
)
def test_a_word_in_place_of_a_group_is_not_a_group(word, meaning):
    simulation = simulate(4, 0.5)
    blank = with_blanks(simulation.survey, slice(None, None, 4))
    labels = [word if label is None else label for label in blank.sessions[0].covariates["group"]]
    worded = fit(simulation, changed(blank, covariates={"group": np.array(labels, object)}))
    assert worded.loglik == pytest.approx(fit(simulation, blank, unlabelled=meaning).loglik)
    assert any(f"{word!r} in the column 'group' was read as" in text for text in worded.warnings)


def test_each_session_has_its_own_share_of_unknown_members(large):
    known = large.survey.sessions[0]
    blank = np.random.default_rng(1).random(known.n_animals) < 0.5
    partly, never = (
        replace(with_blanks(large.survey, which).sessions[0], name="2")
        for which in (blank, slice(None))
    )
    result = fit(large, rc.Survey((known, partly)), model="D ~ session", parameters=["D"])
    first, second = (row.estimate for row in result.rows if row.parameter == "D")
    assert first == pytest.approx(fit(large, parameters=["D"]).estimate("D").estimate, rel=0.03)
    assert second == pytest.approx(first, rel=0.03)
    with pytest.raises(rc.InputError, match="every animal of session '2'"):
        fit(large, rc.Survey((known, never)))


def test_loners_among_packs_are_flagged_and_can_be_fitted():
    rng, detection = np.random.default_rng(1), Detection(g0=0.06, sigma=15)
    site = LARGE.site(detection, rng)
    sizes = np.append(np.ones(800, int), 1 + rng.poisson(7, 200))
    group = np.repeat(np.arange(1000), sizes)
    centres = site.mask.xy[rng.integers(len(site.mask), size=1000)]
    simulation = observe(Population(centres[group], group, 0.5), site, detection, rng)
    usual = fit(simulation, parameters=["group_size"])
    assert usual.estimate("group_size").lower > sizes.mean()
    assert any("--sizes loners" in warning for warning in usual.warnings)
    result = fit(simulation, sizes="loners", parameters=["D", "group_size"])
    assert_near(result.estimate("group_size"), sizes.mean())
    assert_near(result.estimate("D"), sizes.sum() / site.mask.area)
    assert result.details["group_size_sd"] == pytest.approx(sizes.std(), rel=0.1)
    assert not result.warnings


def test_members_with_home_ranges_of_their_own_are_flagged():
    for scatter in (0, 15):
        result = fit(simulate(8, 0.0, g0=0.2, scatter=scatter), parameters=["D"])
        assert any("do not share one home range" in w for w in result.warnings) == bool(scatter)


def test_labels_missing_for_rarely_seen_animals_are_flagged():
    simulation = simulate()
    once = np.diff(simulation.survey.sessions[0].first_detection) == 1
    result = fit(simulation, with_blanks(simulation.survey, once), parameters=["D"])
    assert any("not a random sample" in warning for warning in result.warnings)


@pytest.mark.parametrize("distribution", ["poisson", "binomial"])
def test_solitary_animals_give_the_ordinary_fit(distribution):
    simulation = simulate(1, 0)
    plain = rc.fit_spatial(simulation.survey, mask=simulation.mask, distribution=distribution)
    blank = with_blanks(simulation.survey, slice(None))
    result = fit(simulation, blank, unlabelled="solitary", distribution=distribution)
    for name in ("D", "g0", "sigma"):
        assert result.estimate(name).estimate == pytest.approx(
            plain.estimate(name).estimate, rel=2e-3
        )
        assert result.estimate(name).se == pytest.approx(plain.estimate(name).se, rel=0.02)
    assert (result.estimate("group_size").estimate, result.estimate("group_size").lower) == (1, 1)
    assert result.estimate("cohesion").estimate is None


def test_full_cohesion_gives_the_ordinary_fit_to_one_member_of_each_group():
    simulation = simulate(4, 1.0, animals=256)
    session = simulation.survey.sessions[0]
    leaders = np.sort(np.unique(session.covariates["group"], return_index=True)[1])
    kept = np.isin(session.animal, leaders)
    animal = np.searchsorted(leaders, session.animal[kept])
    one_each = rc.Session(
        session.detectors, 1, animal, session.occasion[kept], session.detector[kept]
    )
    plain, result = rc.fit_spatial(rc.Survey((one_each,)), mask=simulation.mask), fit(simulation)
    density = result.estimate("group_density")
    assert density.estimate == pytest.approx(plain.estimate("D").estimate, rel=2e-3)
    assert result.estimate("group_size").estimate == pytest.approx(4, rel=1e-3)
    cohesion = result.estimate("cohesion")
    assert (cohesion.estimate, cohesion.upper) == (1, 1) and 0.9 < cohesion.lower < 1


def test_no_cohesion_is_an_ordinary_case():
    cohesion = fit(simulate(8, 0.0, seed=2)).estimate("cohesion")
    assert cohesion.lower == 0 and 0.02 < cohesion.upper < 0.4


@pytest.mark.parametrize("name", ["group_size", "cohesion"])
def test_limits_are_where_a_refit_loses_half_a_chi_square(name):
    simulation = simulate()
    result = fit(simulation)
    for limit in (result.estimate(name).lower, result.estimate(name).upper):
        held = fit(simulation, fixed={name: limit}, parameters=[name])
        assert result.loglik - held.loglik == pytest.approx(Z95**2 / 2, abs=0.05)
        assert held.n_parameters == result.n_parameters - 1


@pytest.mark.parametrize(("size", "cohesion"), [(1, 0), (8, 0.25)])
def test_searching_on_merged_cells_changes_no_result(monkeypatch, size, cohesion):
    simulation = simulate(size, cohesion)
    options = {"mask": None, "buffer": 45, "spacing": 3, "parameters": ["D", "sigma", "group_size"]}
    factors, merged = [], GroupLikelihood.merged
    monkeypatch.setattr(GroupLikelihood, "merged", lambda s, f: factors.append(f) or merged(s, f))
    quick = fit(simulation, **options)
    monkeypatch.setattr(peak, "_FEW_CELLS", math.inf)
    full = fit(simulation, **options)
    assert len(factors) == 1
    assert quick.loglik == pytest.approx(full.loglik, abs=1e-4)
    figures = ["estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(quick.estimates[figures], full.estimates[figures], rtol=0.01)


def test_groups_with_hundreds_of_detections_do_not_underflow():
    design = Design(columns=5, rows=5, spacing=15, buffer=45, mask_spacing=2, occasions=40)
    simulation = simulate(15, 0.3, animals=90, design=design, g0=0.4, seed=2)
    assert simulation.survey.n_detections > 1500
    result = fit(simulation, parameters=["sigma", "cohesion"])
    assert_near(result.estimate("sigma"), 15)
    assert_near(result.estimate("cohesion"), 0.3)


@pytest.mark.parametrize("group", ["group", None])
def test_formulas_and_sessions_give_a_row_for_each_level(group):
    parts = [simulate(seed=1), simulate(seed=2, animals=256, g0=0.2)]
    survey = rc.Survey(
        tuple(replace(p.survey.sessions[0], name=name) for p, name in zip(parts, "ab", strict=True))
    )
    result = fit(parts[0], survey, group=group, model=["g0 ~ session", "D ~ session"])
    for name, part in zip("ab", parts, strict=True):
        assert_near(result.estimate("D", session=name), part.truth["D"])
        assert_near(result.estimate("g0", session=name), part.truth["g0"])
    assert "g0.session[T.b]" in [coefficient.name for coefficient in result.coefficients]


@pytest.mark.parametrize("group", ["group", None])
def test_a_session_that_detected_nothing_lowers_density(group):
    simulation = simulate()
    session = simulation.survey.sessions[0]
    empty = rc.Session(session.detectors, 1, [], [], [], name="empty")
    options = {"group": group, "parameters": ["D"]}
    both = fit(simulation, rc.Survey((session, empty)), **options).estimate("D", session="empty")
    assert both.estimate == pytest.approx(
        fit(simulation, **options).estimate("D").estimate / 2, rel=0.01
    )


def test_counts_are_reduced_to_presence():
    simulation = simulate()
    session = simulation.survey.sessions[0]
    doubled = {
        name: np.tile(getattr(session, name), 2) for name in ("animal", "occasion", "detector")
    }
    counts = rc.Session(
        replace(session.detectors, kind="count"), 1, **doubled, covariates=session.covariates
    )
    result = fit(simulation, rc.Survey((counts,)), parameters=["D"])
    assert result.loglik == pytest.approx(fit(simulation, parameters=["D"]).loglik, abs=1e-3)
    assert "Counts were reduced" in result.warnings[0]


def test_the_mask_is_chosen_when_none_is_given_and_units_follow_per():
    simulation = simulate()
    chosen = fit(simulation, mask=None, per="km2", parameters=["D"]).estimate("D")
    fine = fit(simulation, mask=None, buffer=120, spacing=3, parameters=["D"]).estimate("D")
    assert chosen.unit == "animals/km2"
    assert chosen.estimate == pytest.approx(100 * fine.estimate, rel=0.005)


@pytest.mark.parametrize("group", ["group", None])
def test_a_saved_fit_comes_back_and_refits(tmp_path, group):
    result = fit(simulate(), group=group)
    rc.save_fit(result, tmp_path / "fit.json")
    loaded = rc.load_fit(tmp_path / "fit.json")
    assert loaded.as_dict() == result.as_dict()
    assert rc.fit_grouped(loaded.survey, mask=loaded.masks, **loaded.settings).rows == result.rows


def test_an_open_limit_on_sigma_is_named():
    """One group, seen at two detectors far apart."""
    detectors = simulate().survey.sessions[0].detectors
    session = rc.Session(
        detectors, 1, [0, 0, 1, 1], [0] * 4, [50, 53] * 2, covariates={"group": [1, 1]}
    )
    result = fit(simulate(), rc.Survey((session,)))
    assert math.isclose(result.estimate("sigma").upper, 100)
    assert any("no upper limit on sigma" in warning for warning in result.warnings)
    assert any("about 1 group" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group": "grop"}, "Did you mean 'group'"),
        ({"model": "g0 ~ h2"}, "differs between the members"),
        ({"model": "sigma ~ group"}, "differs between the members"),
        ({"model": "g0 ~ rain"}, "Unknown term"),
        ({"fixed": {"cohesion": 2}}, "cohesion cannot be fixed at 2"),
        ({"fixed": {"sigma": -1}}, "sigma cannot be fixed"),
        ({"fixed": {"g0": 0.1}, "model": "g0 ~ t"}, "both fixed and given a formula"),
        ({"fixed": {"cohesion": 1}}, "without the rest of their group"),
        ({"fixed": {"group_size": 1}}, "cannot be fixed at 1: a group of"),
        ({"fixed": {"group_size": 0.5}}, "group_size cannot be fixed at 0.5"),
        ({"model": "cohesion ~ session"}, "the same for all groups"),
        ({"sizes": "equal"}, "Unknown distribution of group sizes"),
        ({"buffer": 45}, "not both"),
        ({"mask": None, "buffer": -1}, "--buffer must be a positive"),
        ({"mask": None, "buffer": math.nan}, "--buffer must be a positive"),
        ({"mask": rc.Mask([[9e5, 9e5]], 10)}, "out of the mask's reach"),
        ({"group": None, "fixed": {"cohesion": 0}}, "only to recorded groups"),
        ({"group": None, "resamples": 3}, "--resamples"),
        ({"resamples": 500}, "nothing is simulated"),
        ({"group": None, "seed": -1}, "--seed"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(rc.InputError, match=message):
        fit(simulate(), **options)


def test_data_that_the_model_cannot_use_are_refused():
    simulation = simulate()
    survey, count = simulation.survey, simulation.survey.n_animals
    traps = simulate(design=BISCHOF.model_copy(update={"detector": "multi", "occasions": 3}))
    once = rc.Session(survey.sessions[0].detectors, 1, [0], [0], [5], covariates={"group": [1]})
    for unusable, message in (
        (traps.survey, "proximity and count"),
        (changed(survey, removed=np.arange(count) == 3), "removed"),
        (with_blanks(survey, slice(None)), "blank for every animal"),
        (changed(survey, covariates={}), "no column 'group'"),
        (rc.Survey((once,)), "no spatial recaptures"),
    ):
        with pytest.raises(rc.InputError, match=message):
            fit(simulation, unusable)
