"""Installs recapture as a stranger would, and runs the main jobs outside the checkout.

By default that is a freshly built wheel, without extras, for the Python that runs this.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# An old Windows console: no UTF-8 anywhere.
LEGACY = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
# Empty is unset. The checkout must be out of reach, and bytecode is kept as it is on a laptop.
SETTINGS = os.environ | LEGACY | dict.fromkeys(("PYTHONPATH", "PYTHONDONTWRITEBYTECODE"), "")


def run(*command, folder, code=0):
    done = subprocess.run(
        [str(part) for part in command],
        cwd=folder,
        env=SETTINGS,
        capture_output=True,
        text=True,
    )
    if done.returncode != code:
        sys.exit(f"{command} gave exit code {done.returncode}:\n{done.stdout}\n{done.stderr}")
    return done


def install(folder, python, extras, git=False, pins=()):
    run(python, "-m", "venv", "env", folder=folder)
    programs = folder / "env" / ("Scripts" if os.name == "nt" else "bin")
    source = ROOT.as_uri().replace("file:///", "git+file://localhost/")  # older pips need a host
    if not git:
        run(programs / "pip", "wheel", "--no-deps", ROOT, folder=folder)
        source = next(folder.glob("recapture-*.whl")).as_uri()
    name = "recapture[all]" if extras else "recapture"
    run(programs / "pip", "install", "--no-compile", f"{name} @ {source}", *pins, folder=folder)
    return programs / "recapture"


def check(recapture, folder, extras):
    run(recapture, "example", "cats", folder=folder)
    first = run(recapture, "fit", "cats", folder=folder)
    assert "Compiling" in first.stderr, "the first run must say why it is slow"
    again = run(recapture, "fit", "cats", folder=folder)
    assert "Compiling" not in again.stderr, "the compiled kernels were not kept"
    result = run(recapture, "fit", "cats", "--json", folder=folder)
    density = json.loads(result.stdout)["estimates"][0]
    assert density["lower"] < 0.6 < density["upper"], density

    run(recapture, "fit", "cats", "--report", "fit.html", "--save", "fit.json", folder=folder)
    assert "animals per hectare" in (folder / "fit.html").read_text(encoding="utf-8")
    subset = ["--replicates", "5", "--where", "group_size=4", "--where", "layout=buffered"]
    run(recapture, "study", "bischof-2020", "--out", "study", *subset, folder=folder)
    assert (folder / "study/summary.csv").exists() and (folder / "study/report.html").exists()

    raster = run(
        recapture, "fit", "cats", "--surface", "d.tif", folder=folder, code=0 if extras else 2
    )
    assert (folder / "d.tif").exists() if extras else "pip install" in raster.stderr


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default=sys.executable)
    parser.add_argument("--extras", action="store_true", help="install all extras")
    parser.add_argument("--git", action="store_true", help="install from the git repository")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        recapture = install(Path(name), options.python, options.extras, options.git)
        check(recapture, Path(name), options.extras)
    print("The installed package works.")


if __name__ == "__main__":
    main()
