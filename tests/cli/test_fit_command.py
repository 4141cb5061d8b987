import csv
import json
import subprocess
import sys

import pytest

from recapture.cli.main import COMMANDS, main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(arguments))
        return stop.value.code, *capsys.readouterr()

    assert run("example", "cats")[0] == 0
    return run


def rows(out, parameter):
    return [row for row in json.loads(out)["estimates"] if row["parameter"] == parameter]


def test_the_example_gives_its_true_density_as_json(run):
    code, out, err = run(
        "fit",
        "cats/captures.csv",
        "cats/detectors.csv",
        "--detector",
        "proximity",
        "--per",
        "km2",
        "--json",
    )
    assert code == 0 and "43 animals" in err
    promised = "converged loglik n_parameters aic aicc n_animals n_detections warnings coefficients"
    assert set(promised.split()) <= set(json.loads(out))
    (density,) = rows(out, "D")
    assert density["lower"] < 60 < density["upper"] and density["unit"] == "animals/km2"


def test_profiles_predictions_regions_and_maps(run, tmp_path):
    (tmp_path / "new.csv").write_text("x\n0\n700\n")
    square = [[[0, 0], [300, 0], [300, 200], [0, 200], [0, 0]]]
    (tmp_path / "park.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": square}))
    flags = "--buffer 300 --spacing 25 --profile --predict new.csv --region park.geojson --json"
    maps = ["--surface", "d.csv", "--centres", "c.csv"]
    code, out, err = run("fit", "cats", "--model", "D ~ x", *flags.split(), *maps)
    assert code == 0, err
    assert [row.get("x") for row in rows(out, "D")] == [None, 0, 700]
    (sigma,) = rows(out, "sigma")
    assert sigma["profile_lower"] == pytest.approx(sigma["lower"], rel=0.05)
    with (tmp_path / "d.csv").open(encoding="utf-8-sig") as file:
        park = [
            c for c in csv.DictReader(file) if 0 < float(c["x"]) < 300 and 0 < float(c["y"]) < 200
        ]
    assert rows(out, "N")[1]["region"] == "park"
    assert rows(out, "N")[1]["estimate"] == pytest.approx(
        sum(float(c["density"]) for c in park) / 16, rel=0.002
    )
    assert (tmp_path / "c.csv").read_text("utf-8").splitlines()[0].count("animal_") == 43


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["nowhere.csv", "cats/detectors.csv", "--detector", "multi"], "nowhere.csv"),
        (["cats", "--fix", "sigma"], "--fix sigma=250"),
        (["cats", "--buffer", "-5"], "--buffer must be a positive"),
        (["cats", "--spacing", "0"], "--spacing must be a positive"),
        (["cats", "--buffer", "nan"], "--buffer must be a positive"),
        (["cats", "--model", "g0"], "Write it like"),
        (["cats", "--surface", "map.png"], ".csv or .tif"),
    ],
)
def test_bad_input_exits_2_with_nothing_on_standard_output(run, arguments, message):
    code, out, err = run("fit", *arguments)
    assert (code, out) == (2, "") and message in err


def test_a_failed_fit_exits_3(run, monkeypatch):
    monkeypatch.setattr("recapture.inference.optimise._STEPS_PER_ROUND", 0)
    code, out, err = run("fit", "cats")
    assert (code, out) == (3, "") and "did not reach a maximum" in err


def test_the_example_never_overwrites_a_users_file(run, tmp_path):
    (tmp_path / "cats/captures.csv").write_text("mine")
    assert run("example", "cats")[0] == 2
    assert (tmp_path / "cats/captures.csv").read_text("utf-8") == "mine"


def test_help_lists_every_command_without_loading_the_numerical_libraries():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "recapture", "--help"],
        capture_output=True,
        text=True,
    )
    assert all(f"  {name} " in done.stdout for name in COMMANDS)
    assert not any(f" {heavy}\n" in done.stderr for heavy in ("numpy", "pandas", "pydantic"))
