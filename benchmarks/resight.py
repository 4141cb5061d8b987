"""Mark-resight and telemetry beside secr: the estimates, and the time of a whole warm fit.

    python benchmarks/resight.py [--threads 1] [--limit SECONDS] [--no-secr] [PATTERN ...]

Both programs get the same simulated survey and mask, and secr starts from the true values. Its time
leaves out the simulations for overdispersion; ours includes the sandwich and the fit's own checks.
"""

import argparse
import fnmatch
import os
import subprocess
import tempfile
import timeit
from pathlib import Path

import numpy as np
import pandas as pd

import recapture as rc

TRUTH = {"D": 0.01, "lambda0": 0.15, "sigma": 600}
DETECTION = {name: TRUTH[name] for name in ("lambda0", "sigma")}
DESIGN = {"columns": 7, "spacing": 1000, "occasions": 8, "detector": "count"}
DESIGN |= {"buffer": 2400, "mask_spacing": 300}
RESIGHT = {"premarked": {"marked": 0.5}, "known": {"marked": 0.5}}
RESIGHT |= {"marking": {"marking_occasions": [1, 2]}}
TELEMETRY = ("independent", "dependent", "concurrent")


def simulate(design):
    """The survey, and the keywords that fit it."""
    made = rc.simulate_survey(
        population={"density": TRUTH["D"]}, design=DESIGN, detection=DETECTION, seed=1
    )
    if design in TELEMETRY:
        flags = {"telemetry_type": design}
        return rc.simulate_telemetry(made, DETECTION, collars=10, fixes=12, seed=1, **flags), flags
    made = rc.simulate_sightings(made, identified=0.8, seed=1, **RESIGHT[design])
    flags = {"premarked": {"premarked": True}, "known": {"marked": made.truth["marked"]}}
    return made, flags.get(design, RESIGHT[design])


def write_for_secr(folder, made, flags):
    session = made.survey.sessions[0]
    names = np.array(session.animals)[session.animal]
    rows = [
        (1, *row) for row in zip(names, session.occasion + 1, session.detector + 1, strict=True)
    ]
    # secr takes a marked animal that was never seen as a record on occasion 0.
    rows += [(1, f"Z{i}", 0, 1) for i in range(flags.get("marked", 0) - session.n_animals)]
    tables = {
        "captures": pd.DataFrame(rows),
        "detectors": pd.DataFrame(session.detectors.xy, columns=["x", "y"]),
        "mask": pd.DataFrame(made.mask.xy, columns=["x", "y"]),
        "start": pd.DataFrame([TRUTH | ({} if session.fixes else {"pID": 0.8})]),
    }
    if fixes := session.fixes:
        columns = {"session": 1, "animal": np.array(fixes.animals)[fixes.animal], "occasion": 1}
        tables["fixes"] = pd.DataFrame(columns | dict(zip("xy", fixes.xy.T, strict=True)))
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    marking = np.isin(np.arange(session.n_occasions) + 1, flags.get("marking_occasions", []))
    matrices = {"effort": session.effort, "marking": marking}
    matrices |= {"unmarked": session.unmarked, "unidentified": session.unidentified}
    for name, matrix in matrices.items():
        if matrix is not None:
            np.savetxt(folder / f"{name}.csv", matrix, "%g", ",")


def run_secr(design, made, flags, options):
    """Seconds, then D, lambda0 and sigma; None past the time limit."""
    with tempfile.TemporaryDirectory() as folder:
        write_for_secr(Path(folder), made, flags)
        script = Path(__file__).with_suffix(".R")
        words = [script, folder, design, options.threads, made.survey.kind, made.mask.spacing]
        try:
            done = subprocess.run(
                ["Rscript", *map(str, words)], capture_output=True, text=True, timeout=options.limit
            )
        except subprocess.TimeoutExpired:
            return None
    if "RESULT" not in done.stdout:
        raise RuntimeError(done.stderr)
    return [float(word) for word in done.stdout.partition("RESULT")[2].split()]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"])
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--limit", type=float, help="Stop secr after so many seconds.")
    parser.add_argument("--no-secr", action="store_true")
    parser.add_argument("--small", action="store_true", help="25 detectors and a coarse mask.")
    options = parser.parse_args()
    os.environ["RECAPTURE_THREADS"] = str(options.threads)
    if options.small:
        DESIGN.update(columns=5, occasions=5, mask_spacing=600)
    for design in (*RESIGHT, *TELEMETRY):
        if not any(fnmatch.fnmatch(design, pattern) for pattern in options.patterns):
            continue
        made, flags = simulate(design)

        def fit(made=made, flags=flags):
            return rc.fit_spatial(made.survey, mask=made.mask, **flags)

        ours = [fit().estimate(name).estimate for name in TRUTH]
        seconds = min(timeit.repeat(fit, number=1, repeat=7))
        size = f"{made.survey.n_animals} animals, {len(made.mask)} cells"
        print(f"{design} ({size})\n  recapture {seconds:9.4f} s", *(f"{v:.6g}" for v in ours))
        if options.no_secr:
            continue
        if theirs := run_secr(design, made, flags, options):
            estimates = " ".join(f"{value:.6g}" for value in theirs[1:])
            print(f"  secr      {theirs[0]:9.4f} s {estimates}  {theirs[0] / seconds:,.0f} times")
        else:
            print(f"  secr did not finish in {options.limit:g} s")


if __name__ == "__main__":
    main()
