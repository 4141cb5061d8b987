"""What the study engine adds to bare simulating and fitting, and how its memory grows.

python benchmarks/study_engine.py           about a minute
python benchmarks/study_engine.py --full    all 115,000 replicates of bischof-2020, for wall time
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

import recapture as rc
from recapture.diagnostics.overdispersion import inflate
from recapture.study import load_study, read_results

WHERE = {"group_size": 8, "cohesion": 0.5}


def bare(scenario, replicates):
    """The same surveys and fits in a plain loop that keeps nothing. Returns seconds for each."""
    seconds = np.zeros(2)
    for replicate in range(1, replicates + 1):
        start = time.process_time()
        simulation = scenario.simulate(2020, replicate)
        middle = time.process_time()
        with suppress(rc.FitError, rc.InputError):
            inflate(
                rc.fit_spatial(simulation.survey, mask=simulation.mask, distribution="binomial")
            )
        seconds += middle - start, time.process_time() - middle
    return seconds


def engine(study, where, replicates):
    """CPU seconds of a whole run: checking the folder, seeding, storing and scoring too."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        rc.run_study(study, out=folder, where=where, replicates=replicates, workers=1)
        return time.process_time() - start


def overhead(replicates):
    os.environ["RECAPTURE_THREADS"] = "1"
    study = load_study("bischof-2020")
    engine(study, {**WHERE, "layout": "buffered"}, 5)  # compile and import
    print(f"CPU ms per replicate, {replicates} replicates at {WHERE}")
    print(f"{'layout':10}{'simulate':>10}{'fit':>8}{'engine':>8}{'added':>8}")
    totals = np.zeros(2)
    for scenario in study.select(WHERE):
        with threadpool_limits(1):
            parts = bare(scenario, replicates) * 1000 / replicates
        whole = engine(study, scenario.levels, replicates) * 1000 / replicates
        totals += parts.sum(), whole
        layout, added = scenario.levels["layout"], whole / parts.sum() - 1
        print(f"{layout:10}{parts[0]:10.2f}{parts[1]:8.2f}{whole:8.2f}{added:8.1%}")
    print(f"The engine adds {totals[1] / totals[0] - 1:.1%} (target: under 15%).")


def command(*arguments):
    """Run `recapture study`. Returns wall seconds, and the peak MB of it and its workers."""
    start, peak = time.perf_counter(), 0
    line = [sys.executable, "-m", "recapture", "study", *map(str, arguments)]
    process = psutil.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        try:
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        except psutil.NoSuchProcess:
            pass
        time.sleep(0.2)
    if process.returncode:
        sys.exit(f"{' '.join(line)} failed.")
    return time.perf_counter() - start, peak / 1e6


def memory():
    where = [f"--where={name}={level}" for name, level in {**WHERE, "layout": "buffered"}.items()]
    for replicates in (500, 5000):
        with tempfile.TemporaryDirectory() as out:
            _, peak = command("bischof-2020", *where, "--out", out, "--replicates", replicates)
        print(f"Peak memory of the command and its workers, {replicates} replicates: {peak:.0f} MB")


def full(workers, out):
    with tempfile.TemporaryDirectory() as scratch:
        out = out or scratch
        wall, peak = command("bischof-2020", "--out", out, "--workers", workers)
        busy = read_results(out).manifest["cpu_seconds"]
    print(f"115,000 replicates on {workers} workers: {wall / 60:.1f} minutes (target: under 30).")
    print(
        f"The workers spent {busy / 60:.1f} CPU minutes on replicates; peak {peak:.0f} MB in all."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--full", action="store_true", help="time the whole study instead")
    parser.add_argument("--workers", type=int, default=2, help="for --full")
    parser.add_argument("--out", help="for --full: a new folder in which to keep the results")
    parser.add_argument("--replicates", type=int, default=1000)
    options = parser.parse_args()
    if options.full:
        full(options.workers, options.out)
    else:
        overhead(options.replicates)
        memory()
