"""Whole warm spatial fits beside those of an earlier commit, taking turns in one run.

    python benchmarks/against_release.py [--commit baf953d] [--threads 1] [PATTERN ...]

Set NUMBA_CPU_NAME and NUMBA_CPU_FEATURES to compile both for another processor. Run it on an idle
machine.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

from spatial_fit import HERE, fitter, load_cases


def serve():
    """Fit each case that arrives, and answer with the seconds and log-likelihood."""
    fitters = {}
    for line in sys.stdin:
        if line not in fitters:
            fitters[line] = fitter(json.loads(line))[0]
        start = time.perf_counter()
        loglik = fitters[line]().loglik
        print(time.perf_counter() - start, loglik, flush=True)


def worker(source):
    path = os.pathsep.join([str(source), os.environ.get("PYTHONPATH", "")])
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, __file__, "--serve"]
    return subprocess.Popen(command, env={**os.environ, "PYTHONPATH": path}, **pipes)


def ask(process, case):
    print(json.dumps(case), file=process.stdin, flush=True)
    return tuple(map(float, process.stdout.readline().split()))


def source_at(commit, folder):
    archive = Path(folder, "source.tar")
    subprocess.run(["git", "archive", "-o", archive, commit, "src"], cwd=HERE.parent, check=True)
    with tarfile.open(archive) as files:
        files.extractall(folder, filter="data")
    return Path(folder, "src")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("patterns", nargs="*", default=["*"])
    parser.add_argument("--reference", type=Path, default=HERE.parent.parent / "shared/reference")
    parser.add_argument("--commit", default="baf953d")
    parser.add_argument("--threads", default="1")
    parser.add_argument("--repeats", type=int, default=6)
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        return serve()
    os.environ["RECAPTURE_THREADS"] = options.threads
    ratios = {}
    print(
        "| Case | Before, ms | Now, ms | Ratio | Change in log-likelihood |\n|---|--:|--:|--:|--:|"
    )
    with (
        tempfile.TemporaryDirectory() as folder,
        worker(source_at(options.commit, folder)) as old,
        worker(HERE.parent / "src") as new,
    ):
        for name, case in load_cases(options.reference, options.patterns):
            turns = [(ask(old, case), ask(new, case)) for _ in range(options.repeats)]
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
    main()
