"""Bias and coverage of density with sightings or collars, beside the plain model's.

    python validation/resight.py [--surveys 500] [--tests] [PATTERN ...]

Both models are fitted to the same surveys, on the mask in which the animals were placed. With
--tests, it counts how often a likelihood-ratio test finds an effect that is not there.
"""

import argparse
import fnmatch
import math
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

import recapture as rc
from recapture.progress import show_progress, track

DENSITY = 10
DESIGN = {"columns": 8, "spacing": 30, "occasions": 6, "buffer": 75, "mask_spacing": 15}
DESIGN |= {"detector": "count"}
SIGHTED = {"lambda0": 0.2, "sigma": 20}
SPARSE = {"lambda0": 0.06, "sigma": 20}  # few recaptures, which is when collars are wanted


def sightings(hiding, flags, rate=SIGHTED):
    def scenario(rng):
        whole = rc.simulate_survey(
            population={"density": DENSITY}, design=DESIGN, detection=rate, seed=rng
        )
        made = rc.simulate_sightings(whole, seed=rng, **hiding)
        return made, flags or {"marked": made.truth["marked"]}

    return scenario


def collars(kind, near=False, **settings):
    def scenario(rng):
        made = rc.simulate_survey(
            population={"density": DENSITY}, design=DESIGN, detection=SPARSE, seed=rng
        )
        own = {"collars": 12, "fixes": 25, **settings}
        if near:  # collar all, then keep twelve that live among the detectors
            own["collars"] = len(made.population)
        made = rc.simulate_telemetry(made, SPARSE, telemetry_type=kind, seed=rng, **own)
        if near:
            session = made.survey.sessions[0]
            middle = session.detectors.xy.mean(axis=0)
            inside = np.abs(made.population.xy - middle).max(axis=1) < 105
            kept = np.isin(session.fixes.animal, rng.permutation(np.flatnonzero(inside))[:12])
            session = replace(session, fixes=session.fixes.take(kept))
            made = replace(made, survey=rc.Survey((session,)))
        return made, {"telemetry_type": kind}

    return scenario


PREMARKED, MARKING = {"premarked": True}, {"marking_occasions": [1, 2]}
TRAPS = {"marking_occasions": [1, 2], "marking_detector": "multi"}
TWO_RATES = {"model": "lambda0 ~ ts"}
HALF, PRESENCE = {"marked": 0.5, "identified": 0.8}, {"detector": "proximity"}
SCENARIOS = {
    "premarked": sightings(HALF, PREMARKED),
    "premarked, presence only": sightings(HALF | PRESENCE, PREMARKED),
    "known number marked": sightings(HALF, None),
    "marking occasions": sightings(MARKING | {"identified": 0.8}, MARKING | TWO_RATES),
    "marking in traps, presence only": sightings(
        TRAPS | PRESENCE | {"identified": 0.8}, TRAPS | TWO_RATES
    ),
    "thinning": sightings({"identified": 0.6}, {"thinning": True}),
    "independent telemetry": collars("independent"),
    "dependent telemetry": collars("dependent"),
    "concurrent telemetry": collars("concurrent"),
    "concurrent, collars among the detectors": collars("concurrent", near=True),
    "dependent, autocorrelated fixes": collars("dependent", fixes=200, correlation=0.95),
}


def interval(made, **flags):
    """Estimate and limits of D, then the limits that the Hessian alone would give."""
    try:
        fit = rc.fit_spatial(made.survey, mask=made.mask, detection="hazard-halfnormal", **flags)
    except (rc.FitError, rc.InputError):
        return [math.nan] * 5
    row, sandwich = fit.estimate("D"), fit.details.get("sandwich", {})
    power = 1 / sandwich.get("se_factor", 1.0)
    naive = [row.estimate * (limit / row.estimate) ** power for limit in (row.lower, row.upper)]
    return [row.estimate, row.lower, row.upper, *naive]


def scores(found):
    """Median bias, RMSE of log D, coverage and the Hessian's. A failed fit does not cover."""
    ratio = found[:, 0] / DENSITY
    cover = [((found[:, k] < DENSITY) & (found[:, k + 1] > DENSITY)).mean() for k in (1, 3)]
    error = np.sqrt(np.nanmean(np.log(ratio) ** 2))
    return f"{np.nanmedian(ratio) - 1:+.1%}", f"{error:.3f}", *(f"{each:.3f}" for each in cover)


NEEDLESS = {
    "premarked": ("D ~ x", "lambda0 ~ T", "lambda0 ~ t"),
    "known number marked": ("lambda0 ~ T",),
    "marking occasions": ("lambda0 ~ ts",),
}


def false_effects(name, surveys):
    """For each needless term, the share with P < 0.05, scaled and not, and that AIC prefers."""
    found = []
    for replicate in track(range(surveys), name):
        made, flags = SCENARIOS[name](np.random.default_rng([len(SCENARIOS), replicate]))
        flags = flags | {"mask": made.mask, "detection": "hazard-halfnormal"}
        fits = [rc.fit_spatial(made.survey, **flags | {"model": m}) for m in ((), *NEEDLESS[name])]
        for fit in fits[1:]:
            (test,) = rc.compare([fits[0], fit]).ratio_tests
            naive = chdtrc(test.df, 2 * (fit.loglik - fits[0].loglik))
            found.append([test.p_value < 0.05, naive < 0.05, fit.aic < fits[0].aic])
    return np.reshape(found, (surveys, -1, 3)).mean(axis=0)


def print_tests(patterns, surveys):
    print("| Model | Needless term | P < 0.05 | Unscaled | Lower AIC |\n" + "|---" * 5 + "|")
    for name, formulas in NEEDLESS.items():
        if any(fnmatch.fnmatch(name, pattern) for pattern in patterns):
            for formula, shares in zip(formulas, false_effects(name, surveys), strict=True):
                cells = [name, f"`{formula}`", *(f"{share:.3f}" for share in shares)]
                print("|", " | ".join(cells), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"])
    parser.add_argument("--surveys", type=int, default=500)
    parser.add_argument("--tests", action="store_true")
    options = parser.parse_args()
    if options.tests:
        return print_tests(options.patterns, options.surveys)
    print("| Model | Bias | RMSE | Coverage | Hessian | Plain: bias | RMSE | Coverage | Failed |")
    print("|---" * 9 + "|")
    for number, (name, scenario) in enumerate(SCENARIOS.items()):
        if not any(fnmatch.fnmatch(name, pattern) for pattern in options.patterns):
            continue
        found = []
        for replicate in track(range(options.surveys), name):
            made, flags = scenario(np.random.default_rng([number, replicate]))
            found.append([interval(made, **flags), interval(made)])
        own, plain = np.array(found).transpose(1, 0, 2)
        failed = ", ".join(str(np.isnan(each[:, 0]).sum()) for each in (own, plain))
        print("|", " | ".join([name, *scores(own), *scores(plain)[:3], failed]), "|", flush=True)


if __name__ == "__main__":
    with show_progress():
        main()
