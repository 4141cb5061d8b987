"""`analyse` beside the plain fit and a crude average, and what the checks of `fit` notice.

    python validation/breaches.py run FOLDER SURVEYS [--first N] [--checks] [FACTOR=LEVEL ...]
    python validation/breaches.py show FOLDER

The surveys are those of the study `breaches`, with its seed. A run adds lines to a file of its
own in FOLDER and skips what is there, so several can share the work, each with its own `--first`.
With --checks it makes the checks and the crude average in place of `analyse`. That average is of
six models by AIC, with variances times c-hat.
"""

import argparse
import json
import math
import os
from pathlib import Path

import numpy as np
import pandas as pd

import recapture as rc
from recapture.diagnostics.families import CheckOptions
from recapture.diagnostics.families.spatial import own_findings
from recapture.diagnostics.overdispersion import fletcher_chat
from recapture.diagnostics.rivals import rivals_finding
from recapture.inference.links import Z95
from recapture.study import load_study

CRUDE = (
    {"model": "g0 ~ b"},
    {"model": "g0 ~ bk"},
    {"model": "g0 ~ h2"},
    {"model": "sigma ~ h2"},
    {"detection": "exponential"},
)
FACTORS = ["detector", "animals", "strength", "breach", "also"]


def logs(row: rc.Estimate, truth: float) -> list[float]:
    return [math.log(each / truth) for each in (row.lower, row.estimate, row.upper)]


def crude(plain: rc.SpatialFit, truth: float) -> list[float]:
    fits = [plain]
    for keywords in CRUDE:
        try:
            fits.append(rc.fit_spatial(plain.survey, mask=plain.masks, **keywords))
        except (rc.FitError, rc.InputError):
            continue  # the others share its weight
    fits = [fit for fit in fits if fit.estimate("D").upper]
    lower, middle, upper = np.array([logs(fit.estimate("D"), truth) for fit in fits]).T
    weights = np.exp((min(fit.aic for fit in fits) - np.array([fit.aic for fit in fits])) / 2)
    mean = np.average(middle, weights=weights)
    variances = max(fletcher_chat(plain) or 1, 1) * ((upper - lower) / (2 * Z95)) ** 2
    se = math.sqrt(np.average(variances + (middle - mean) ** 2, weights=weights))
    return [mean - Z95 * se, mean, mean + Z95 * se]


def measured(scenario, seed: int, replicate: int, checks: bool) -> dict:
    simulation = scenario.simulate(seed=seed, replicate=replicate)
    survey, truth = simulation.survey, simulation.truth["D"]
    row = {**scenario.levels, "replicate": replicate, "checks": checks, "n": survey.n_animals}
    try:
        plain = rc.fit_spatial(survey)
        row["plain"] = lower, _, upper = logs(plain.estimate("D"), truth)
        if not checks:
            result = rc.analyse(survey, misreads="misreads" in scenario.levels.values())
            return row | {"analyse": logs(result.estimate("D"), truth)}
    except (rc.FitError, rc.InputError) as error:
        return row | {"failed": str(error)}
    row["crude"] = crude(plain, truth)
    # Only these surveys bear on the rates of silent misses and of false alarms.
    if scenario.levels["breach"] == "none":
        row["alarm"] = any(each.is_flagged for each in rc.check_fit(plain))
    elif not lower < 0 < upper:  # the first alarm settles it
        others = own_findings(plain, CheckOptions(quick=False, replicates=399, seed=1))
        row["alarm"] = rivals_finding(plain).is_flagged or any(each.is_flagged for each in others)
    return row


def read(folder: Path) -> list[dict]:
    files = sorted(folder.glob("*.jsonl"))
    return [json.loads(line) for path in files for line in path.read_text().splitlines()]


def run(folder: Path, surveys: int, first: int, checks: bool, where: list[str]) -> None:
    study, wanted = load_study("breaches"), dict(each.split("=") for each in where)
    scenarios = [
        each
        for each in study.scenarios
        if all(
            str(each.levels[name]) != "none" if level == "any" else str(each.levels[name]) == level
            for name, level in wanted.items()
        )
    ]
    folder.mkdir(parents=True, exist_ok=True)
    done = {
        tuple(row[name] for name in (*FACTORS, "replicate"))
        for row in read(folder)
        if row["checks"] == checks
    }
    with (folder / f"{os.getpid()}.jsonl").open("a") as file:
        for replicate in range(first, first + surveys):
            for each in scenarios:
                if (*(each.levels[name] for name in FACTORS), replicate) not in done:
                    row = measured(each, study.seed, replicate, checks)
                    print(json.dumps(row), file=file, flush=True)


def scores(rows: pd.DataFrame) -> pd.Series:
    found = {"surveys": len(rows), "failed": rows.failed.count() if "failed" in rows else 0}
    rows = rows.dropna(subset="analyse")
    plain_width = np.median([upper - lower for lower, _, upper in rows.plain])
    for name in (name for name in ("plain", "analyse", "crude") if name in rows):
        if len(known := rows[name].dropna()):
            lower, middle, upper = np.array(known.tolist()).T
            misses = np.maximum(lower, 0) + np.maximum(-upper, 0)
            found[f"{name} cover"] = np.mean(misses == 0)
            found[f"{name} bias"] = math.expm1(np.median(middle))
            found[f"{name} width"] = np.median(upper - lower) / plain_width
            found[f"{name} score"] = np.mean(upper - lower + 40 * misses)  # Gneiting & Raftery
    if "alarm" in rows and rows.alarm.notna().any():
        checked = rows.dropna(subset="alarm")
        missed = np.array([not lower < 0 < upper for lower, _, upper in checked.plain])
        quiet = ~checked.alarm.to_numpy(bool)
        found["checked"] = count = rows.crude.notna().sum()
        found["silent miss"] = (missed & quiet).sum() / count
        found["alarms"] = 1 - quiet.mean() if len(checked) == count else np.nan
    return pd.Series(found)


def show(folder: Path) -> None:
    table = pd.DataFrame(read(folder)).groupby([*FACTORS, "replicate"], sort=False).first()
    table = table.reset_index()
    table["paired"] = table.also != "none"
    for key, rows in table.groupby(["detector", "animals", "strength", "paired"]):
        each = rows.groupby(["breach", "also"], sort=False).apply(scores)
        each = each.unstack() if isinstance(each, pd.Series) else each
        each.loc[("mean", ""), :] = each.mean()
        print(f"\n{key}\n{each.drop(columns='plain width').round(3).to_string()}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("run", "show"))
    parser.add_argument("folder", type=Path)
    parser.add_argument("surveys", type=int, nargs="?", default=300)
    parser.add_argument("where", nargs="*", help="FACTOR=LEVEL; `any` is every level but none")
    parser.add_argument("--first", type=int, default=1)
    parser.add_argument("--checks", action="store_true")
    given = parser.parse_intermixed_args()
    if given.what == "run":
        run(given.folder, given.surveys, given.first, given.checks, given.where)
    else:
        show(given.folder)
