"""The command on a very large real survey: the plain fit, then with every check and the report.

    python benchmarks/large_survey.py FOLDER

FOLDER holds captures.csv, detectors.csv and mask.csv, such as the wolverines of nimbleSCR, with
17,266 detectors and 215,796 cells. Run it twice, so that nothing is compiled, on an idle machine.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def run(arguments):
    """Seconds on the clock, and peak megabytes."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "recapture", *arguments], stdout=sys.stderr)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("The command failed.")
    return time.perf_counter() - start, usage.ru_maxrss / 1e3


def main(folder):
    fit = ["fit", folder / "captures.csv", folder / "detectors.csv", "--detector", "proximity"]
    fit += ["--mask", folder / "mask.csv"]
    with tempfile.TemporaryDirectory() as scratch:
        plain = min(run([*fit, "--no-check"]) for _ in range(2))
        full = run([*fit, "--report", Path(scratch) / "report.html"])
    print("| Command | Seconds | Peak memory, MB |\n|---|--:|--:|")
    for name, (seconds, megabytes) in (("`--no-check`", plain), ("`--report`", full)):
        print(f"| {name} | {seconds:.1f} | {megabytes:.0f} |")
    print(f"\nEvery check and the report: {full[0] / plain[0]:.1f} times the plain fit.")


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
