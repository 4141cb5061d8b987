"""Coverage of the intervals, and the level of the tests of fit, for states, growth and deaths.

    python validation/history_models.py [REPLICATES [START OF A CASE'S NAME]]

The data come from the plain simulators of the tests, which share no code with the models.
"""

import sys
from pathlib import Path

import numpy as np

import recapture as rc

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.nonspatial import plain

PSI = np.array([[0.7, 0.2, 0.1], [0.15, 0.7, 0.15], [0.1, 0.3, 0.6]])
# The likelihood takes animals as independent, which the young of other animals are not.
BEYOND_THE_MODEL = "pradel, where chance in births compounds"
PHI, P = [0.85, 0.75, 0.8], [0.7, 0.5, 0.6]
BY_STATE = [
    (name, {"state": state}, value)
    for name, values in (("phi", PHI), ("p", P))
    for state, value in zip("ABC", values, strict=True)
]
MOVES = [("psi", {"state": "ABC"[a], "to": "ABC"[b]}, x) for (a, b), x in np.ndenumerate(PSI)]


def constants(**values):
    return [(name.rstrip("_"), {}, value) for name, value in values.items()]


CASES = {
    "multistate, 1,000 animals": (
        lambda rng: plain.simulate_states(rng, 1000, 7, PHI, P, PSI),
        lambda data: rc.fit_multistate(data, model=["phi ~ state", "p ~ state"]),
        BY_STATE + MOVES,
    ),
    "pradel, 300 at the start": (
        lambda rng: plain.simulate_growth(rng, 300, 7, 0.8, 0.5, 0.25),
        rc.fit_pradel,
        constants(phi=0.8, p=0.5, f=0.25, lambda_=1.05, seniority=0.8 / 1.05),
    ),
    BEYOND_THE_MODEL: (
        lambda rng: plain.simulate_growth(rng, 300, 7, 0.8, 0.5, 0.25, branching=True),
        rc.fit_pradel,
        constants(phi=0.8, p=0.5, f=0.25, lambda_=1.05, seniority=0.8 / 1.05),
    ),
    "known-fate, 120 animals": (
        lambda rng: plain.simulate_deaths(rng, 120, 12, 0.92, 1, 1, 1),
        rc.fit_known_fate,
        [*constants(phi=0.92), ("survival", {"t": "12"}, 0.92**12)],
    ),
    "recovery, 3,000 animals": (
        lambda rng: plain.simulate_deaths(rng, 3000, 7, 0.6, 0, 0.25, 1),
        rc.fit_recovery,
        constants(phi=0.6, recovery=0.1),
    ),
    "live-dead, 1,500 animals": (
        lambda rng: plain.simulate_deaths(rng, 1500, 7, 0.7, 0.5, 0.3, 0.8),
        rc.fit_live_dead,
        constants(phi=0.7, p=0.5, reporting=0.3, fidelity=0.8),
    ),
}


def covers(row, truth):
    """An estimate without an interval counts as a miss."""
    return row.lower is not None and row.lower <= truth <= row.upper


def main(replicates=500, only=""):
    failed = False
    for name, (simulate, fit_model, truths) in CASES.items():
        if not name.startswith(only):
            continue
        rng, covered, tests, topics = np.random.default_rng(1), [], [], []
        for _ in range(int(replicates)):
            fit = fit_model(simulate(rng))
            covered.append(
                [covers(fit.estimate(x, **levels), truth) for x, levels, truth in truths]
            )
            tests.append(fit.details.get("goodness_of_fit"))
            topics.append(any("Lack of fit" not in warning for warning in fit.warnings))
        coverage, tests = np.mean(covered, axis=0), [test for test in tests if test]
        failed |= name != BEYOND_THE_MODEL and not 0.92 <= coverage.min() <= coverage.max() <= 0.98
        print(f"{name}: coverage {coverage.min():.3f} to {coverage.max():.3f}", coverage.round(3))
        print(f"  other warnings than lack of fit: {np.mean(topics):.3f}")
        parts = [{"test": "total", **test} for test in tests]
        parts += [part for test in tests for part in test["components"]]
        for test in dict.fromkeys(part["test"] for part in parts):
            own = np.array(
                [(x["chi_square"], x["df"], x["p_value"]) for x in parts if x["test"] == test]
            )
            c_hat, rejected = own[:, 0].sum() / own[:, 1].sum(), (own[:, 2] < 0.05).mean()
            print(f"  {test}: c-hat {c_hat:.2f}, rejected at 5% in {rejected:.3f} of {len(own)}")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
