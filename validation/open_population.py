"""Bias and coverage of the open model, and how often its checks raise an alarm.

    python validation/open_population.py coverage [--surveys 500] [static] [normal] ...
    python validation/open_population.py checks [--surveys 200]

Prints Markdown tables. `coverage` exits 1 unless D, phi and lambda are covered 92% to 98% of the
time, with a median bias within 5%.
"""

import argparse
import sys
from dataclasses import replace

import numpy as np

import recapture as rc
from recapture.diagnostics.open_checks import goodness_finding, transients_finding
from recapture.open_population.expected import releases
from recapture.progress import show_progress, track
from recapture.simulate.open_population import OpenPopulation
from recapture.study.estimators.open_population import Open

DESIGN = {"columns": 7, "spacing": 50, "occasions": 4, "buffer": 150, "mask_spacing": 20}
DETECTION = {"lambda0": 0.3, "sigma": 30}
POPULATION = {"density": 3, "sessions": 5, "intervals": (1, 1, 2, 1), "phi": 0.7, "growth": 0.95}
MOVES = {"static": None, "normal": 30, "exponential": 18}
REQUIRED = ("D", "D_last", "phi", "lambda")


def simulate(seed, **changes):
    population = OpenPopulation(**POPULATION | changes)
    return rc.simulate_survey(population=population, design=DESIGN, detection=DETECTION, seed=seed)


def coverage(movement, surveys):
    names = [*REQUIRED, "f", "D_super", "sigma", *["move"] * (movement != "static")]
    scores, sizes, failed, alarms = {name: [] for name in names}, [], 0, []
    for seed in track(range(surveys), movement):
        simulation = simulate(seed, movement=movement, move=MOVES[movement])
        estimator = Open(movement=movement, recruitment="lambda")
        try:
            rows = {r.parameter: r for r in estimator.fit(simulation, None).rows if not r.levels}
        except (rc.FitError, rc.InputError):
            failed += 1
            continue
        fit = estimator.fit_open(simulation)
        sizes.append(fit.n_animals)
        alarms.append(flags(fit))
        for name in names:
            row, truth = rows[name], simulation.truth[name]
            covered = row.lower is not None and row.lower <= truth <= row.upper
            scores[name].append(((row.estimate or np.nan) / truth - 1, covered))
    print(f"\n{movement}: {surveys} surveys, {failed} failed, {np.mean(sizes):.0f} animals each")
    print("Alarms: transients {:.1%}, fit {:.1%}\n".format(*np.mean(alarms, axis=0)))
    print("| Parameter | Median bias | Coverage |\n|---|--:|--:|")
    passed = True
    for name, pairs in scores.items():
        errors, covered = np.array(pairs).T
        bias, share = np.nanmedian(errors), covered.sum() / surveys  # a failure does not cover
        print(f"| {name} | {bias:+.1%} | {share:.3f} |", flush=True)
        passed &= name not in REQUIRED or (abs(bias) <= 0.05 and 0.92 <= share <= 0.98)
    return passed


def flags(fit):
    released = releases(fit.likelihood, fit.optimum.theta)
    findings = (transients_finding(released, "static"), goodness_finding(fit, released))
    return [finding.is_flagged for finding in findings]


def with_transients(seed):
    """A third of the animals in each session are there for it alone."""
    residents = simulate(seed)
    passing = simulate(seed + 1_000_000, density=1.5, phi=1e-9)
    sessions = []
    for one, other in zip(residents.survey.sessions, passing.survey.sessions, strict=True):
        sessions.append(
            rc.Session(
                one.detectors,
                one.n_occasions,
                np.append(one.animal, other.animal + one.n_animals),
                np.append(one.occasion, other.occasion),
                np.append(one.detector, other.detector),
                name=one.name,
                animals=(*one.animals, *(f"t{name}" for name in other.animals)),
            )
        )
    return replace(residents, survey=replace(residents.survey, sessions=tuple(sessions)))


def checks(surveys):
    scenes = {
        "a third are transients": with_transients,
        "phi is 0.3 in one interval": lambda s: simulate(
            s, phi=(0.7, 0.3, 0.7, 0.7), growth=None, f=0.25
        ),
    }
    print("| Truth | Transients | Fit |\n|---|--:|--:|")
    for name, scene in scenes.items():
        alarms = [flags(Open().fit_open(scene(seed))) for seed in track(range(surveys), name)]
        print("| {} | {:.0%} | {:.0%} |".format(name, *np.mean(alarms, axis=0)), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=("coverage", "checks"))
    parser.add_argument("movements", nargs="*", default=["static", "normal"])
    parser.add_argument("--surveys", type=int)
    options = parser.parse_intermixed_args()
    with show_progress():
        if options.what == "checks":
            return checks(options.surveys or 200)
        results = [coverage(movement, options.surveys or 500) for movement in options.movements]
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
