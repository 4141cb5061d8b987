"""Check the planner against simulation and against the shipped studies.

python validation/planning.py [counts] [placement] [studies] [trend]
"""

import json
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import shapely

import recapture as rc
from recapture.simulate import Design, Detection, Residents
from recapture.study.catalogue import shipped_files

ANIMALS = {"density": 5, "sigma": 25, "occasions": 5}


def print_table(*rows):
    header, *body = rows
    for row in (header, ["---"] * len(header), *body):
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()


def counts(surveys=4000):
    """Expected counts beside the means of simulated surveys."""
    rows = []
    kinds = [(kind, 5) for kind in ("proximity", "count", "multi", "single")] + [("single", 40)]
    for seed, (kind, density) in enumerate(kinds, start=1):
        settings = {**ANIMALS, "density": density, "g0": 0.2}
        trial = rc.design_survey(
            detector=kind, count=64, spacing=40, **settings, replicates=0
        ).chosen
        parts = {
            "population": Residents(density=density),
            "design": Design(detectors=trial.detectors, mask=trial.mask, occasions=5),
            "detection": Detection(g0=0.2, sigma=25),
        }
        rng = np.random.default_rng(seed)
        drawn = (rc.simulate_survey(**parts, seed=rng).survey for _ in range(surveys))
        found = np.array(
            [(s.n_animals, s.n_detections - s.n_animals, s.n_spatial_recaptures) for s in drawn]
        )
        errors = found.std(axis=0, ddof=1) / np.sqrt(surveys)
        figures = zip(trial.expected, found.mean(axis=0), errors, strict=True)
        rows.append([kind, density, *(f"{e:.2f}; {m:.2f} ± {se:.2f}" for e, m, se in figures)])
    print_table(["Detector", "Density", "Animals", "Recaptures", "Spatial recaptures"], *rows)


def placement(replicates=2000):
    """Forty detectors in a branching valley: placed by the search, and on regular grids."""
    river = shapely.MultiLineString(
        [[(0, 0), (300, 150), (600, 100), (900, 300)], [(300, 150), (400, 450), (250, 650)]]
    )
    valley = shapely.union(river.buffer(45), shapely.Point(600, 100).buffer(130))
    layouts = {"optimal": {"layout": "optimal"}, "grid, spacing chosen": {}}
    layouts |= {f"grid, {s} m": {"spacing": s} for s in (25, 50, 60)}
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "valley.geojson")
        path.write_text(json.dumps(shapely.geometry.mapping(valley)), encoding="utf-8")
        for name, layout in layouts.items():
            settings = {**ANIMALS, **layout, "g0": 0.2, "replicates": replicates, "workers": 1}
            trial = rc.design_survey(habitat=path, count=40, **settings).chosen
            (n, r, _), best = trial.expected, trial.best
            scores = [f"{best.rmse:.3f} ± {best.rmse_mcse:.3f}", f"{best.coverage:.3f}"]
            rows.append([name, f"{trial.settings['spacing']:g}", f"{n:.1f}", f"{r:.1f}", *scores])
    print_table(["Layout", "Spacing (m)", "n", "r", "Relative RMSE", "Coverage"], *rows)


def shipped(name, where, replicates, poisson=False):
    """Bias and coverage of the plain estimator in one scenario of a shipped study."""
    study = tomllib.loads(shipped_files()[name].read_text(encoding="utf-8"))
    study = {**study, "estimators": {"plain": study["estimators"]["plain"]}, "scores": {}}
    if poisson:
        study["population"]["distribution"] = "poisson"
        study["estimators"]["plain"]["distribution"] = "poisson"
    with tempfile.TemporaryDirectory() as folder:
        results = rc.run_study(study, out=folder, where=where, replicates=replicates, workers=1)
        row = results.summary.query("parameter in ['D', 'N']").iloc[0]
    return row[["mean_rb", "mean_rb_mcse", "coverage", "coverage_mcse"]].tolist()


def planned(replicates, **settings):
    plan = rc.design_survey(**settings, estimator="plain", replicates=replicates, workers=1)
    best = plan.chosen.best
    return [best.bias, best.bias_mcse, best.coverage, best.coverage_mcse]


def groups(replicates):
    design = {"count": 144, "spacing": 10, "occasions": 1, "density": 32, "sigma": 15, "g0": 0.1}
    for size, cohesion in ((4, 0), (4, 1), (8, 0.5)):
        levels = {"group_size": size, "cohesion": cohesion}
        case, where = f"groups of {size}, cohesion {cohesion}", {"layout": "buffered", **levels}
        yield case, "planner", planned(replicates, **design, **levels, group_sizes="equal")
        yield "", "study, Poisson N", shipped("bischof-2020", where, replicates, poisson=True)
        yield "", "study, as shipped", shipped("bischof-2020", where, replicates)


def sexes(replicates):
    design = {"count": 100, "spacing": 100, "occasions": 5, "density": 0.5, "lambda0": 0.1}
    for female, male in ((200, 100), (100, 200)):
        ratios = {"male_range": (male / female) ** 2, "male_detection": 4}
        where = {"lambda0": "0.1/0.4", "sigma": f"{female}/{male}"}
        case = f"lambda0 0.1 and 0.4, sigma {female} and {male}"
        yield case, "planner", planned(replicates, **design, sigma=female, **ratios)
        yield "", "study, as shipped", shipped("efford-mowat-2014", where, replicates)


def births(replicates):
    design = {"count": 100, "spacing": 100, "occasions": 1, "density": 40 / 196, "sigma": 100}
    for name, survival, breeding, litter, years in (
        ("intermediate", 0.65, 0.6, 2, 0.3),
        ("fast", 0.15, 0.9, 10, 0.2),
    ):
        # In the study both sexes have litters, so a female's rate is twice the hazard.
        life = {"survival": survival, "litters": -2 * np.log1p(-breeding), "litter_size": litter}
        timing = {"occasion_length": f"{365 * years:g}d", "g0": 1 - 0.1**years}
        where = {"life_history": name, "duration": years, "detection": 0.9}
        yield (
            f"{name} life, {years} year",
            "planner",
            planned(replicates, **design, **life, **timing),
        )
        yield "", "study, as shipped", shipped("dupont-2019-duration", where, replicates)


def studies(replicates=500):
    """One violation at a time, through the planner and through the study of it."""
    rows = [
        [case, source, "{:+.3f} ± {:.3f}".format(*scores), "{:.3f} ± {:.3f}".format(*scores[2:])]
        for cases in (groups, sexes, births)
        for case, source, scores in cases(replicates)
    ]
    print_table(["Violation", "Source", "Relative bias", "Coverage"], *rows)


def trend(replicates=200):
    """The approximate power of yearly surveys beside the simulated one."""
    survey = {"count": 36, "spacing": 50, "g0": 0.2, **ANIMALS}
    plan = rc.design_survey(
        **survey, survival=0.7, trend=-0.1, years=[3, 5, 7], replicates=replicates, workers=1
    )
    table = plan.trend.round(3)
    print_table(list(table), *table.itertuples(index=False))


if __name__ == "__main__":
    parts = {"counts": counts, "placement": placement, "studies": studies, "trend": trend}
    for part in sys.argv[1:] or parts:
        parts[part]()
