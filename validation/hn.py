"""Bias and coverage under the term hn, in each estimator that takes it.

    python validation/hn.py [SURVEYS] [ESTIMATOR ...]

A failed fit counts as a miss. A posterior's density is that of the animals really there.
"""

import math
import sys

import numpy as np
from landscape import scores

import recapture as rc
from recapture.simulate.open_population import OpenPopulation

DENSITY, MEDIANS = 6.0, {"lambda0": 0.3, "sigma": 25.0}
DESIGN = {"columns": 8, "spacing": 40, "detector": "count", "buffer": 160, "mask_spacing": 16}
USUAL = (("lambda0", 0.7), ("sigma", 0.3))
# The estimator, the occasions in a session, the parameter that varies and the SD of its log.
SCENARIOS = [
    *(("fit", 5, *each) for each in USUAL),
    ("fit", 20, "lambda0", 0.7),
    ("fit", 10, "lambda0", 1.2),
    ("fit", 40, "sigma", 0.3),
    *(("posterior", 5, *each) for each in USUAL),
    *(("open", 3, *each) for each in USUAL),
    *((marks, 5, *each) for marks in ("premarked", "marking") for each in USUAL),
    ("telemetry", 5, "lambda0", 0.7),
]


def fitted(estimator, occasions, parameter, sd, seed):
    cv = {"animal_cv" if parameter == "lambda0" else "sigma_cv": math.sqrt(math.expm1(sd**2))}
    detection = {**MEDIANS, parameter: MEDIANS[parameter] * math.exp(sd**2 / 2), **cv}
    turning = OpenPopulation(density=DENSITY, sessions=4, phi=0.7, f=0.3)
    made = rc.simulate_survey(
        population=turning if estimator == "open" else {"density": DENSITY},
        design={**DESIGN, "occasions": occasions},
        detection=detection,
        seed=seed,
    )
    options = {"mask": made.mask, "model": f"{parameter} ~ hn", "detection": "hazard-halfnormal"}
    if estimator == "premarked":
        made = rc.simulate_sightings(made, marked=0.6, identified=0.8, seed=seed)
        options["premarked"] = True
    elif estimator == "marking":
        made = rc.simulate_sightings(made, marking_occasions=[1, 2], seed=seed)
        options["marking_occasions"] = [1, 2]
    elif estimator == "telemetry":
        made = rc.simulate_telemetry(made, detection, collars=15, fixes=30, seed=seed)
        options["telemetry_type"] = "concurrent"
    fit = {"open": rc.fit_open, "posterior": rc.fit_posterior}.get(estimator, rc.fit_spatial)
    true = made.truth["N"] / made.mask.area if estimator == "posterior" else DENSITY
    return fit(made.survey, **options), true


def figures(scenario, seed):
    """Density, the median animal's parameter and the SD, over their truths; then any warning."""
    try:
        (fit, true), parameter = fitted(*scenario, seed), scenario[2]
    except (rc.FitError, rc.InputError):
        return [np.nan] * 10
    rows = (
        fit.estimate("D", **fit.rows[0].levels),
        *map(fit.estimate, (parameter, f"sd_{parameter}")),
    )
    warned = any("steps of hn" in text for text in fit.warnings)
    found = np.array([(row.estimate, row.lower, row.upper) for row in rows], float)
    return [*(found / [[true], [MEDIANS[parameter]], [scenario[3]]]).ravel(), warned]


def main():
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    print(
        "| Estimator | Occasions | Varies | SD | D: median bias | Coverage | Failed "
        "| Coverage of the parameter | Of its SD | Warned |\n|---|--:|---|" + "--:|" * 7
    )
    for scenario in (each for each in SCENARIOS if each[0] in (sys.argv[2:] or each)):
        found = np.array([figures(scenario, seed) for seed in range(count)], float)
        covered = [(found[:, j] <= 1) & (found[:, j + 1] >= 1) for j in (4, 7)]
        shares = (f"{np.nanmean(each):.2f}" for each in (*covered, found[:, 9]))
        print("|", " | ".join([*map(str, scenario), scores(found[:, :3], 1.0), *shares]), "|")


if __name__ == "__main__":
    main()
