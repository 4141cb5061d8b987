"""Whole fits of open populations: recovery, derived rows, time, refusals and warnings."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import recapture as rc
from recapture.open_population import search, windows
from recapture.open_population.timing import find_timing
from recapture.simulate.demography import TimeToEvent
from tests.open_population.surveys import simulated

HAZARD = {"detection": "hazard-halfnormal"}


@cache
def small():
    return simulated(density=5, columns=5, classes={"f": 0.5, "m": 0.5})


def fit_small(survey=None, **keywords):
    return rc.fit_open(survey or small().survey, **{"mask": small().mask, **HAZARD, **keywords})


def values(fit, parameter, figure="estimate"):
    return np.array([getattr(row, figure) for row in fit.rows if row.parameter == parameter])


def changed(**columns):
    """The small survey, with a value of each field for each session."""
    sessions = enumerate(small().survey.sessions)
    return rc.Survey(
        tuple(replace(s, **{k: v[j] for k, v in columns.items()}) for j, s in sessions)
    )


def test_it_recovers_moving_animals_over_unequal_intervals():
    intervals = (1, 3, 0.5)
    simulation = simulated(columns=8, movement="normal", move=25, intervals=intervals, f=0.25)
    fit = rc.fit_open(
        simulation.survey, mask=simulation.mask, intervals=intervals, movement="normal", **HAZARD
    )
    for name in ("phi", "f", "lambda", "move", "sigma", "D_super", "trend"):
        row = fit.estimate(name)
        assert abs(row.estimate - simulation.truth[name]) < 3 * row.se < row.estimate
    density = values(fit, "D")
    assert values(fit, "growth") == pytest.approx(
        fit.estimate("trend").estimate ** np.array(intervals)
    )
    assert fit.estimate("growth_overall").estimate == pytest.approx(density[-1] / density[0])
    assert fit.density_surface("3").mean() == pytest.approx(density[2])


def test_the_forms_of_recruitment_and_likelihood_agree():
    fits = [fit_small(model=f"{name} ~ session") for name in ("f", "lambda", "pent")]
    assert [fit.settings["recruitment"] for fit in fits] == ["f", "lambda", "pent"]
    for other in (*fits[1:], fit_small(model="f ~ session", conditional=True)):
        for name in ("D", "f", "lambda", "pent", "growth", "phi"):
            assert values(other, name) == pytest.approx(values(fits[0], name), rel=1e-3)
            assert values(other, name, "se") == pytest.approx(values(fits[0], name, "se"), rel=5e-3)


def test_without_turnover_it_is_the_closed_model():
    simulation = simulated(phi=1, f=0, sessions=2, columns=5, occasions=6)
    survey = rc.Survey(simulation.survey.sessions[:1])
    closed = rc.fit_spatial(survey, mask=simulation.mask, **HAZARD).estimate("D")
    fit = rc.fit_open(survey, mask=simulation.mask, periods=3, fixed={"phi": 1, "f": 0}, **HAZARD)
    for name in ("D_start", "D_mean", "D_ever"):
        row = fit.estimate(name)
        assert (row.estimate, row.lower) == pytest.approx((closed.estimate, closed.lower), rel=1e-3)
    assert "did not change" in fit.trend


def test_periods_allow_for_turnover():
    simulation = rc.simulate_survey(
        population=TimeToEvent(
            size=400, duration=1, annual_survival=0.5, annual_reproduction=0.5, litter_size=2
        ),
        design={"columns": 8, "spacing": 50, "occasions": 12, "buffer": 100, "mask_spacing": 25},
        detection={"lambda0": 0.25, "sigma": 30},
        seed=2,
    )
    truth, mask = simulation.truth, simulation.mask
    assert rc.fit_spatial(simulation.survey, mask=mask).estimate("N").lower > 1.3 * truth["N"]
    fit = rc.fit_open(simulation.survey, mask=mask, periods=6, **HAZARD)
    for row, name in (("D_start", "N"), ("D_mean", "N_mean"), ("D_ever", "N_ever")):
        assert fit.estimate(row).lower < truth[name] / mask.area < fit.estimate(row).upper


def test_windows_that_are_too_narrow_are_widened(monkeypatch):
    monkeypatch.setattr(search, "_SMALL", np.inf)
    whole = fit_small(movement="normal", fixed={"move": 20})
    monkeypatch.setattr(search, "_SMALL", 0)
    monkeypatch.setattr(windows, "_FALL", 2.0)
    local = fit_small(movement="normal", fixed={"move": 20})
    assert local.details["window_slack"] > 1
    assert local.loglik == pytest.approx(whole.loglik, abs=2e-3)
    assert values(local, "D") == pytest.approx(values(whole, "D"), rel=2e-4)


def test_classes_sum_to_the_whole():
    for keywords in ({"classes": "sex"}, {"conditional": True}):
        fit = fit_small(model="phi ~ sex", **keywords)
        assert values(fit, "D_class").reshape(2, -1).sum(axis=0) == pytest.approx(values(fit, "D"))
        assert fit.estimate("phi", sex="f").estimate != fit.estimate("phi", sex="m").estimate


@pytest.mark.parametrize("recruitment", ["f", "lambda"])
def test_no_recruits_is_a_boundary_and_keeps_density(recruitment):
    simulation = simulated(seed=3, f=0, columns=5)
    fit = rc.fit_open(simulation.survey, mask=simulation.mask, recruitment=recruitment, **HAZARD)
    assert fit.estimate("f").estimate == pytest.approx(0, abs=1e-3) and fit.estimate("f").se is None
    assert fit.estimate("D", session="1").lower < 8 < fit.estimate("D", session="1").upper
    assert any("recruitment ran to 0" in warning for warning in fit.warnings)
    assert fit.trend.startswith("Density fell")


def test_intervals_come_from_dates_or_years():
    starts = ["2031-05-01", "2030-05-01", "2033-05-01", "2034-05-01"]
    dated = changed(start=starts, end=[start.replace("-01", "-05") for start in starts])
    timing = find_timing(dated, None, None, None)
    assert [session.name for session in timing.survey.sessions] == ["2", "1", "3", "4"]
    assert (timing.unit, timing.lengths) == ("year", pytest.approx([1, 2, 1], abs=0.002))
    assert find_timing(dated, None, None, "day").lengths == pytest.approx([365, 731, 365])
    assert "out of proportion" in find_timing(dated, [1, 1, 1], None, None).findings[-1].text
    by_name = fit_small(changed(name=["2030", "2031", "2033", "2034"]))
    assert by_name.loglik == pytest.approx(fit_small(intervals=[1, 2, 1]).loglik)
    assert by_name.estimate("phi").unit == "per year"


def test_periods_keep_every_record_and_a_loss():
    layout = rc.Detectors("multi", [[0, 0], [9, 0]], effort=np.arange(1, 11).reshape(2, 5))
    session = rc.Session(layout, 5, [0, 0, 1], [0, 3, 1], [0, 1, 1], removed=[True, True])
    timing = find_timing(rc.Survey((session,)), None, 2, None)
    first, second = timing.survey.sessions
    assert (first.animals, first.removed.tolist()) == (("1", "2"), [False, True])
    assert (second.animals, second.removed.tolist(), second.occasion[0]) == (("1",), [True], 1)
    assert second.effort.tolist() == [[3, 4, 5], [8, 9, 10]]
    assert timing.durations == pytest.approx([0.8, 1.2])


def test_periods_follow_the_breaks_in_dated_fieldwork():
    days = np.array([0, 1, 2, 3, 365, 366, 730, 731, 732]) * 86400.0
    layout = rc.Detectors("multi", [[0, 0]])
    survey = rc.Survey((rc.Session(layout, 9, [0], [0], [0], starts=days, occasion_seconds=86400),))
    timing = find_timing(survey, None, 3, None)
    assert [session.n_occasions for session in timing.survey.sessions] == [4, 2, 3]
    assert (timing.unit, timing.lengths) == ("year", pytest.approx([1, 1], abs=0.005))
    assert find_timing(survey, None, 2, None).findings[-1].is_flagged  # one spans a break


def _renamed(name):
    sessions = enumerate(small().survey.sessions)
    return changed(animals=[[name(j, i) for i in range(s.n_animals)] for j, s in sessions])


def _moved():
    layout = small().survey.sessions[0].detectors
    return changed(detectors=[layout] * 3 + [replace(layout, xy=layout.xy + 5000)])


def _revived():
    return changed(removed=[[True] * s.n_animals for s in small().survey.sessions])


@pytest.mark.parametrize(
    ("survey", "words"),
    [
        (lambda: _renamed(lambda j, i: f"{j}-{i}"), "different sites"),
        (lambda: _renamed(lambda j, i: str(i + 1)), "numbered from 1 in every session"),
        (_moved, "different sites: their detectors are"),
        (lambda: changed(start=["2030-05-01"] * 4, end=["2030-05-09"] * 4), "the same time"),
        (_revived, "was removed in session"),
        (lambda: rc.Survey(small().survey.sessions[:1]), "--periods"),
    ],
)
def test_what_is_not_one_population_is_refused(survey, words):
    with pytest.raises(rc.InputError, match=words):
        fit_small(survey())


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"intervals": [1, 1]}, "4 sessions need 3"),
        ({"intervals": [1, 0, 1]}, "must be positive"),
        ({"periods": 2}, "one long survey"),
        ({"model": "D ~ session"}, "f ~ session"),
        ({"model": "phi ~ sex"}, "--conditional"),
        ({"model": "f ~ Session", "recruitment": "pent"}, "the same recruitment"),
        ({"fixed": {"move": 5}}, "--movement"),
        ({"fixed": {"pent": 0.4}}, "below 0.333"),
        ({"movement": "independent", "mask": None}, "cannot choose"),
    ],
)
def test_settings_are_refused_by_name(keywords, words):
    with pytest.raises(rc.InputError, match=words):
        fit_small(**keywords)


def test_reused_names_and_changing_covariates_are_warned_of():
    assert not fit_small().warnings
    fit = fit_small(_renamed(lambda j, i: f"tag{i}"), conditional=True, model="sigma ~ sex")
    assert {"sites", "changing covariate"} <= {f.topic for f in fit.findings if f.is_flagged}


def test_a_tight_mask_is_warned_of():
    xy = small().mask.xy
    tight = small().mask.subset(((xy > -15) & (xy < 175)).all(axis=1))
    assert any("edge of the mask" in warning for warning in fit_small(mask=tight).warnings)
