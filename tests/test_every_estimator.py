"""One table of models through every estimator, the checks and the simulator."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import recapture as rc
from recapture.simulate import simulate_fit
from recapture.spatial.detection import DETECTION_FUNCTIONS

MEMBERS = "differs between the members of a group"
PRESENCE = "for proximity and count detectors"
XY = np.indices((15, 15)).reshape(2, -1).T * 20.0 - 80
MASK = rc.Mask(XY, covariates={"cover": np.sin(XY[:, 0] / 40)})
THIRD = {name: function.first_guess(22.0) for name, function in DETECTION_FUNCTIONS.items()}


def curve(name):
    """A third parameter is fixed, as so small a survey says little of it."""
    held = dict.fromkeys(DETECTION_FUNCTIONS[name].parameters[2:], THIRD[name])
    return {"detection": name, "fixed": held}


# Keywords, then words of the refusal by `fit_grouped` if the process of groups rules it out.
MODELS = {name: (curve(name), None) for name in DETECTION_FUNCTIONS} | {
    "a0": ({"model": "a0 ~ 1"}, None),
    **{f"g0 ~ {x}": ({"model": f"g0 ~ {x}"}, None) for x in ("t", "T", "x", "bait", "k", "K")},
    **{f"g0 ~ {x}": ({"model": f"g0 ~ {x}"}, MEMBERS) for x in ("b", "B", "bk", "Bk")},
    "D ~ cover": ({"model": "D ~ cover"}, None),
    "D ~ Session": ({"model": "D ~ Session", "sessions": 3}, None),
    "sigma ~ session": ({"model": ["D ~ session", "sigma ~ session"], "sessions": 2}, None),
    "fixed sigma": ({"fixed": {"sigma": 22}, "per": "km2"}, None),
    "fixed D": ({"fixed": {"D": 9}}, None),
    "weight": ({"model": "g0 ~ weight", "conditional": True}, MEMBERS),
    "classes": ({"model": "sigma ~ sex", "classes": "sex"}, MEMBERS),
    "pmix": (
        {"model": ["g0 ~ sex", "pmix ~ Session"], "classes": "sex", "sessions": 2},
        MEMBERS,
    ),
    "count": ({"detector": "count"}, None),
    "multi": ({"detector": "multi"}, PRESENCE),
    "single": ({"detector": "single"}, PRESENCE),
    "habitat": ({"distance": "habitat"}, None),
    "resistance": ({"model": "resistance ~ cover"}, None),
    "table": ({"distances": 1.5}, None),
}


@cache
def survey_of(detector, sessions):
    made = []
    for j in range(sessions):
        session = rc.simulate_survey(
            population={"density": 9},
            design={"columns": 5, "spacing": 30, "occasions": 4, "detector": detector},
            detection={"g0": 0.25, "sigma": 22},
            seed=j + 1,
        ).survey.sessions[0]
        number, xy = np.arange(session.n_animals), session.detectors.xy
        bait = {"bait": np.arange(len(xy)) % 2}
        detectors = replace(session.detectors, xy=xy - xy.min(axis=0), covariates=bait)
        sex = np.array(["f", "m", "m", None], object)[number % 4]
        covariates = {"sex": sex, "weight": number % 4 + 10.0, "pack": number}
        made.append(replace(session, name=f"s{j}", detectors=detectors, covariates=covariates))
    return rc.Survey(tuple(made))


def detection_rows(fit):
    names = {"a0", *(name for f in DETECTION_FUNCTIONS.values() for name in f.parameters)}
    rows = (row for row in fit.rows if row.parameter in names and row.se)
    return {(row.parameter, *row.levels.items()): row for row in rows}


@pytest.mark.parametrize(("options", "refusal"), MODELS.values(), ids=MODELS)
def test_what_one_estimator_accepts_all_accept(options, refusal):
    options = dict(options)
    survey = survey_of(options.pop("detector", "proximity"), options.pop("sessions", 1))
    if "distances" in options:
        metres = np.linalg.norm(XY[:, None] - survey.sessions[0].detectors.xy, axis=2)
        options["distances"] *= metres
    fit = rc.fit_spatial(survey, mask=MASK, **options)
    options.pop("conditional", None)
    rows, first = detection_rows(fit), {"session": "s0"} if len(survey.sessions) > 1 else {}

    posterior = rc.fit_posterior(survey, mask=MASK, draws=100, **options)
    assert detection_rows(posterior).keys() == rows.keys()
    for key, row in detection_rows(posterior).items():
        assert row.estimate == pytest.approx(rows[key].estimate, abs=0.6 * row.se)
    size = posterior.estimate("N", **first)
    realised = fit.estimate("N_realised", **first).estimate
    assert size.estimate == pytest.approx(realised, abs=0.6 * size.se)

    options.pop("classes", None)
    if refusal:
        with pytest.raises(rc.InputError, match=f"{refusal}|needs classes"):
            rc.fit_grouped(survey, mask=MASK, **options)
    else:
        options["fixed"] = {**options.get("fixed", {}), "group_size": 1}
        solitary = rc.fit_grouped(survey, mask=MASK, group="pack", **options)
        assert detection_rows(solitary).keys() == rows.keys()
        tolerance = 1.0 if survey.kind == "count" else 0.03  # counts are reduced to presence
        for key, row in detection_rows(solitary).items():
            assert row.estimate == pytest.approx(rows[key].estimate, abs=tolerance * row.se)
        density = solitary.estimate("N", **first).estimate
        assert density == pytest.approx(fit.estimate("N", **first).estimate, rel=0.1 * tolerance)

    findings = {finding.topic: finding for finding in rc.check_fit(fit, replicates=199)}
    assert findings["grouping"].figures["p_value"] > 0.005  # the animals are independent

    again = rc.fit_spatial(simulate_fit(fit, seed=1).survey, mask=fit.masks, **fit.settings)
    for new, old in zip(again.coefficients, fit.coefficients, strict=True):
        assert (new.name, new.beta) == (old.name, pytest.approx(old.beta, abs=4 * old.se))
