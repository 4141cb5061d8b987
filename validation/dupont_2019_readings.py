"""Scores the readings of Dupont et al. (2019) against the paper's statements.

    python validation/dupont_2019_readings.py [FOLDER]

The counts need no estimator, and are worked out here for all 144 readings. FOLDER is the --out of
dupont-2019-readings, whose readings are then scored on the estimates as well.
"""

import itertools
import sys
import tomllib

import numpy as np
from statements import Statement, about, above, below, print_scores, ranking, resampled_mean, score

from recapture.study import load_study, read_results
from recapture.study.catalogue import shipped_files

SIZE, MANY = 40, 20_000
RATES = {"probabilities": "", "literal": "-literal", "reversed": "-reversed"}
CHOICES = ["breeders", "after_death", "detection", "array"]
DURATIONS = ["0.05 years", "0.1 years", "0.2 years", "0.4 years", "1 year"]


def gain(cell, species, figure):
    return cell(species, "0.2 years", figure) / cell(species, "0.1 years", figure) - 1


def sharpening(cell, species):
    return cell(species, "0.1 years", "se") / cell(species, "0.2 years", "se") - 1


def biases(cell, species):
    return np.array([cell(species, duration, "rb") for duration in DURATIONS])


def dip(cell):
    first, _, _, middle, last = biases(cell, "intermediate")
    return np.minimum(first, last) - middle


def of(species, survey, figure="rb"):
    return lambda cell: cell(species, survey, figure)


def size_of(species, survey):
    return lambda cell: abs(cell(species, survey, "rb"))


COUNTS = [
    ("Closed: 32 of 40 detected by 0.4 years", about(32), of("closed", "0.4 years", "animals")),
    ("Fast: 40 detected at 0.4 years", about(40), of("fast", "0.4 years", "animals")),
    (
        "Fast: 2.5 times the slow one's detections",
        about(2.5),
        lambda c: c("fast", "1 year", "detections") / c("slow", "1 year", "detections"),
    ),
    ("Closed: animals gain 0.20", about(0.2), lambda c: gain(c, "closed", "animals")),
    ("Fast: animals gain 0.55", about(0.55), lambda c: gain(c, "fast", "animals")),
    ("Closed: detections gain 0.69", about(0.69), lambda c: gain(c, "closed", "detections")),
    ("Fast: detections gain 1.00", about(1), lambda c: gain(c, "fast", "detections")),
]
ESTIMATES = [
    ("Closed: bias 1.00 at 0.05 years", about(1), of("closed", "0.05 years")),
    ("Closed: bias under 0.20 at 0.4 years", below(0.2), size_of("closed", "0.4 years")),
    ("Closed: SD levels off at 3", about(3), of("closed", "1 year", "se")),
    ("Slow: bias under 0.20 at a year", below(0.2), size_of("slow", "1 year")),
    ("Intermediate: bias dips at 0.4 years", above(0), dip),
    ("Fast: bias over 1.50 at 0.1 years", above(1.5), of("fast", "0.1 years")),
    ("Fast: bias over 1.50 at 0.2 years", above(1.5), of("fast", "0.2 years")),
    ("Fast: bias 3.00 at a year", about(3), of("fast", "1 year")),
    ("Fast: bias never falls", above(0), lambda c: np.diff(biases(c, "fast"), axis=0).min(axis=0)),
    ("Closed: precision gains 0.78", about(0.78), lambda c: sharpening(c, "closed")),
    ("Slow: precision gains 0.76", about(0.76), lambda c: sharpening(c, "slow")),
    ("Intermediate: precision gains 0.72", about(0.72), lambda c: sharpening(c, "intermediate")),
    ("Fast: precision gains 0.10", about(0.1), lambda c: sharpening(c, "fast")),
    ("Slow, in season: bias under 0.10", below(0.1), size_of("slow", "slow from 0.1")),
    ("Slow, in season: SD under 3", below(3), of("slow", "slow from 0.1", "se")),
    (
        "Intermediate, out of season: low bias",
        below(0.1),
        size_of("intermediate", "intermediate from -0.4"),
    ),
    ("Intermediate, in season: bias 0.40", about(0.4), of("intermediate", "intermediate from 0.1")),
    ("Fast, out of season: no bias", below(0.1), size_of("fast", "fast from -0.4")),
    (
        "Fast: most bias from the peak of breeding",
        above(0),
        lambda c: c("fast", "fast from 0.4", "rb") - c("fast", "fast from 0.2", "rb"),
    ),
]
COUNTS, ESTIMATES = ([Statement(*row) for row in rows] for rows in (COUNTS, ESTIMATES))


def place(reading, species, survey):
    """The levels of a scenario. A closed population is the same however others breed."""
    rates, breeders, after_death, *rest = reading
    if species == "closed":
        return ("closed", "all", "false", *rest, survey)
    return (species + RATES[rates], breeders, after_death, *rest, survey)


def expected_counts():
    """From the lives of many animals, and each one's chance of detection averaged over the mask."""
    table = tomllib.loads(shipped_files()["dupont-2019-readings"].read_text(encoding="utf-8"))
    table["population"]["size"] = MANY
    table["crossings"] = [
        {
            "life_history": "closed",
            "survey": DURATIONS[1:4],
            "breeders": "all",
            "after_death": False,
        },
        {"life_history": [f"slow{end}" for end in RATES.values()], "survey": "1 year"},
        {"life_history": [f"fast{end}" for end in RATES.values()], "survey": DURATIONS[1:]},
    ]
    study, rng, g0 = load_study(table), np.random.default_rng(2019), np.linspace(0, 1, 41)
    arrays, counts = {}, {}
    for scenario in study.scenarios:
        if (array := scenario.levels["array"]) not in arrays:
            site = scenario.design.site(scenario.detection, rng)
            squares = ((site.mask.xy[:, None] - site.detectors.xy) ** 2).sum(axis=2)
            curve = np.exp(-squares / (2 * scenario.detection.sigma**2))
            seen = [1 - (1 - peak * curve).prod(axis=1).mean() for peak in g0]
            arrays[array] = site, seen, curve.sum(axis=1).mean()
        site, seen, detectors = arrays[array]
        peaks = scenario.population.draw(site, rng).intercept_scale
        counts[tuple(scenario.levels.values())] = {
            "animals": np.interp(peaks, g0, seen).sum() * SIZE / MANY,
            "detections": peaks.sum() * detectors * SIZE / MANY,
        }
    return counts, list(itertools.product(RATES, *(study.factors[name] for name in CHOICES)))


def cells(figures, reading):
    return lambda species, survey, figure: figures[place(reading, species, survey)][figure]


def with_estimates(counts, rows, factors, rng):
    figures = {levels: dict(found) for levels, found in counts.items()}
    for levels, cell in rows[rows.status == "fitted"].groupby(factors, observed=True):
        means = {name: resampled_mean(cell[name], rng) for name in ("rb", "se")}
        figures[levels] = figures.get(levels, {}) | means
    return figures


def main():
    counts, readings = expected_counts()
    scores = score(COUNTS, {", ".join(each): cells(counts, each) for each in readings})
    best = ranking(scores).index[:3].tolist()
    print_scores(scores, best)
    if len(sys.argv) < 2:
        return
    results, rng, fitted = read_results(sys.argv[1]), np.random.default_rng(2019), {}
    for summary, rows in results.replicates().groupby("estimator", observed=True):
        figures = with_estimates(counts, rows, list(results.factors), rng)
        for reading in readings:
            if "rb" in figures[place(reading, "fast", "1 year")]:
                fitted[", ".join((*reading, summary))] = cells(figures, reading)
    scores = score(COUNTS + ESTIMATES, fitted)
    print_scores(scores, ranking(scores).index[:4].tolist())
    scores.to_csv(results.folder / "statements.csv", index=False)


if __name__ == "__main__":
    main()
