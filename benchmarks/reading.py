"""Time and peak memory of reading a million detection rows, each layout in a fresh process.

python benchmarks/reading.py [--rows N]
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

N_DETECTORS, N_DAYS = 1000, 100
MOST_SECONDS, MOST_MEGABYTES = 10, 1000

READER = """
import json, sys, time
start = time.perf_counter()
import recapture
survey = recapture.read_survey(sys.argv[1], sys.argv[2], detector="count")
seconds = time.perf_counter() - start
try:  # the peak of this program alone; getrusage would include its parent's
    status = open("/proc/self/status").read()
    peak = int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
except OSError:
    peak = float("nan")
print(json.dumps([survey.n_detections, seconds, time.process_time(), peak]))
"""


def layouts(rows: int) -> dict[str, tuple[pd.DataFrame, pd.DataFrame, dict]]:
    """One survey, with numbered occasions and as camera records with a time each."""
    rng = np.random.default_rng(1)
    names = np.array([f"T{k}" for k in range(N_DETECTORS)])
    x, y = 500.5 * np.array(np.divmod(np.arange(N_DETECTORS), 40))
    animal = rng.integers(rows // 20 + 1, size=rows)
    seconds = rng.integers(N_DAYS * 86_400, size=rows)
    records = pd.DataFrame(
        {
            "animal": [f"A{i}" for i in animal],
            "detector": rng.choice(names, rows),
            "sex": np.where(animal % 2, "F", "M"),
        }
    )
    places = pd.DataFrame({"detector": names, "x": x, "y": y})
    numbered = records.assign(session="north", occasion=seconds // 86_400 + 1)
    first = pd.Timestamp("2031-01-01")
    dated = records.assign(DateTimeOriginal=first + pd.to_timedelta(seconds, unit="s"))
    stations = places.assign(Setup_date=first, Retrieval_date=first + pd.Timedelta(days=N_DAYS - 1))
    european = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M:%S"}
    stations = stations.astype({"Setup_date": str, "Retrieval_date": str})
    return {
        "CSV, numbered occasions": (numbered, places, {}),
        "blank-separated text": (numbered, places, {"sep": " "}),
        "camtrapR, ISO times": (dated, stations, {}),
        "semicolons, day-first times": (dated, stations, european),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows, failed = parser.parse_args().rows, False
    print(f"{rows:,} rows, imports included. Target: {MOST_SECONDS} s, {MOST_MEGABYTES} MB.")
    print(f"{'layout':<30}{'wall s':>8}{'CPU s':>8}{'peak MB':>9}")
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, "captures.csv"), Path(folder, "detectors.csv")]
        for name, (*tables, style) in layouts(rows).items():
            for table, path in zip(tables, files, strict=True):
                table.to_csv(path, index=False, **style)
            output = subprocess.check_output([sys.executable, "-c", READER, *files])
            detections, wall, cpu, megabytes = json.loads(output)
            print(f"{name:<30}{wall:>8.1f}{cpu:>8.1f}{megabytes:>9.0f}", flush=True)
            failed |= detections != rows or wall > MOST_SECONDS or megabytes > MOST_MEGABYTES
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
