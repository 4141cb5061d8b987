"""Time of `fit_grouped` with its default settings and every interval, beside `fit_spatial`.

    python benchmarks/grouped.py [SURVEYS_PER_SCENARIO]

The surveys are on the buffered layout of Bischof et al. (2020), with the paper's mask of 64 x 64
cells. Exits with 1 if a median is above 0.2 s with recorded groups, or 2 s without.
"""

import statistics
import sys
import time

import recapture as rc
from recapture.simulate import Design, Detection, Residents

DESIGN = Design(columns=12, rows=12, spacing=10, buffer=45, mask_columns=64, occasions=1)
SCENARIOS = [(1, 0), (4, 0.5), (8, 0), (8, 0.75), (8, 1), (16, 0), (16, 0.75)]
FITS = {
    "independent": (rc.fit_spatial, {}, None),
    "recorded": (rc.fit_grouped, {"group": "group"}, 0.2),
    "not recorded": (rc.fit_grouped, {}, 2.0),
}


def surveys(size, cohesion, count):
    population, seed = Residents(size=128, group_size=size, cohesion=cohesion), 0
    while count:
        seed += 1
        simulation = rc.simulate_survey(
            population=population, design=DESIGN, detection=Detection(g0=0.1, sigma=15), seed=seed
        )
        if simulation.survey.n_spatial_recaptures:
            count -= 1
            yield simulation


def seconds(simulation, fit, options):
    start = time.process_time()
    fit(simulation.survey, mask=simulation.mask, distribution="binomial", **options)
    return time.process_time() - start


def main(count):
    for fit, options, _ in FITS.values():  # loads the kernels
        seconds(next(surveys(4, 0.5, 1)), fit, options)
    print(f"Median CPU seconds a fit, of {count} surveys\n")
    print(f"| Size | Cohesion | {' | '.join(FITS)} |\n{'|---' * 5}|")
    slow = False
    for size, cohesion in SCENARIOS:
        drawn, cells = list(surveys(size, cohesion, count)), []
        for fit, options, limit in FITS.values():
            median = statistics.median(seconds(one, fit, options) for one in drawn)
            slow |= limit is not None and median > limit
            cells.append(f"{median:.3f}")
        print(f"| {size} | {cohesion} | {' | '.join(cells)} |", flush=True)
    return int(slow)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 9))
