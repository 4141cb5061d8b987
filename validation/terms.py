"""Bias and coverage of density under responses of detectors and changing sex ratios.

    python validation/terms.py [SURVEYS] [SCENARIO ...]

Each model and the plain one are fitted to the same surveys. A failed fit counts as a miss.
"""

import sys
from dataclasses import replace
from functools import partial

import numpy as np
from landscape import scores

import recapture as rc
from recapture.simulate import Design
from recapture.simulate.layouts import grid

DENSITY = 9.0
DESIGN = Design(
    detectors=rc.Detectors("multi", grid(8, 8, 30.0) + 100),
    mask=rc.Mask(grid(28, 28, 15.0), 15.0),
    occasions=6,
)


def response(term, ratio, rng):
    detection = {"lambda0": 0.08, "sigma": 22, "response": term, "response_ratio": ratio}
    parts = {"population": {"density": DENSITY}, "design": DESIGN, "detection": detection}
    return rc.simulate_survey(**parts, seed=rng).survey, {"model": f"lambda0 ~ {term}"}


def sex_ratio(rng):
    """Males range further, and are 20% of one session and 70% of the next."""
    sessions = []
    for name, males in (("spring", 0.2), ("autumn", 0.7)):
        population = {"density": DENSITY, "classes": {"female": 1 - males, "male": males}}
        detection = {"lambda0": 0.08, "sigma": 14, "classes": {"male": {"sigma": 26}}}
        made = rc.simulate_survey(
            population=population, design=DESIGN, detection=detection, seed=rng
        )
        sessions.append(replace(made.survey.sessions[0], name=name))
    model = ["D ~ session", "sigma ~ sex", "pmix ~ session"]
    return rc.Survey(tuple(sessions)), {"model": model, "classes": "sex"}


SCENARIOS = {
    "k": partial(response, "k", 2.5),
    "K": partial(response, "K", 3.0),
    "Bk": partial(response, "Bk", 6.0),
    "pmix": sex_ratio,
}


def limits(survey, settings):
    """Of density in the first session."""
    try:
        fit = rc.fit_spatial(survey, mask=DESIGN.mask, detection="hazard-halfnormal", **settings)
    except (rc.FitError, rc.InputError):
        return np.nan, np.nan, np.nan
    return fit.rows[0].estimate, fit.rows[0].lower, fit.rows[0].upper


def main():
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    print("| Term | Animals | Model | Median bias | Coverage | Failed |\n|---|--:|---|--:|--:|--:|")
    for name in sys.argv[2:] or SCENARIOS:
        made = [SCENARIOS[name](np.random.default_rng(seed)) for seed in range(count)]
        plain = {"model": "D ~ session"} if name == "pmix" else {}
        start = f"| `{name}` | {np.mean([survey.n_animals for survey, _ in made]):.0f} |"
        for label, settings in (("with the term", None), ("plain", plain)):
            found = [limits(survey, own if settings is None else settings) for survey, own in made]
            print(start, f"{label} | {scores(np.array(found, float), DENSITY)} |", flush=True)


if __name__ == "__main__":
    main()
