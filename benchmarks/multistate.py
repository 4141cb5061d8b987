"""Time the models of states, growth and deaths beside a peer, and the multistate model at scale.

    python benchmarks/multistate.py [peers|scale]

openCR has Pradel's model. For the others the peer is plain NumPy: the forward algorithm, vectorised
over the distinct histories, under SciPy's BFGS, with a Hessian by differences. Times are CPU
seconds for one fit with standard errors and no tests of fit, on one thread.
"""

import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit
from threadpoolctl import threadpool_limits

import recapture as rc

OPENCR = """
if (!requireNamespace("openCR", quietly = TRUE)) quit(status = 9)
histories <- openCR::read.inp(commandArgs(TRUE)[1], skip = 2)
for (type in c("Pradel", "JSSAfCL")) {
  used <- system.time(fit <- openCR::openCR.fit(histories, type = type, ncores = 1))
  cat("\\n", used[[1]] + used[[2]], predict(fit)$phi$estimate[1])
}
"""


def timed(function, repeats=5):
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = function()
        seconds.append(time.process_time() - start)
    return min(seconds), result


def with_states(animals, occasions, count):
    values = {"phi": 0.8, "p": 0.5, "psi": 0.3 / (count - 1)}
    keywords = {"animals": animals, "occasions": occasions, "states": list("ABCDE"[:count])}
    return rc.simulate_histories("multistate", values=values, seed=1, **keywords)


def state_matrices(theta, count):
    """Transitions, and the chance of each observation in each state. The last state is dead."""
    odds = np.ones((count, count))
    odds[~np.eye(count, dtype=bool)] = np.exp(theta[2:])
    phi, p = expit(theta[:2])
    move = np.eye(count + 1)
    move[:-1] = np.column_stack([phi * odds / odds.sum(axis=1)[:, None], np.full(count, 1 - phi)])
    return move, np.vstack([[*[1 - p] * count, 1], p * np.eye(count + 1)[:-1]])


def death_matrices(phi, p, reporting, fidelity):
    """The states are here, just dead, away and long dead."""
    move = [[phi * fidelity, 1 - phi, phi * (1 - fidelity), 0], [0, 0, 0, 1]]
    move += [[0, 1 - phi, phi, 0], [0, 0, 0, 1]]
    return np.array(move), np.array(
        [[1 - p, 1 - reporting, 1, 1], [p, 0, 0, 0], [0, reporting, 0, 0]]
    )


def plain_fit(codes, matrices, size, deaths=False):
    """phi, and the covariance. `codes` are 0 or the state seen, from 1."""
    codes, counts = np.unique(codes, axis=0, return_counts=True)
    first = (codes > 0).argmax(axis=1)

    def deviance(theta):
        move, seen = matrices(theta)
        forward = np.zeros((len(codes), len(move)))
        for t in range(codes.shape[1]):
            if deaths and t == codes.shape[1] - 1:  # only the dead are looked for at the end
                seen[0, 0] = 1
            forward = forward @ move * seen[codes[:, t]]
            forward[first == t, codes[first == t, t] - 1] = 1
        return -counts @ np.log(forward.sum(axis=1)) / counts.sum()

    theta, steps = minimize(deviance, np.zeros(size), method="BFGS").x, 1e-4 * np.eye(size)
    at, along, hessian = (
        deviance(theta),
        [deviance(theta + h) for h in steps],
        np.zeros((size, size)),
    )
    for i, j in zip(*np.triu_indices(size), strict=True):
        change = deviance(theta + steps[i] + steps[j]) - along[i] - along[j] + at
        hessian[i, j] = hessian[j, i] = change * counts.sum() / 1e-8
    return expit(theta[0]), np.linalg.inv(hessian)


def opencr(histories):
    """CPU seconds and phi of the faster of its two forms of the model; None without openCR."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        script, data = Path(folder, "pradel.R"), Path(folder, "histories.inp")
        script.write_text(OPENCR)
        rc.write_inp(histories, data)
        done = subprocess.run(["Rscript", script, data], capture_output=True, text=True)
    if done.returncode not in (0, 9):
        raise SystemExit(f"openCR failed:\n{done.stderr}")
    numbers = np.array(done.stdout.split()[-4:], float).reshape(-1, 2)
    return None if done.returncode else min(map(tuple, numbers))


def compare(name, function, histories, peer):
    seconds, fit = timed(lambda: function(histories, gof=False))
    line = f"{name:<52}{1e3 * seconds:7.1f} ms, phi {fit.estimate('phi').estimate:.4f}"
    if peer:
        line += f"; peer {peer[0]:.3f} s, phi {peer[1]:.4f}: {peer[0] / seconds:,.0f} times"
    print(line, flush=True)


def peers():
    for animals, occasions, count in ((2000, 8, 3), (20_000, 20, 5)):
        data, size = with_states(animals, occasions, count), 2 + count * (count - 1)
        seconds, (phi, _) = timed(
            lambda: plain_fit(data.states, lambda theta: state_matrices(theta, count), size),  # noqa: B023
            repeats=1,
        )
        name = f"multistate, {animals:,} animals, {occasions} occasions, {count} states"
        compare(name, rc.fit_multistate, data, (seconds, phi))
    values = {"phi": 0.8, "p": 0.5, "f": 0.25}
    for animals in (5000, 20_000):
        data = rc.simulate_histories("pradel", values=values, animals=animals, occasions=20, seed=1)
        name = f"pradel, {animals:,} animals, 20 occasions; openCR"
        compare(name, rc.fit_pradel, data, opencr(data))
    values = {"phi": 0.8, "p": 0.5, "reporting": 0.3, "fidelity": 0.9}
    data = rc.simulate_histories("live-dead", values=values, animals=20_000, occasions=20, seed=1)
    codes = np.pad(data.live, ((0, 0), (0, 1))) + 2 * np.pad(data.dead, ((0, 0), (1, 0)))
    seconds, (phi, _) = timed(
        lambda: plain_fit(codes, lambda x: death_matrices(*expit(x)), 4, deaths=True), 1
    )
    compare("live-dead, 20,000 animals, 20 occasions", rc.fit_live_dead, data, (seconds, phi))


def scale():
    times = []
    for animals in (10_000, 100_000, 1_000_000):
        data = with_states(animals, 20, 5)
        fields = {"states": data.states, "state_names": data.state_names}
        seconds, _ = timed(lambda: rc.fit_multistate(rc.Histories(data.captures, **fields)), 2)  # noqa: B023
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        ratio = f", {seconds / times[-1]:.1f} times the last" if times else ""
        print(
            f"{animals:>9,} animals, with tests of fit: {seconds:.2f} s{ratio}; peak {peak:.0f} MB"
        )
        times.append(seconds)


if __name__ == "__main__":
    with threadpool_limits(1):
        for part in (scale, peers):
            if sys.argv[1:] in ([], [part.__name__]):
                part()
