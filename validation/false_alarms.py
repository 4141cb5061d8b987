"""How often reading and fitting warn of, or refuse, a sound survey.

Each survey is simulated, written as a field worker's two CSV files, read back and fitted with the
defaults. Warnings that only say how little a small survey holds are counted apart.

    python validation/false_alarms.py [SURVEYS] [FIRST SEED]
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import recapture as rc
from recapture.simulate import Detection, Population, Site, observe

# Metres between detectors, and their type.
SPECIES = {
    "vole": (5, "multi"),
    "mouse": (15, "multi"),
    "lizard": (10, "proximity"),
    "bird": (40, "multi"),
    "stoat": (250, "proximity"),
    "cat": (1200, "count"),
    "leopard": (2500, "proximity"),
    "bear": (10_000, "proximity"),
}
LAYOUTS = ("grid", "jittered", "random", "clusters", "lines", "pairs")
TOO_LITTLE = ("spatial recaptures", "estimability")  # true of the survey, and no slip is claimed


def layout(name, rng):
    """In units of the spacing."""
    columns, rows = rng.integers(4, 12, 2)
    grid = np.indices((columns, rows)).reshape(2, -1).T.astype(float)
    if name == "grid":
        return grid
    if name == "jittered":
        return grid + rng.uniform(-0.35, 0.35, grid.shape)
    if name == "random":
        return rng.uniform(0, (columns, rows), grid.shape)
    if name == "pairs":
        return np.vstack([grid[:40], grid[:40] + np.array([0.02, 0])])
    if name == "lines":
        return np.indices((3 * columns, rng.integers(2, 4))).reshape(2, -1).T * [0.7, 4]
    side, count = rng.integers(2, 5), rng.integers(3, 10)
    cluster = np.indices((side, side)).reshape(2, -1).T
    corners = rng.permutation(np.indices((4, 4)).reshape(2, -1).T)[:count] * rng.uniform(7, 15)
    return (corners[:, None] + cluster).reshape(-1, 2)


def sound_survey(seed):
    """The tables of captures and detectors, the type of detector, and a description."""
    rng = np.random.default_rng(seed)
    species, shape = rng.choice(list(SPECIES)), rng.choice(LAYOUTS)
    spacing, kind = SPECIES[species]
    origin = rng.choice([0, 1]) * np.array([412_000, 5_531_000])
    xy = (origin + spacing * layout(shape, rng)).round(2)
    occasions, sigma = int(rng.integers(4, 21)), spacing * rng.uniform(0.5, 1.3)
    effort = (rng.random((len(xy), occasions)) > rng.choice([0, 0.15])).astype(int)
    names = [f"T{k + 1}" for k in range(len(xy))]
    site = Site(rc.Detectors(kind, xy, names, effort), occasions, None)
    g0 = min(rng.uniform(1.2, 4) / (2 * np.pi * (sigma / spacing) ** 2 * occasions), 0.6)
    low, high = xy.min(axis=0) - 5 * sigma, xy.max(axis=0) + 5 * sigma

    def session(density):
        centres = rng.uniform(low, high, (rng.poisson(density * np.prod(high - low)), 2))
        return observe(Population(centres), site, Detection(g0=g0, sigma=sigma), rng).survey

    trial = 2 / spacing**2
    wanted = np.exp(rng.uniform(np.log(15), np.log(150)))
    density = trial * wanted / max(session(trial).n_animals, 1)
    sessions = [session(density).sessions[0] for _ in range(rng.choice([1, 1, 1, 2, 3]))]
    captures = pd.DataFrame(
        (2021 + j, f"A{j}{i:03d}", s + 1, names[k])
        for j, each in enumerate(sessions)
        for i, s, k in zip(each.animal, each.occasion, each.detector, strict=True)
    ).set_axis(["session", "animal", "occasion", "detector"], axis=1)
    detectors = pd.DataFrame({"detector": names, "x": xy[:, 0], "y": xy[:, 1]})
    if not effort.all():
        detectors[[f"effort_{s + 1}" for s in range(occasions)]] = effort
    return captures.sort_values(["session", "occasion"]), detectors, kind, f"{species}, {shape}"


def main(count=500, first=0):
    topics, tried, alarmed, small, sizes = Counter(), Counter(), Counter(), 0, []
    for seed in range(first, first + count):
        captures, detectors, kind, name = sound_survey(seed)
        with tempfile.TemporaryDirectory() as folder:
            files = Path(folder, "captures.csv"), Path(folder, "detectors.csv")
            for table, path in zip((captures, detectors), files, strict=True):
                table.to_csv(path, index=False)
            try:
                fit = rc.fit_spatial(rc.read_survey(*files, detector=kind))
                found = [(each.topic, each.evidence) for each in fit.findings if each.is_flagged]
                sizes.append((fit.n_animals, fit.n_detections, len(detectors)))
            except (rc.InputError, rc.FitError) as error:
                found = [(TOO_LITTLE[0] if "recaptures" in str(error) else "refused", str(error))]
        alarms = [each for each in found if each[0] not in TOO_LITTLE]
        small += len(alarms) < len(found)
        tried.update(name.split(", "))
        alarmed.update(name.split(", ") * bool(alarms))
        for topic, evidence in alarms:
            topics[topic] += 1
            print(f"seed {seed} ({name}; {len(captures)} records): {topic}: {evidence}", flush=True)
    total = sum(alarmed[name] for name in LAYOUTS)
    print(f"\nAlarms on {total} of {count} surveys ({total / count:.1%}): {dict(topics)}")
    print(", ".join(f"{name} {alarmed[name]}/{tried[name]}" for name in (*SPECIES, *LAYOUTS)))
    print(f"Told of few recaptures: {small}")
    for name, each in zip(("animals", "detections", "detectors"), np.transpose(sizes), strict=True):
        print(f"{name}: {each.min()} to {each.max()}, median {np.median(each):g}")
    return total <= 0.02 * count


if __name__ == "__main__":
    sys.exit(0 if main(*map(int, sys.argv[1:])) else 1)
