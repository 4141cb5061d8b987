"""The time of `analyse` over that of a plain fit, on the mild surveys of the study `breaches`.

python benchmarks/analyse.py [SURVEYS_PER_SCENARIO]
"""

import sys
import time
from functools import partial

import numpy as np

import recapture as rc
from recapture.study import load_study

WHERE = {"detector": "cameras", "animals": 100, "strength": "mild", "also": "none"}


def seconds(work, repeats):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def main(count):
    surveys = [
        (scenario.simulate(seed=1, replicate=number + 1).survey, scenario.levels["breach"])
        for scenario in load_study("breaches").select(WHERE)
        for number in range(count)
    ]
    rc.analyse(surveys[0][0])  # loads the kernels
    plain, whole = np.array(
        [
            (
                seconds(partial(rc.fit_spatial, survey), 3),
                seconds(partial(rc.analyse, survey, misreads=breach == "misreads"), 1),
            )
            for survey, breach in surveys
        ]
    ).T
    ratios = whole / plain
    print(f"{len(surveys)} surveys: fit {np.median(plain):.3f} s, analyse {np.median(whole):.2f} s")
    print(f"Ratio: median {np.median(ratios):.0f}, most {ratios.max():.0f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 3)
