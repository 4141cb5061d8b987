"""Wall time and peak memory of whole commands, first run included.

    python benchmarks/command.py REFERENCE_FOLDER

Needs `os.wait4`, so not Windows. Run it on an idle machine.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def measure(arguments, cache):
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "recapture", *map(str, arguments)],
        env=os.environ | {"NUMBA_CACHE_DIR": cache},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"recapture {arguments} failed")
    return time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main(reference):
    def fit(name, *flags, detector="proximity", mask=True):
        files = [reference / name / f"{part}.csv" for part in ("captures", "detectors", "mask")]
        return ["fit", *files[:2], "--detector", detector, *(["--mask", files[2]] * mask), *flags]

    mixture = ["--model", "lambda0 ~ h2", "--model", "sigma ~ h2"]
    jobs = [
        ("stoat, first run (compiles)", fit("stoat"), 1),
        ("stoat", fit("stoat"), 5),
        ("stoat, mask chosen and checked", fit("stoat", mask=False), 3),
        ("stoat, `analyse`, first run", ["analyse", *fit("stoat", mask=False)[1:]], 1),
        ("stoat, `analyse`", ["analyse", *fit("stoat", mask=False)[1:]], 3),
        ("sim-large", fit("sim-large", "--detection", "hazard-halfnormal"), 3),
        ("skink-speckled mixture", fit("skink-speckled", *mixture, detector="multi"), 3),
        ("`--help`", ["--help"], 5),
    ]
    print("| Command | Seconds | Peak MB |\n|---|--:|--:|")
    with tempfile.TemporaryDirectory() as cache:
        for name, arguments, repeats in jobs:
            seconds, megabytes = min(measure(arguments, cache) for _ in range(repeats))
            print(f"| {name} | {seconds:.2f} | {megabytes:.0f} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
