"""Installs recapture as a stranger would, and runs the main jobs outside the checkout.

By default that is a freshly built wheel, for the Python that runs this. It is tried without extras,
and then with the app.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import threading
import urllib.request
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
    add(programs / "recapture", "recapture[all]" if extras else "recapture", source, *pins)
    return programs / "recapture", source


def add(recapture, name, source, *pins):
    pip = recapture.with_name("pip")
    run(pip, "install", "--no-compile", f"{name} @ {source}", *pins, folder=pip.parent)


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


def check_app(recapture, folder):
    """It starts, and serves its page and all that the page loads."""
    command = [recapture, "app", "--no-browser"]
    fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    with subprocess.Popen(command, cwd=folder, env=SETTINGS, stdout=subprocess.PIPE) as app:
        watchdog = threading.Timer(300, app.kill)
        watchdog.start()
        try:
            link = re.search(r"http://127\.0\.0\.1:\S+", app.stdout.readline().decode())
            assert link, "the app printed no link"
            page = fetch(link[0], timeout=120).read().decode()
            parts = re.findall(r'<(?:script|link)[^>]* (?:src|href)="(?!data:)([^"]+)"', page)
            assert "app.js" in parts and 'type="file"' in page, page
            for part in parts:
                assert fetch(link[0] + part, timeout=120).read(), part
        finally:
            watchdog.cancel()
            app.terminate()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default=sys.executable)
    parser.add_argument("--extras", action="store_true", help="install all extras")
    parser.add_argument("--git", action="store_true", help="install from the git repository")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        recapture, source = install(folder, options.python, options.extras, options.git)
        check(recapture, folder, options.extras)
        if not options.extras:
            assert "pip install" in run(recapture, "app", folder=folder, code=2).stderr
            add(recapture, "recapture[app]", source)
        check_app(recapture, folder)
    print("The installed package works.")


if __name__ == "__main__":
    main()
