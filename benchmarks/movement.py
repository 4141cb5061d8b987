"""The movement kernel beside the same rule in vectorised NumPy and SciPy.

    python benchmarks/movement.py [--steps 120]

Each society has 3,000 animals. Both forms start from the positions after the burn-in, and are
timed in CPU seconds. Then a whole simulation of 7,200 steps runs in a process of its own.
"""

import argparse
import subprocess
import sys
import time
from itertools import islice
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

import recapture as rc
from recapture.simulate.movement import FissionFusion
from recapture.simulate.movement.walk import Walk

SOCIETIES = ("individuals", "groups", "clans")


def association_matrix(settings, herd, rng):
    kinship = (herd.clan == herd.clan[:, None]).astype(np.int8) + (
        herd.group == herd.group[:, None]
    )
    upper = np.triu(rng.uniform(*settings.association_limits.T[:, kinship]), 1)
    return upper + upper.T


def numpy_step(xy, bonds, centre, half, settings, rng):
    """No loop over animals, and no table of all distances."""
    n = len(xy)
    pairs = KDTree(xy).query_pairs(settings.sensing, output_type="ndarray")
    focal, other = np.concatenate([pairs, pairs[:, ::-1]]).T
    other = other[np.argsort(focal.astype(np.uint16), kind="stable")]  # a radix sort
    counts = np.bincount(focal, minlength=n)
    weight = bonds[np.repeat(np.arange(n), counts), other]
    running, ends = np.append(0, np.cumsum(weight)), np.cumsum(counts)
    point = rng.uniform(running[ends - counts], running[ends])
    pick = np.minimum(np.searchsorted(running, point, side="right") - 1, len(other) - 1)
    follows = (counts > 0) & (rng.random(n) < weight[pick])
    angle = rng.uniform(0, 2 * np.pi, n)
    aim = np.column_stack([np.cos(angle), np.sin(angle)])
    aim[follows] = xy[other[pick[follows]]] - xy[follows]
    outside = (np.abs(xy + unit(aim) * settings.stride - centre) > half).any(axis=1)
    aim[outside] = centre[outside] - xy[outside]
    return xy + unit(aim) * settings.stride


def unit(aim):
    return aim / np.hypot(*aim.T)[:, None]


def spacing(xy):
    """Median distance to the nearest animal: it shows that both forms give the same society."""
    return np.median(KDTree(xy).query(xy, 2)[0][:, 1])


def compare(social, steps):
    settings, rng = FissionFusion(social=social, density=1.2), np.random.default_rng(1)
    herd = settings.draw_herd(rng)
    walk = Walk(settings, herd, rng)
    *_, track = islice(walk, settings.burn_in)
    xy, bonds = track[-1].T.copy(), association_matrix(settings, herd, rng)
    centre, half = herd.centre[herd.clan], herd.extent[herd.clan] / 2
    start = time.process_time()
    for _ in range(steps):
        xy = numpy_step(xy, bonds, centre, half, settings, rng)
    plain = (time.process_time() - start) / steps
    start = time.process_time()
    *_, track = islice(walk, steps)
    ours = (time.process_time() - start) / (steps * settings.steps_per_day)
    print(
        f"{social:12} {len(herd)} animals: {ours * 1e6:.0f} us a step, NumPy {plain * 1e6:.0f} us, "
        f"{plain / ours:.0f}x; nearest animal {spacing(track[-1].T):.0f} m and {spacing(xy):.0f} m"
    )


def whole(social):
    start = time.perf_counter()
    population = FissionFusion(social=social, density=1.2, trap_density=1.5)
    rc.simulate_survey(population=population, seed=1)
    seconds = time.perf_counter() - start
    print(
        f"{social:12} 7,200 steps, traps and surveys, from a new process: {seconds:.2f} s, {peak()}"
    )


def peak():
    """From /proc, since on Linux `ru_maxrss` starts at the parent's size."""
    status = Path("/proc/self/status")
    if not status.exists():
        return "peak memory not measured on this system"
    (line,) = (line for line in status.read_text().splitlines() if line.startswith("VmHWM"))
    return f"peak memory {int(line.split()[1]) * 1024 / 1e6:.0f} MB"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=120, help="of the NumPy form")
    parser.add_argument("--whole", choices=SOCIETIES, help="only the whole simulation of this one")
    arguments = parser.parse_args()
    if arguments.whole:
        whole(arguments.whole)
        return
    rc.simulate_survey(population=FissionFusion(days=290), seed=1)  # compiles, the first time
    for social in SOCIETIES:
        compare(social, arguments.steps)
    for social in SOCIETIES:
        sys.stdout.flush()
        subprocess.run([sys.executable, __file__, "--whole", social], check=True)


if __name__ == "__main__":
    main()
