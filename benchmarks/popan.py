"""Time POPAN on 84 occasions and 500 animals, beside R's openCR where it is installed.

    python benchmarks/popan.py

Both fit constant survival, capture and entry to the same histories, with standard errors, on one
thread. Times are CPU seconds for the fit alone, after loading.
"""

import shutil
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import recapture as rc
from recapture.io.histories.reader import write_inp

OCCASIONS, ANIMALS = 84, 500
OPENCR = """
if (!requireNamespace("openCR", quietly = TRUE)) quit(status = 9)
histories <- openCR::read.inp(commandArgs(TRUE)[1], skip = 2)
used <- system.time(fit <- openCR::openCR.fit(histories, type = "JSSAb", ncores = 1))
real <- predict(fit)
cat("\\n", used[[1]] + used[[2]], real$superN$estimate[1], real$phi$estimate[1], real$p$estimate[1])
"""


def simulate(rng):
    """The first `ANIMALS` caught of a superpopulation of which half is there from the start."""
    size = 2 * ANIMALS
    entry = rng.integers(1, OCCASIONS, size) * (rng.random(size) < 0.5)
    since = np.arange(OCCASIONS) - entry[:, None]
    present = (since >= 0) & (since < rng.geometric(0.01, (size, 1)))
    captures = present & (rng.random(present.shape) < 0.06)
    return captures[captures.any(axis=1)][:ANIMALS]


def timed(function, captures, **keywords):
    """Median CPU seconds, with the checking of the histories, and the fit."""
    seconds = []
    for _ in range(21):
        start = time.process_time()
        fit = function(rc.Histories(captures), **keywords)
        seconds.append(time.process_time() - start)
    return statistics.median(seconds[1:]), fit


def opencr(captures):
    """CPU seconds, N, phi and p; None without openCR."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        script, data = Path(folder, "popan.R"), Path(folder, "histories.inp")
        script.write_text(OPENCR)
        write_inp(rc.Histories(captures), data)
        done = subprocess.run(["Rscript", script, data], capture_output=True, text=True)
    if done.returncode not in (0, 9):
        raise SystemExit(f"openCR failed:\n{done.stderr}")
    return None if done.returncode else [float(x) for x in done.stdout.split()[-4:]]


def main():
    captures = simulate(np.random.default_rng(1))
    weeks = (([0] * 6 + [1]) * 12)[:-1]
    print(f"{len(captures)} animals, {captures.sum()} captures, {OCCASIONS} occasions")
    seconds, fit = timed(rc.fit_popan, captures)
    estimates = [fit.estimate(name).estimate for name in ("N", "phi", "p")]
    line = "{:<34}{:>10.1f} ms   N {:.1f}, phi {:.5f}, p {:.5f}".format
    print(line("POPAN", 1e3 * seconds, *estimates))
    others = {
        "POPAN, no goodness of fit": (rc.fit_popan, {}),
        "robust 12 x 7, no goodness of fit": (rc.fit_robust, {"intervals": weeks}),
        "the same with two classes": (rc.fit_robust, {"intervals": weeks, "model": "p ~ h2"}),
    }
    for name, (function, keywords) in others.items():
        print(f"{name:<34}{1e3 * timed(function, captures, gof=False, **keywords)[0]:>10.1f} ms")
    if peer := opencr(captures):
        print(line("openCR JSSAb", 1e3 * peer[0], *peer[1:]))
        print(f"openCR takes {peer[0] / seconds:,.0f} times as long")
    else:
        print("openCR is not installed, so there is no comparison")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
