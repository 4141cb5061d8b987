"""Open-population fits: beside openCR on the same data, mask and threads, and at scale.

    python benchmarks/open_population.py peer --reference DIR [--limit SECONDS] [CASE ...]
    python benchmarks/open_population.py scale [AREA ...]

Each time is a whole warm fit with standard errors, without reading files. Use an idle machine.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import time
import timeit
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import recapture as rc
from recapture.simulate.open_population import OpenPopulation

HERE = Path(__file__).parent
HALFNORMAL = {"detection": "hazard-halfnormal"}
VOLES = {
    "detection": "hazard-exponential",
    "intervals": [0.7667, 0.7667, 0.7],
    "recruitment": "lambda",
    "conditional": True,
}
# Name: the survey's folder, that of its mask, the detector, our keywords, and openCR's.
CASES = {
    "ovenbirds": ("ovenbird", "open-ovenbird", "multi", HALFNORMAL, {}),
    "ovenbirds-fine": ("ovenbird", "ovenbird", "multi", HALFNORMAL, {}),
    "ovenbirds-moving": (
        *("ovenbird", "open-ovenbird", "multi"),
        *(HALFNORMAL | {"movement": "normal"}, {"radius": 14}),
    ),
    "cameras": ("open-cameras", "open-cameras", "proximity", HALFNORMAL, {}),
    "voles": (
        "open-voles",
        "open-voles",
        "multi",
        VOLES,
        {"type": "JSSAsecrlCL", "detectfn": "HEX"},
    ),
}


def time_opencr(case, threads, limit):
    """Seconds and phi, or None if it was still running after `limit` seconds."""
    command = ["Rscript", str(HERE / "time_opencr.R"), json.dumps(case), str(threads)]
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
        raise RuntimeError("openCR failed")
    return [float(figure) for figure in output.split()[-2:]]


def beside_peer(name, options):
    folder, mask_folder, detector, keywords, theirs = CASES[name]
    files = {
        key: str(options.reference / folder / f"{key}.csv") for key in ("captures", "detectors")
    }
    files["mask"] = str(options.reference / mask_folder / "mask.csv")
    survey = rc.read_survey(files["captures"], files["detectors"], detector=detector)
    mask = rc.read_mask(files["mask"])
    phi = rc.fit_open(survey, mask=mask, **keywords).estimate("phi").estimate
    ours = min(
        timeit.repeat(lambda: rc.fit_open(survey, mask=mask, **keywords), number=1, repeat=20)
    )
    peer = " | | "
    if not options.no_peer and shutil.which("Rscript"):
        case = {"type": "JSSAsecrf", "detectfn": "HHN", "intervals": keywords.get("intervals")}
        case |= files | theirs | {"detector": detector, "spacing": mask.spacing}
        if found := time_opencr(case, options.threads, options.limit):
            peer = f"{found[0]:.3g} | {found[1]:.4f} | {found[0] / ours:.0f}"
        else:
            peer = f"over {options.limit:.3g} | | over {options.limit / ours:.0f}"
    print(f"| {name} | {len(mask)} | {ours * 1e3:.1f} | {phi:.4f} | {peer} |", flush=True)


def large_survey(area):
    """Ten sessions. At an `area` of 1: about 1,000 animals detected, and 20,000 cells."""
    side = round(142 * area**0.5)
    columns = round((side * 25 - 600) / 100)
    return rc.simulate_survey(
        population=OpenPopulation(
            density=0.35, sessions=10, phi=0.75, f=0.25, movement="normal", move=50
        ),
        design={
            "columns": columns,
            "spacing": 100,
            "occasions": 5,
            "buffer": (side * 25 - (columns - 1) * 100) / 2,
            "mask_spacing": 25,
        },
        detection={"lambda0": 0.2, "sigma": 50},
        seed=1,
    )


def at_scale(area):
    """In a process of its own, whose peak memory is then that of this fit."""
    small, simulation = large_survey(0.1), large_survey(area)
    rc.fit_open(small.survey, mask=small.mask, movement="normal", **HALFNORMAL)
    start = time.perf_counter()
    fit = rc.fit_open(simulation.survey, mask=simulation.mask, movement="normal", **HALFNORMAL)
    seconds = time.perf_counter() - start
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return fit.n_animals, len(simulation.mask), seconds, megabytes


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=("peer", "scale"))
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--reference", type=Path, help="folder of the public data")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--limit", type=float, help="stop openCR after so many seconds")
    parser.add_argument("--no-peer", action="store_true")
    options = parser.parse_intermixed_args()
    os.environ["RECAPTURE_THREADS"] = str(options.threads)
    if options.what == "peer":
        if not options.reference:
            parser.error("peer needs --reference")
        print("| Case | Cells | recapture, ms | phi | openCR, s | phi | Ratio |")
        print("|---|--:|--:|--:|--:|--:|--:|")
        for name in options.cases or CASES:
            beside_peer(name, options)
        return
    print("| Area | Animals | Cells | Seconds | Peak MB |\n|--:|--:|--:|--:|--:|")
    for area in map(float, options.cases or (1, 10)):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            animals, cells, seconds, megabytes = pool.submit(at_scale, area).result()
        print(
            f"| {area:g} | {animals:,} | {cells:,} | {seconds:.1f} | {megabytes:.0f} |", flush=True
        )


if __name__ == "__main__":
    main()
