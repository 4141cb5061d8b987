"""How often each check of `check_fit` fires, on sound surveys and on broken ones.

    python validation/check_rates.py [SURVEYS_PER_SCENARIO] [--arrays]

Sound scenarios get three times as many surveys. With --arrays it measures instead how often the
three kinds of interval for density hold the truth when animals live in groups.
"""

import sys
import time
from collections import Counter
from dataclasses import replace

import numpy as np

import recapture as rc
from recapture.diagnostics.arrays import array_variance
from recapture.diagnostics.check import SPATIAL_TOPICS
from recapture.diagnostics.overdispersion import inflate
from recapture.simulate import Detection, Population, Site, observe

OCCASIONS, SIGMA, DENSITY = 10, 100.0, 0.6  # about 65 animals and 170 detections
GRID = np.array([(x, y) for x in range(8) for y in range(8)]) * 120.0
HALFNORMAL = Detection(g0=0.07, sigma=SIGMA)


def survey_of(rng, kind="proximity", detection=HALFNORMAL, effort=None, size=1, **traits):
    """`traits` are functions from the number of animals to a field of `Population`."""
    detectors = rc.Detectors(kind, GRID, effort=effort)
    low, high = -700, GRID.max() + 700
    groups = rng.poisson(DENSITY * (high - low) ** 2 / 1e4 / size)
    group = np.repeat(np.arange(groups), size)
    fields = {name: trait(len(group)) for name, trait in traits.items()}
    population = Population(rng.uniform(low, high, (groups, 2))[group], group=group, **fields)
    return observe(population, Site(detectors, OCCASIONS, None), detection, rng).survey


def staggered(rng):
    """The western detectors work in the first half of the survey, the eastern in the second."""
    early = np.arange(OCCASIONS) < OCCASIONS / 2
    return survey_of(rng, effort=2.0 * (early == (GRID[:, :1] < GRID.mean())))


def turnover(rng):
    """Each animal is present for half as long as the survey lasts, from a random start."""

    def presence(n):
        since = np.arange(OCCASIONS) - rng.integers(-4, OCCASIONS, (n, 1))
        return 2.0 * ((since >= 0) & (since < 5))

    return survey_of(rng, exposure=presence)


def unrecorded(rng, effort):
    session = survey_of(rng, effort=effort * np.ones((len(GRID), OCCASIONS))).sessions[0]
    return rc.Survey((replace(session, detectors=rc.Detectors("proximity", GRID)),))


def shy_and_bold(rng):
    return survey_of(rng, intercept_scale=lambda n: rng.choice([0.4, 2.0], n))


SCENARIOS = {
    "sound: cameras": survey_of,
    "sound: traps": lambda rng: survey_of(rng, "multi"),
    "sound: staggered effort": staggered,
    "sound: sparse": lambda rng: survey_of(rng, detection=Detection(g0=0.015, sigma=SIGMA)),
    "buffer of 1.5 sigma": survey_of,
    "turnover": turnover,
    "groups of 4": lambda rng: survey_of(rng, size=4),
    "groups of 4, cohesion 0.5": lambda rng: survey_of(rng, size=4, cohesion=lambda n: 0.5),
    "detectors differ 4-fold": lambda rng: unrecorded(rng, rng.choice([0.4, 1.6], (len(GRID), 1))),
    "animals differ 5-fold": shy_and_bold,
    "occasions differ 3-fold": lambda rng: unrecorded(rng, np.resize([0.5, 1.5], OCCASIONS)),
    "exponential curve": lambda rng: survey_of(
        rng, detection=Detection(function="exponential", g0=0.2, sigma=60)
    ),
}
# The slow checks, of grouping and heterogeneity, are run only where they bear.
THOROUGH = ("sound: cameras", "groups of 4", "groups of 4, cohesion 0.5", "animals differ 5-fold")


def rates(surveys):
    print("| Scenario | Surveys |", " | ".join(SPATIAL_TOPICS), "|")
    for number, (name, draw) in enumerate(SCENARIOS.items()):
        flagged, unchecked, fitted = Counter(), Counter(), 0
        for replicate in range(surveys * (3 if name.startswith("sound") else 1)):
            survey = draw(np.random.default_rng([number, replicate]))
            try:
                fit = rc.fit_spatial(survey, buffer=150 if "buffer" in name else 500, spacing=50)
            except (rc.FitError, rc.InputError):
                continue
            fitted += 1
            for finding in rc.check_fit(fit, quick=name not in THOROUGH, seed=replicate):
                flagged[finding.topic] += finding.is_flagged
                unchecked[finding.topic] += finding.verdict == "unchecked"
        cells = (
            f"{100 * flagged[topic] / fitted:.0f}"
            + f" ({100 * unchecked[topic] / fitted:.0f})" * bool(unchecked[topic])
            if topic in flagged
            else ""
            for topic in SPATIAL_TOPICS
        )
        print(f"| {name} | {fitted} |", " | ".join(cells), "|", flush=True)


def coverage(surveys, arrays=12):
    """Each array is a session of 4 x 4 detectors with its own animals."""
    print("| Group size | Surveys | model | chat | arrays |")
    design = {"columns": 4, "rows": 4, "spacing": 120, "occasions": 10, "buffer": 400}
    for size in (1, 4, 8):
        population = {"density": DENSITY, "group_size": size, "distribution": "poisson"}
        held, rng = [], np.random.default_rng(size)
        for _ in range(surveys):
            runs = [
                rc.simulate_survey(
                    population=population, design=design, detection=HALFNORMAL, seed=rng
                )
                for _ in range(arrays)
            ]
            sessions = (replace(run.survey.sessions[0], name=str(j)) for j, run in enumerate(runs))
            fit = rc.fit_spatial(rc.Survey(tuple(sessions)), buffer=400, spacing=50)
            rows = (each.estimate("D") for each in (fit, inflate(fit), array_variance(fit)))
            held.append([row.lower <= DENSITY <= row.upper for row in rows])
        shares = " | ".join(f"{share:.2f}" for share in np.mean(held, axis=0))
        print(f"| {size} | {surveys} | {shares} |", flush=True)


if __name__ == "__main__":
    count = int(next((word for word in sys.argv[1:] if word.isdecimal()), 10))
    (coverage if "--arrays" in sys.argv else rates)(count)
    print(f"{time.process_time():.0f} CPU seconds")
