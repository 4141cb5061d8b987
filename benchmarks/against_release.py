"""Whole warm spatial fits beside those of an earlier commit, taking turns in one run.

    git worktree add ../release baf953d
    python benchmarks/against_release.py --checkout ../release --reference DIR [PATTERN ...]

Set NUMBA_CPU_NAME and NUMBA_CPU_FEATURES to compile both for another processor. Run it on an idle
machine.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

from spatial_fit import HERE, fitter, load_cases


def serve():
    """Fit each case that arrives, and answer with the seconds and log-likelihood."""
    fitters = {}
    for line in sys.stdin:
        case = json.loads(line)
        if line not in fitters or case["fresh"]:
            fitters[line] = fitter(case)[0]
        start = time.perf_counter()
        loglik = fitters[line]().loglik
        print(time.perf_counter() - start, loglik, flush=True)


def worker(source):
    path = os.pathsep.join([str(source), os.environ.get("PYTHONPATH", "")])
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, __file__, "--serve"]
    return subprocess.Popen(command, env={**os.environ, "PYTHONPATH": path}, **pipes)


def ask(process, case, times):
    print(*[json.dumps(case)] * times, sep="\n", file=process.stdin, flush=True)
    return min(tuple(map(float, process.stdout.readline().split())) for _ in range(times))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("patterns", nargs="*", default=["*"])
    parser.add_argument("--reference", type=Path, required=True, help="folder of the public data")
    parser.add_argument("--checkout", type=Path, required=True, help="of the earlier commit")
    parser.add_argument("--threads", default="1")
    parser.add_argument("--repeats", type=int, default=6)
    parser.add_argument("--in-a-row", type=int, default=1, help="fits in each turn")
    parser.add_argument("--fresh", action="store_true", help="read the files anew for each fit")
    options = parser.parse_args()
    if not (options.checkout / "src/recapture").is_dir():  # else both would be today's code
        parser.error(f"{options.checkout} is not a checkout of recapture")
    os.environ["RECAPTURE_THREADS"] = options.threads
    ratios = {}
    print(
        "| Case | Before, ms | Now, ms | Ratio | Change in log-likelihood |\n|---|--:|--:|--:|--:|"
    )
    with worker(options.checkout / "src") as old, worker(HERE.parent / "src") as new:
        for name, case in load_cases(options.reference, options.patterns):
            job = (case | {"fresh": options.fresh}, options.in_a_row)
            turns = [(ask(old, *job), ask(new, *job)) for _ in range(options.repeats)]
            before, now = (min(each) for each in zip(*turns, strict=True))
            ratios[name] = before[0] / now[0]
            figures = f"{before[0] * 1e3:.1f} | {now[0] * 1e3:.1f} | {ratios[name]:.1f}"
            print(f"| {name} | {figures} | {now[1] - before[1]:+.0e} |", flush=True)
    mixtures = [ratio for name, ratio in ratios.items() if "mixture" in name]
    for what, values in (("cases", list(ratios.values())), ("latent mixtures", mixtures)):
        if values:
            mean = statistics.geometric_mean(values)
            print(f"\n{len(values)} {what}: geometric mean {mean:.2f}x, lowest {min(values):.1f}x.")


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main()
