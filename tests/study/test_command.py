import json

import pandas as pd
import pytest

import recapture as rc
from recapture.cli.main import main
from recapture.study import load_study, read_results

ONE = ["--where", "layout=buffered", "--where", "group_size=8", "--where", "cohesion=0.5"]


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        with pytest.raises(SystemExit) as end:
            main(list(arguments))
        return end.value.code, *capsys.readouterr()

    return call


def test_a_replicate_written_out_and_fitted_gives_the_studys_estimate(command, tmp_path):
    options = ("--out", "study", "--replicates", "3", "--workers", "1")
    code, out, err = command("study", "bischof-2020", *ONE, *options)
    assert (code, "3 of 3 replicates" in err, "coverage" in out) == (0, True, True)
    assert (tmp_path / "study/report.html").exists()
    columns = "layout group_size cohesion estimator parameter replicates fitted mean_rb median_rb"
    summary = pd.read_csv("study/summary.csv")
    assert list(summary)[:11] == [*columns.split(), "median_cv", "coverage"]

    assert command("simulate", "bischof-2020", *ONE, "--replicate", "2", "--out", "one")[0] == 0
    assert json.loads((tmp_path / "one/truth.json").read_text("utf-8"))["truth"][
        "D"
    ] == pytest.approx(32)
    assert len(pd.read_csv("one/population.csv")) == 128
    files = ("one", "--mask", "one/mask.csv")
    fit = json.loads(command("fit", *files, "--distribution", "binomial", "--json")[1])
    density = next(row for row in fit["estimates"] if row["parameter"] == "D")
    plain, chat = read_results("study").replicates(replicate=2, parameter="D").itertuples()
    assert (plain.estimate, plain.se) == pytest.approx((density["estimate"], density["se"]))
    assert chat.estimate == pytest.approx(plain.estimate)
    assert chat.upper / chat.estimate == pytest.approx(
        (plain.upper / plain.estimate) ** chat.chat**0.5
    )
    assert chat.chat > 1


def test_histories_are_written_for_the_non_spatial_commands(command):
    assert command("simulate", "efford-mowat-2014-m0", "--out", "one")[0] == 0
    row = rc.fit_closed(rc.read_histories("one/histories.inp")).estimate("N")
    assert abs(row.estimate - 1000) < 4 * row.se


@pytest.mark.parametrize("kind", ["single", "count", "polygon", "transect"])
def test_each_kind_of_survey_reads_back_as_it_was_simulated(command, tmp_path, kind):
    corners = [(0, 0), (90, 0), (90, 90)]
    names = "AAA" if kind in ("polygon", "transect") else "ABC"
    rows = [f"{name},{5000 + x},{5000 + y}" for name, (x, y) in zip(names, corners, strict=True)]
    (tmp_path / "sites.csv").write_text("\n".join(["detector,x,y", *rows]))
    (tmp_path / "s.toml").write_text(
        f'''population.size = 80
        design = {{ detectors = "sites.csv", detector = "{kind}", occasions = 4 }}
        detection = {{ lambda0 = 0.8, sigma = 30 }}'''
    )
    assert command("simulate", "s.toml", "--out", "one")[0] == 0
    made = load_study("s.toml").scenarios[0].simulate(1).survey
    read = rc.read_survey("one")
    assert (read.kind, read.summary()) == (kind, made.summary())
    assert read.n_detections > 5


def test_a_survey_with_no_animal_is_written_and_said_to_be_empty(command, tmp_path):
    text = "population.size = 1\ndesign = { columns = 2, spacing = 9 }\n"
    (tmp_path / "s.toml").write_text(text + "detection = { g0 = 1e-9, sigma = 9 }")
    code, out, _ = command("simulate", "s.toml", "--out", "one")
    assert (code, "0 detections of 0 animals" in out, "To fit" in out) == (0, True, False)


def test_list_copy_and_refuse_to_overwrite(command, tmp_path):
    assert "bischof-2020 " in command("study", "--list")[1]
    assert command("study", "bischof-2020", "--copy", "mine.toml")[0] == 0
    assert "Fig. A1" in (tmp_path / "mine.toml").read_text("utf-8")
    assert command("study", "bischof-2020", "--copy", "mine.toml")[0] == 2


def test_simulate_never_overwrites_field_data(command, tmp_path):
    (tmp_path / "captures.csv").write_text("three seasons of work")
    code, _, err = command("simulate", "bischof-2020", "--out", ".")
    assert (code, "not from a simulation" in err) == (2, True)
    assert (tmp_path / "captures.csv").read_text("utf-8") == "three seasons of work"


def test_a_study_with_no_fit_at_all_exits_3(command, tmp_path):
    (tmp_path / "s.toml").write_text(
        '[population]\nprocess="unplaced"\nsize=9\noccasions=4\np=[0.5]\n[estimators.plain]\nparameters=["N"]'
    )
    code, _, err = command("study", "s.toml", "--out", "o", "--replicates", "2", "--workers", "1")
    assert (code, "no spatial survey" in err) == (3, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["bischoff-2020"], "Did you mean 'bischof-2020'"),
        (["bischof-2020", "--where", "layout"], "factor=value"),
        (["bischof-2020", "--where", "size=3"], "unknown factor"),
        (["bischof-2020", "--where", "cohesion=0.3"], "0.25, 0.5"),
        (["bischof-2020", "--where", "layout=half", "--where", "group_size=128"], "no scenario"),
        (["bischof-2020", "--replicates", "0"], "replicates: 0"),
        (["bischof-2020", "--workers", "0"], "workers: 0"),
        (["bischof-2020", "--workers", "2", "--scheduler", "x"], "not both"),
    ],
)
def test_bad_arguments_exit_2_and_write_nothing(command, tmp_path, arguments, message):
    code, _, err = command("study", *arguments, "--out", "out")
    assert (code, message in err) == (2, True)
    assert not (tmp_path / "out").exists()
