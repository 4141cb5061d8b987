import json

import numpy as np
import pandas as pd
import pytest

import recapture as rc
from recapture.cli.main import main
from recapture.io.maps.distances import read_distances
from recapture.simulate.layouts import grid

MASK = rc.Mask(grid(4, 2, 10.0), 10.0)
METRES = np.arange(24.0).reshape(8, 3) + 0.5


def survey_of(names):
    detectors = rc.Detectors("proximity", grid(3, 1, 10.0), names)
    return rc.Survey((rc.Session(detectors, 1, [0], [0], [0]),))


def read(tmp_path, text, names=("A", "B", "C")):
    (tmp_path / "d.csv").write_text(text, encoding="utf-8")
    found = read_distances(tmp_path / "d.csv", survey=survey_of(names), mask=MASK)
    return np.column_stack([found[name] for name in names])


def frame(headings="ABC"):
    return pd.DataFrame(METRES, columns=list(headings))


FORMS = {
    "columns in any order": (frame()[list("CAB")].to_csv(index=False), "ABC"),
    "row names and spare columns": (frame().assign(Z=1).to_csv(), "ABC"),
    "decimal commas": (frame().to_csv(index=False, sep=";", decimal=","), "ABC"),
    "numbers for names": (frame("312").to_csv(index=False), "312"),
    "R's names": (frame(["X1", "X2", "b.3"]).to_csv(), ("01", "2", "B-3")),
    "secr's way round": (frame().T.to_csv(), "ABC"),
    "rows placed by x and y": (
        frame().assign(x=MASK.xy[:, 0], y=MASK.xy[:, 1])[::-1].to_csv(index=False) + "1,1,1,90,0\n",
        "ABC",
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_metres(tmp_path, form):
    text, names = FORMS[form]
    assert (read(tmp_path, text, tuple(names)) == METRES).all()


def test_inf_is_out_of_reach(tmp_path):
    assert read(tmp_path, frame().to_csv().replace("4.5", "Inf", 1))[1, 1] == np.inf


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (frame()[:7].to_csv(), "7 cells, but the mask has 8"),
        (frame("ABD").to_csv(), "no column for 1 detector of 3: 'C'"),
        (frame().to_csv(index=False, header=False), "no header"),
        (frame().assign(D=1).set_axis(list("ABCA"), axis=1).to_csv(), "names detector 'A' 2 times"),
        (frame().to_csv().replace("4.5", "-4", 1), "line 3: '-4' in column 'B' is not a distance"),
        (frame().to_csv().replace("4.5", "NA", 1), "line 3: 'NA' in column 'B'"),
        (frame().assign(x=0, y=0).to_csv(), r"8 rows for the mask cell at \(0, 0\)"),
    ],
)
def test_a_wrong_table_is_refused_with_the_place(tmp_path, text, message):
    with pytest.raises(rc.InputError, match=message):
        read(tmp_path, text)


def test_the_command_gives_the_straight_fit_from_a_table_of_straight_lines(tmp_path, capsys):
    simulated = rc.simulate_survey(
        population={"size": 60},
        design={"columns": 4, "spacing": 30, "occasions": 5, "mask_spacing": 15},
        detection={"g0": 0.3, "sigma": 20},
        seed=1,
    )
    mask, detectors = simulated.mask, simulated.survey.sessions[0].detectors
    rc.write_survey(simulated.survey, tmp_path / "survey")
    rc.write_mask(mask, tmp_path / "mask.csv")
    table = np.linalg.norm(mask.xy[:, None] - detectors.xy, axis=2)
    pd.DataFrame(table, columns=detectors.names).to_csv(tmp_path / "d.csv", index=False)
    flags = {"--mask": "mask.csv", "--distances": "d.csv", "--save": "fit.json"}
    paths = [word for flag, name in flags.items() for word in (flag, str(tmp_path / name))]
    with pytest.raises(SystemExit, match="0"):
        main(["fit", str(tmp_path / "survey"), "--json", *paths])
    plain = rc.fit_spatial(simulated.survey, mask=mask)
    assert json.loads(capsys.readouterr().out)["loglik"] == pytest.approx(plain.loglik, abs=1e-6)
    saved = rc.load_fit(tmp_path / "fit.json")
    assert saved.settings["distance"] == "table"
    assert saved.detection_surface() == pytest.approx(plain.detection_surface(), abs=1e-4)
    with pytest.raises(SystemExit, match="2"):
        main(["fit", str(tmp_path / "survey"), *paths[2:4]])
    assert "cells of a --mask" in capsys.readouterr().err
