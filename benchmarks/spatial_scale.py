"""How a spatial fit grows with the survey, what threads gain, and how busy the main kernel is.

    python benchmarks/spatial_scale.py

The base survey has 625 detectors and about 6,500 cells. The large one has ten times the detectors,
area and animals. Run it on an idle machine.
"""

import os
import timeit
import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

import recapture as rc
from recapture.spatial.detection import CURVE_FALL
from recapture.spatial.tiles import tiles_of

SIGMA = 1500.0


def simulate(columns, rows):
    """Detectors off the nodes of a grid, so that none share a row of the separable sum."""
    rng = np.random.default_rng(1)
    xy = np.indices((columns, rows)).reshape(2, -1).T * 2200.0 + rng.uniform(
        -700, 700, (columns * rows, 2)
    )
    detectors = rc.Detectors("proximity", xy)
    # The buffer is a smaller part of a larger survey, so the spacing is set by the cells wanted.
    area = rc.make_mask(detectors, buffer=4 * SIGMA).area * 1e4
    mask = rc.make_mask(detectors, buffer=4 * SIGMA, spacing=np.sqrt(area / (10.5 * len(xy))))
    survey = rc.simulate_survey(
        population={"density": 0.0015},
        design={"detectors": detectors, "mask": mask, "occasions": 4},
        detection={"function": "hazard-halfnormal", "lambda0": 0.08, "sigma": SIGMA},
        seed=1,
    ).survey
    return survey, mask


def best(job, repeat=7):
    job()
    return min(timeit.repeat(job, number=1, repeat=repeat))


def fitter(survey, mask, threads):
    def fit():
        os.environ["RECAPTURE_THREADS"] = str(threads)
        return rc.fit_spatial(survey, mask=mask, detection="hazard-halfnormal")

    return fit


def kernel_rate(survey, mask):
    """Useful GFLOP/s of the hazard sum: a multiply and an add for each of its three products."""
    session = survey.sessions[0]
    nobody = rc.Survey((rc.Session(session.detectors, session.n_occasions, [], [], []),))
    fit = fitter(survey, mask, 1)()
    likelihood = type(fit.likelihood)(nobody, fit.masks, fit.likelihood.spec)
    (integrator,) = likelihood.integrals._integrators
    theta = fit.optimum.theta
    links = likelihood.model.jacobian @ theta
    half = 3.5 * mask.spacing
    middles = tiles_of(mask).corners + mask.origin + half
    reach = fit.estimate("sigma").estimate * np.sqrt(2 * CURVE_FALL)
    pairs = sum(
        (np.hypot(*np.maximum(np.abs(session.detectors.xy - middle) - half, 0).T) <= reach).sum()
        for middle in middles
    )
    return pairs * 64 * 6 / best(lambda: integrator(theta, links), 30) / 1e9


def machine_rate():
    matrix = np.ones((1500, 1500))
    with threadpool_limits(1):
        return 2 * 1500**3 / best(lambda: matrix @ matrix, 3) / 1e9


def main():
    surveys = [simulate(25, 25), simulate(50, 125)]
    print("| Detectors | Cells | Animals | 1 thread, ms | 2 threads, ms | Allocated, MB |")
    print("|--:|--:|--:|--:|--:|--:|")
    times = []
    for survey, mask in surveys:
        times.append([best(fitter(survey, mask, threads)) for threads in (1, 2)])
        tracemalloc.start()
        fitter(survey, mask, 2)()
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        sizes = (len(survey.sessions[0].detectors), len(mask), survey.n_animals)
        cells = (
            *(f"{size:,}" for size in sizes),
            *(f"{t * 1e3:.1f}" for t in times[-1]),
            f"{peak:.0f}",
        )
        print("|", " | ".join(cells), "|")
    small, large = times
    one, two = np.divide(large, small)
    print(f"\nTen times the survey: {one:.1f}x the time on one thread, {two:.1f}x on two.")
    print(f"Two threads on the large fit: {large[0] / large[1]:.2f}x.")
    ours, limit = kernel_rate(*surveys[1]), machine_rate()
    print(f"Hazard sum: {ours:.1f} GFLOP/s on one core; a large matrix product: {limit:.1f}.")


if __name__ == "__main__":
    main()
