"""A fit with estimated resistance: beside secr, and how its time and memory grow with area.

    python benchmarks/landscape.py peer [--limit SECONDS]
    python benchmarks/landscape.py scale

secr gets least-cost paths from igraph, by the same rules. Run it on an idle machine.
"""

import argparse
import resource
import subprocess
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np

import recapture as rc
from recapture.simulate.layouts import grid

SIGMA = 130.0
MODEL = {"detection": "hazard-halfnormal", "model": "resistance ~ cover"}


def simulate(columns, rows, gap, spacing, margin=500, blocks=(1, 1)):
    """Blocks of detectors `gap` apart, each with a `margin` of rolling cover."""
    xy = grid(columns, rows, gap)
    shape = np.rint((np.ptp(xy, axis=0) + 2 * np.array(margin)) / spacing).astype(int) + 1
    xy = (grid(*blocks, spacing)[:, None] * shape + xy).reshape(-1, 2)
    cells = grid(*shape * blocks, spacing) - margin
    cover = 0.5 * np.sin(cells[:, 0] / 170) * np.cos(cells[:, 1] / 230)
    mask = rc.Mask(cells, spacing, {"cover": cover})
    survey = rc.simulate_survey(
        population={"density": 0.4},
        design={"detectors": rc.Detectors("proximity", xy), "mask": mask, "occasions": 6},
        detection={"lambda0": 0.25, "sigma": SIGMA, "resistance": {"cover": 1.5}},
        seed=1,
    ).survey
    return survey, mask


def timed(survey, mask, repeat):
    fits = []
    times = timeit.repeat(
        lambda: fits.append(rc.fit_spatial(survey, mask=mask, **MODEL)), number=1, repeat=repeat
    )
    return fits[0], min(times)


def peer(limit):
    survey, mask = simulate(8, 8, 150.0, 50.0)
    fit, ours = timed(survey, mask, 5)
    print(f"{len(mask):,} cells, 64 detectors, {survey.n_animals} animals")
    print(f"recapture: {ours * 1e3:.0f} ms;", *(f"{c.name} {c.beta:.4f}" for c in fit.coefficients))
    session = survey.sessions[0]
    tables = {
        "captures": np.column_stack([session.animal, session.occasion, session.detector]) + 1,
        "detectors": session.detectors.xy,
        "mask": np.column_stack([mask.xy, mask.covariates["cover"]]),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            np.savetxt(Path(folder) / name, table)
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), folder, "50", "6"]
        start = time.perf_counter()
        try:
            output = subprocess.check_output(command, text=True, timeout=limit)
        except subprocess.TimeoutExpired:
            print(f"secr was stopped after {time.perf_counter() - start:.0f} s, start-up included.")
            return
    seconds, *coefficients = output.splitlines()[-1].split()
    print(f"secr: {float(seconds):.1f} s;", *coefficients)
    print(f"Ratio: {float(seconds) / ours:.0f}")


def scale():
    """Ten blocks have ten times the area, cells, detectors and animals of one."""
    print("| Detectors | Cells | Animals | Seconds | Peak memory of the process, MB |")
    print("|--:|--:|--:|--:|--:|")
    timed(*simulate(4, 4, 150.0, 50.0), 1)
    times = []
    for blocks, repeat in (((1, 1), 5), ((2, 5), 2)):
        survey, mask = simulate(4, 5, 300.0, 25.0, (787.5, 637.5), blocks)
        times.append(timed(survey, mask, repeat)[1])
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        sizes = f"{len(survey.sessions[0].detectors)} | {len(mask):,} | {survey.n_animals}"
        print(f"| {sizes} | {times[-1]:.2f} | {megabytes:.0f} |", flush=True)
    print(f"\nTen times the survey takes {times[1] / times[0]:.1f} times as long.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["peer", "scale"])
    parser.add_argument("--limit", type=float, help="stop secr after so many seconds")
    options = parser.parse_args()
    peer(options.limit) if options.part == "peer" else scale()
