"""Installs the lowest version that we allow of each dependency, and runs the main jobs on them.

Each `name>=version` of pyproject.toml is installed as exactly that version, users' extras included.
"""

import argparse
import re
import sys
import tempfile
import tomllib
from pathlib import Path

from check_wheel import ROOT, check, check_app, install, run

# What the main jobs leave out: a cluster, a folder in use, and the other extras.
FURTHER = """
import distributed, filelock, pyogrio, rdata
import recapture as rc

where = {"group_size": 4, "layout": "buffered", "cohesion": 0}
with distributed.LocalCluster(n_workers=1, processes=False, dashboard_address=None) as cluster:
    done = rc.run_study("bischof-2020", out="dask", replicates=2, where=where, scheduler=cluster)
assert done.summary["fitted"].sum() > 0
with filelock.FileLock("dask/.lock"):
    try:
        rc.run_study("bischof-2020", out="dask", replicates=2, where=where)
    except rc.InputError:
        pass
    else:
        raise AssertionError("two runs shared a folder")
"""


def lowest_versions():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    groups = project["optional-dependencies"]
    extras = [line for name in groups.keys() - {"dev", "docs"} for line in groups[name]]
    lines = (*project["dependencies"], *extras)
    bounds = (re.match(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", line) for line in lines)
    return sorted({f"{bound[1]}=={bound[2]}" for bound in bounds if bound})


def check_further(recapture, folder):
    listing = run(recapture, "--help", folder=folder).stdout
    for command in re.findall(r"^  ([a-z][a-z-]+)  ", listing, re.MULTILINE) or sys.exit(listing):
        run(recapture, command, "--help", folder=folder)
    misspelt = run(recapture, "fit", "cats", "--bufer", "1", folder=folder, code=2)
    assert "Traceback" not in misspelt.stderr, misspelt.stderr
    models = ["--model", "D ~ bs(x, df=3)", "--model", "g0 ~ b"]
    run(recapture, "fit", "cats", *models, "--buffer", "300", folder=folder)
    run(recapture, "posterior", "cats", "--save-draws", "draws.nc", folder=folder)
    plan = ["--count", "36", "--occasions", "5", "--density", "5", "--sigma", "25", "--g0", "0.2"]
    run(recapture, "design", *plan, "--replicates", "10", "--out", "plan", folder=folder)
    run(recapture.with_name("python"), "-c", FURTHER, folder=folder)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default=sys.executable, help="the oldest that we allow")
    parser.add_argument("--keep", type=Path, help="work in this folder, and leave it")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(options.keep or name).resolve()
        folder.mkdir(exist_ok=True)
        recapture, _ = install(folder, options.python, extras=True, pins=lowest_versions())
        with tempfile.TemporaryDirectory(dir=folder) as work:
            check(recapture, Path(work), extras=True)
            check_further(recapture, Path(work))
            check_app(recapture, Path(work))
    print("The lowest versions work.")


if __name__ == "__main__":
    main()
