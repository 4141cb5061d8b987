"""Wall time of the default `recapture design` run: 100 detectors, 500 replicates, plain model.

python benchmarks/design.py [WORKERS]
"""

import json
import subprocess
import sys
import time

SURVEY = "--count 100 --occasions 5 --density 5 --sigma 25 --g0 0.2"


def timed(*options):
    """Seconds for the whole command, from the start of Python, and what it printed."""
    command = [sys.executable, "-m", "recapture", "design", *SURVEY.split(), "--json", *options]
    start = time.perf_counter()
    output = subprocess.run(command, capture_output=True, check=True).stdout
    return time.perf_counter() - start, json.loads(output)


def main(workers):
    timed("--replicates", "10", "--workers", "1")  # compiles the kernels if they are not cached
    seconds, plan = timed("--replicates", "0")
    expected = plan["expected"][0]
    print(f"recapture design {SURVEY}")
    print(f"{expected['animals']:.0f} animals, {expected['recaptures']:.0f} recaptures expected")
    print(f"without simulation: {seconds:.1f} s")
    runs = [timed("--workers", workers) for _ in range(3)]
    times, plan = sorted(seconds for seconds, _ in runs), runs[0][1]
    print(
        f"{plan['replicates']} replicates on {workers} workers: median {times[1]:.1f} s "
        f"({times[0]:.1f} to {times[2]:.1f}), {plan['simulated'][0]['failed']:.1%} failed"
    )


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "2")
