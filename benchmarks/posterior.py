"""Effective draws of N a second, beside JAGS on the same model, data and priors.

    python benchmarks/posterior.py REFERENCE_FOLDER [--iterations 400]

Both are timed in CPU seconds on one thread. JAGS is charged for its sampling alone, not for
compiling or adapting; recapture is charged for a whole warm fit. JAGS needs R with rjags.
"""

import argparse
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import recapture as rc
from recapture.bayes.convergence import effective_size

AUGMENT, SIGMA_MAX = 120, 1000

MODEL = """model {
  psi ~ dunif(0, 1)
  g0 ~ dunif(0, 1)
  sigma ~ dunif(0, sigma_max)
  for (i in 1:M) {
    z[i] ~ dbern(psi)
    for (a in 1:2) { s[i, a] ~ dunif(low[a], high[a]) }
    for (j in 1:K) {
      d2[i, j] <- (s[i, 1] - xy[j, 1])^2 + (s[i, 2] - xy[j, 2])^2
      y[i, j] ~ dbern(z[i] * g0 * exp(-d2[i, j] / (2 * sigma^2)))
    }
  }
  N <- sum(z)
}"""

RUN = """
if (!suppressMessages(require(rjags, quietly = TRUE))) quit(status = 9)
given <- as.numeric(commandArgs(TRUE))
table <- function(name) unname(as.matrix(read.table(name)))
y <- table("y"); xy <- table("xy"); box <- table("box")
seen <- rowSums(y) > 0
set.seed(1)
s <- sapply(1:2, function(a) runif(nrow(y), box[1, a], box[2, a]))
s[seen, ] <- (y %*% xy / rowSums(y))[seen, ]
data <- list(y = y, xy = xy, M = nrow(y), K = ncol(y), low = box[1, ], high = box[2, ],
             sigma_max = given[2])
start <- list(z = as.numeric(seen), s = s, g0 = 0.5, sigma = 100, psi = 0.3,
              .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
model <- jags.model("model", data, start, n.adapt = 100, quiet = TRUE)
spent <- system.time(draws <- coda.samples(model, "N", given[1], progress.bar = "none"))
cat(sum(spent[1:2]), as.matrix(draws))
"""


def run_jags(survey, mask, iterations):
    """CPU seconds and draws of N, or None if JAGS is not installed."""
    if not shutil.which("Rscript"):
        return None
    session = survey.sessions[0]
    y = np.zeros((AUGMENT, len(session.detectors)))
    y[session.animal, session.detector] = 1
    box = [mask.xy.min(axis=0) - mask.spacing / 2, mask.xy.max(axis=0) + mask.spacing / 2]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, table in {"y": y, "xy": session.detectors.xy, "box": box}.items():
            np.savetxt(folder / file, table)
        (folder / "model").write_text(MODEL, encoding="utf-8")
        (folder / "run.R").write_text(RUN, encoding="utf-8")
        command = ["Rscript", "run.R", str(iterations), str(SIGMA_MAX)]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode == 9:
        return None
    if done.returncode:
        raise SystemExit(f"JAGS failed:\n{done.stderr}")
    seconds, *draws = map(float, done.stdout.splitlines()[-1].split())  # after any notes
    return seconds, np.array([draws])


def run_ours(survey, mask, method, repeats):
    times = []
    for _ in range(repeats):
        began = time.process_time()
        fit = rc.fit_posterior(
            survey, mask=mask, augment=AUGMENT, sigma_max=SIGMA_MAX, method=method
        )
        times.append(time.process_time() - began)
    return float(np.median(times)), fit.draws["N"].to_numpy().reshape(fit.settings["chains"], -1)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("reference", type=Path, help="folder of the public data")
    parser.add_argument("--iterations", type=int, default=400, help="of JAGS; 0 skips it")
    parser.add_argument("--no-nuts", action="store_true", help="skip the slowest of our methods")
    options = parser.parse_args()
    case = options.reference / "sim-bayes"
    survey = rc.read_survey(case / "captures.csv", case / "detectors.csv", detector="proximity")
    mask = rc.read_mask(case / "mask.csv")
    with threadpool_limits(1):
        runs = {
            "quadrature": run_ours(survey, mask, "quadrature", 11),
            "independence": run_ours(survey, mask, "independence", 5),
        }
        if not options.no_nuts:
            runs["nuts"] = run_ours(survey, mask, "nuts", 1)
    if jags := options.iterations and run_jags(survey, mask, options.iterations):
        runs["JAGS"] = jags
    else:
        print("JAGS was not run, so there is nothing to compare with.")
    rates = {name: effective_size(draws) / seconds for name, (seconds, draws) in runs.items()}
    print(f"{'':14}{'CPU s':>8}{'draws':>7}{'mean N':>8}{'SD':>6}{'effective/s':>13}{'x JAGS':>9}")
    for name, (seconds, draws) in runs.items():
        ratio = f"{rates[name] / rates['JAGS']:9,.0f}" if jags else ""
        figures = f"{seconds:8.3f}{draws.size:7}{draws.mean():8.2f}{draws.std():6.2f}"
        print(f"{name:14}{figures}{rates[name]:13,.1f}{ratio}")


if __name__ == "__main__":
    main()
