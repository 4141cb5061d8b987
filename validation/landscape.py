"""Bias and coverage of density when distance is not straight, beside the plain model's.

    python validation/landscape.py [SURVEYS] [SCENARIO ...]

Both models are fitted to the same surveys, on the same mask. A failed fit counts as a miss.
"""

import sys

import numpy as np

import recapture as rc
from recapture.simulate import Design
from recapture.simulate.layouts import grid

CELLS = grid(36, 36, 50.0)
CAMERAS = grid(7, 7, 150.0) + 400
DETECTION = {"lambda0": 0.25, "sigma": 120}


def fjords():
    """Two inlets, each a cell wide, cut between the rows of cameras from opposite sides."""
    x, y = CELLS.T
    water = ((y == 600) & (x < 1200)) | ((y == 1050) & (x > 500))
    design = {"detectors": rc.Detectors("proximity", CAMERAS), "mask": rc.Mask(CELLS[~water], 50.0)}
    return 0.45, design, {"distance": "habitat"}, {"distance": "habitat"}


def valleys():
    """Resistance varies ninefold between ridges and valleys, and most cameras are in valleys."""
    x, y = CELLS.T
    height = np.cos((y - 175 + 60 * np.sin(x / 200)) * 2 * np.pi / 450)
    cameras = np.array([(x, y) for x in range(400, 1400, 100) for y in (400, 500, 850, 1200, 1300)])
    design = {
        "detectors": rc.Detectors("proximity", cameras),
        "mask": rc.Mask(CELLS, 50.0, {"height": height}),
    }
    return 0.55, design, {"resistance": {"height": 1.1}}, {"model": "resistance ~ height"}


def river():
    """A winding channel with a camera every 150 m. The table holds distances along it."""
    bend = [(0, 1)] * 12 + [(1, 0)] * 2 + [(0, -1)] * 12 + [(1, 0)] * 2
    channel = np.cumsum(bend * 7, axis=0) * 50.0
    sites = np.arange(8, len(channel) - 8, 3)
    table = 50.0 * np.abs(np.arange(len(channel))[:, None] - sites)
    design = {"detectors": rc.Detectors("proximity", channel[sites]), "distances": table}
    return 1.6, design | {"mask": rc.Mask(channel, 50.0)}, {}, {"distance": "table"}


SCENARIOS = {"habitat": fjords, "resistance": valleys, "table": river}


def limits(simulation, settings):
    """Density with its interval, and the same for any factor of resistance."""
    try:
        fit = rc.fit_spatial(
            simulation.survey, mask=simulation.mask, detection="hazard-halfnormal", **settings
        )
    except (rc.FitError, rc.InputError):
        return np.full((2, 3), np.nan)
    rows = [row for row in fit.rows if row.parameter in ("D", "resistance")]
    return np.array([(row.estimate, row.lower, row.upper) for row in (rows[0], rows[-1])], float)


def scores(found, truth):
    estimate, lower, upper = found.T
    covered = np.mean((lower <= truth) & (truth <= upper))
    return f"{np.nanmedian(estimate) / truth - 1:+.1%} | {covered:.3f} | {np.isnan(lower).sum()}"


def main():
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    print("| Distance | Animals | Model | Median bias | Coverage | Failed |")
    print("|---|--:|---|--:|--:|--:|")
    for name in sys.argv[2:] or SCENARIOS:
        density, design, truth, settings = SCENARIOS[name]()
        parts = {
            "population": {"density": density},
            "design": Design(**design, occasions=6),
            "detection": DETECTION | truth,
        }
        surveys = [rc.simulate_survey(**parts, seed=seed) for seed in range(count)]
        own, plain = (np.array([limits(each, s) for each in surveys]) for s in (settings, {}))
        start = f"| {name} | {np.mean([each.survey.n_animals for each in surveys]):.0f} |"
        print(start, f"D, with these distances | {scores(own[:, 0], density)} |")
        print(start, f"D, with straight lines | {scores(plain[:, 0], density)} |", flush=True)
        for slope in truth.get("resistance", {}).values():
            print(start, f"resistance | {scores(own[:, 1], np.exp(slope))} |", flush=True)


if __name__ == "__main__":
    main()
