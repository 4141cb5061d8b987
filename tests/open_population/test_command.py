"""`recapture open` with its checks, report and saved fits; and the open model in a study."""

import json
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import recapture as rc
from recapture.cli.main import main
from recapture.diagnostics.open_checks import goodness_finding, transients_finding
from recapture.open_population.expected import releases
from recapture.simulate.demography import TimeToEvent
from recapture.simulate.open_population import OpenPopulation
from tests.open_population.surveys import simulated

FILES = ["survey/captures.csv", "survey/detectors.csv", "--detector", "proximity"]
MASK = ["--buffer", "120", "--spacing", "25"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            main(list(arguments))
        printed = capsys.readouterr()
        assert (stop.value.code or 0) == status, printed.err
        return printed.err if status else printed.out

    return run


def test_from_a_static_fit_to_a_better_one(run, tmp_path):
    rc.write_survey(simulated(density=4, columns=5, movement="normal", move=30).survey, "survey")
    result = json.loads(
        run("open", *FILES, *MASK, "--json", "--save", "a.fit", "--report", "a.html")
    )
    assert result["trend"] in (tmp_path / "a.html").read_text(encoding="utf-8").replace(
        "&#43;", "+"
    )
    suggested = next(each for each in result["checks"] if each["topic"] == "movement")["command"]
    assert "move " in run(*shlex.split(suggested)[1:], "--no-check", "--save", "b.fit")
    static, moving = rc.load_fit("a.fit"), rc.load_fit("b.fit")
    assert moving.likelihood(moving.optimum.theta)[0] == pytest.approx(moving.loglik, abs=1e-3)
    assert rc.compare([static, moving]).best is moving
    with pytest.raises(rc.InputError, match="intervals or periods"):
        rc.compare([static, rc.fit_open(static.survey, mask=static.mask, intervals=[1, 2, 1])])
    run("fit", *FILES, *MASK, "--no-check", "--save", "closed.fit")
    assert "likelihood" in run("compare", "a.fit", "closed.fit", status=2)
    assert "1,1,2" in run("open", *FILES, "--intervals", "one", status=2)


def test_the_closure_check_suggests_periods(run):
    simulation = rc.simulate_survey(
        population=TimeToEvent(
            density=8, duration=1, annual_survival=0.1, annual_reproduction=0.9, litter_size=2
        ),
        design={"columns": 4, "spacing": 40, "occasions": 7},
        detection={"lambda0": 0.6, "sigma": 25},
        seed=1,
    )
    rc.write_survey(simulation.survey, "survey")
    text = run("fit", *FILES, *MASK)
    command = next(line for line in text.splitlines() if "--periods 3" in line)
    assert "density at the start" in run(*shlex.split(command)[2:], "--no-check")


def test_the_checks_find_transients_and_a_bad_year():
    def flags(survey, mask):
        fit = rc.fit_open(survey, mask=mask, detection="hazard-halfnormal")
        released = releases(fit.likelihood, fit.optimum.theta)
        assert released.chance.sum() == pytest.approx(released.returned.sum(), rel=0.1)
        findings = transients_finding(released, "static"), goodness_finding(fit, released)
        return [finding.is_flagged for finding in findings]

    sound, bad = simulated(), simulated(phi=(0.9, 0.3, 0.9))
    assert flags(sound.survey, sound.mask) == [False, False]
    assert flags(bad.survey, bad.mask) == [False, True]
    passing = (
        replace(s, animals=[f"{s.name}-{a}" if int(a) % 3 == 0 else a for a in s.animals])
        for s in sound.survey.sessions
    )
    assert flags(rc.Survey(tuple(passing)), sound.mask)[0]


@pytest.mark.parametrize(("movement", "mean"), [("normal", np.sqrt(np.pi / 2)), ("exponential", 2)])
def test_simulated_steps_have_their_scale(movement, mean):
    process = OpenPopulation(size=1, sessions=2, phi=1, f=0, movement=movement, move=10)
    mask = rc.Mask(np.indices((3, 3)).reshape(2, -1).T * 1000.0 - 1000)
    moved = process._moved(np.zeros((20_000, 2)), 4.0, mask, np.random.default_rng(1))
    assert np.hypot(*moved.T).mean() == pytest.approx(20 * mean, rel=0.02)


def test_a_study_scores_the_open_model(tmp_path):
    population = {"process": "open", "density": 6, "sessions": 3, "phi": 0.8, "growth": 0.9}
    study = {
        "replicates": 3,
        "population": {**population, "intervals": [1, 2]},
        "design": {"columns": 6, "spacing": 40, "occasions": 4, "buffer": 100, "mask_spacing": 25},
        "detection": {"lambda0": 0.3, "sigma": 25},
        "estimators": {"open": {"parameters": ["D", "D_last", "phi", "trend", "N_ever"]}},
    }
    table = rc.run_study(study, out=tmp_path / "study", workers=1).replicates()
    assert set(table["status"]) == {"fitted"} and table["rb"].abs().max() < 0.4
    assert table.loc[table["parameter"] == "D_last", "truth"].tolist() == pytest.approx(
        [6 * 0.9**3] * 3
    )


def test_a_table_of_straight_distances_gives_the_straight_fit(run, capsys):
    made = simulated(density=4, columns=5)
    detectors, mask = made.survey.sessions[0].detectors, rc.Mask(made.mask.xy, made.mask.spacing)
    rc.write_survey(made.survey, "survey")
    rc.write_mask(mask, "mask.csv")
    metres = np.linalg.norm(mask.xy[:, None] - detectors.xy, axis=2)
    command = ["open", "survey", "--mask", "mask.csv", "--no-check", "--json"]
    with pytest.raises(SystemExit):
        main(command)
    printed = capsys.readouterr()
    straight = json.loads(printed.out)
    assert f"Read {straight['n_animals']} animals" in printed.err
    assert straight["n_animals"] < made.survey.n_animals
    for scale in (1, 2):
        pd.DataFrame(scale * metres, columns=detectors.names).to_csv("d.csv", index=False)
        result = json.loads(run(*command, "--distances", "d.csv", "--save", "d.fit"))
        assert result["loglik"] == pytest.approx(straight["loglik"], abs=1e-3)
        for row, plain in zip(result["estimates"], straight["estimates"], strict=True):
            factor = scale if row["parameter"] == "sigma" else 1
            assert row["estimate"] == pytest.approx(factor * plain["estimate"], rel=1e-3)
    saved = rc.load_fit("d.fit")
    assert saved.likelihood(saved.optimum.theta)[0] == pytest.approx(saved.loglik, abs=1e-3)
