"""A whole warm spatial fit, with standard errors, beside secr on the same data, mask and threads.

    python benchmarks/spatial_fit.py --reference DIR [--threads 2] [--every N] [PATTERN ...]

Reading the files is timed for neither program. Run it on an idle machine.
"""

import argparse
import fnmatch
import json
import os
import shutil
import statistics
import subprocess
import timeit
import tracemalloc
from pathlib import Path

import recapture as rc

HERE = Path(__file__).parent


def load_cases(reference, patterns):
    """Cases that secr fitted on a given mask, with their flags parsed."""
    flags = argparse.ArgumentParser()
    for name in ("command", "captures", "detectors", "--detector", "--mask", "--detection"):
        flags.add_argument(name)
    flags.add_argument("--model", action="append", default=[])
    flags.add_argument("--conditional", action="store_true")
    flags.add_argument("--distribution", default="poisson")
    flags.add_argument("--classes")
    for path in sorted((reference / "cases").glob("*.json")):
        case = json.loads(path.read_text(encoding="utf-8"))
        wanted = any(fnmatch.fnmatch(case["id"], pattern) for pattern in patterns)
        if (
            wanted
            and case["issue"] in (2, 3)
            and case["args"][0] == "fit"
            and case.get("peer_cpu_seconds")
        ):
            arguments = [argument.format(reference=reference) for argument in case["args"]]
            yield case["id"], vars(flags.parse_args(arguments))


def fitter(case):
    """A function that makes the fit, and its mask."""
    survey = rc.read_survey(case["captures"], case["detectors"], detector=case["detector"])
    mask = rc.read_mask(case["mask"])
    names = ("detection", "model", "conditional", "distribution", "classes")

    def fit():
        return rc.fit_spatial(survey, mask=mask, **{name: case[name] for name in names})

    return fit, mask


def time_ours(case):
    """Best seconds of five, peak megabytes allocated, and the mask's spacing."""
    fit, mask = fitter(case)
    fit()
    seconds = min(timeit.repeat(fit, number=1, repeat=5))
    tracemalloc.start()
    fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6, mask.spacing


def has_secr():
    probe = ["Rscript", "-e", "library(secr); library(jsonlite)"]
    return shutil.which("Rscript") and not subprocess.run(probe, capture_output=True).returncode


def time_secr(case, threads, limit):
    """Best seconds, or None if the first fit was still running after `limit` seconds."""
    command = ["Rscript", str(HERE / "time_secr.R"), json.dumps(case), str(threads)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        for line in process.stdout:
            if line.strip() == "fitting":
                break
        try:
            output = process.communicate(timeout=limit)[0]
        except subprocess.TimeoutExpired:
            process.kill()
            return None
    if process.returncode:
        raise RuntimeError("secr failed")
    return float(output.split()[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("patterns", nargs="*", default=["*"])
    parser.add_argument("--reference", type=Path, required=True, help="folder of the public data")
    parser.add_argument("--every", type=int, default=1, help="3 for every third case")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--limit", type=float, help="stop secr after so many seconds (10 or more)")
    parser.add_argument("--no-peer", action="store_true")
    options = parser.parse_args()
    os.environ["RECAPTURE_THREADS"] = str(options.threads)
    peer = not options.no_peer and has_secr()
    ratios = {}
    print("| Case | recapture, ms | Allocated, MB | secr, s | Ratio |\n|---|--:|--:|--:|--:|")
    for name, case in list(load_cases(options.reference, options.patterns))[:: options.every]:
        ours, megabytes, spacing = time_ours(case)
        comparison = " | "
        if peer:
            theirs = time_secr(case | {"spacing": spacing}, options.threads, options.limit)
            over = "" if theirs else "over "
            theirs = theirs or options.limit
            ratios[name] = theirs / ours
            comparison = f"{over}{theirs:.3g} | {over}{ratios[name]:.0f}"
        print(f"| {name} | {ours * 1e3:.1f} | {megabytes:.0f} | {comparison} |", flush=True)
    if ratios:
        slowest = min(ratios, key=ratios.get)
        mean = statistics.geometric_mean(ratios.values())
        print(f"\nGeometric mean at least {mean:.0f}x; lowest {ratios[slowest]:.0f}x ({slowest}).")


if __name__ == "__main__":
    main()
