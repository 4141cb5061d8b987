import numpy as np
import pandas as pd
import pytest

import recapture as rc
from recapture.io import coordinates, write_mask
from tests.io.field_files import read, save

CELLS = np.array([(410_000 + 100 * i, 5_120_000 + 100 * j) for i in range(12) for j in range(9)])
DEGREES = "detector,lon,lat\nP1,13.84,46.23\nP2,13.85,46.24\n"
KILOMETRES = "detector,x,y\nP1,410.2,5120.3\nP2,410.9,5120.35\n"


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n0,0\n2.5,0\n0,2.5\n",
        "Habitat;\nY;X\n0;0\n0;2,5\n2,5;0\n",
        "# exported\n0 0\n2.5 0\n0 2.5\n",
        "1 0 0\n2 2.5 0\n3 0 2.5\n",
        "x y\n1 0 0\n2 2.5 0\n3 0 2.5\n",
        '"x" "y"\n"1" 0 0\n"2" 2.5 0\n"3" 0 2.5\n',
        "X_COORD,Y_COORD,HABITAT\n0,0,1\n2.5,0,1\n2.5,2.5,0\n0,2.5,1\n",
    ],
)
def test_forms_of_masks(tmp_path, text):
    mask = rc.read_mask(save(tmp_path, "m.txt", text))
    assert (mask.xy.tolist(), mask.spacing) == ([[0, 0], [2.5, 0], [0, 2.5]], 2.5)
    assert not mask.covariates


def test_an_ordinary_habitat_column_is_a_covariate(tmp_path, caplog):
    mask = rc.read_mask(save(tmp_path, "m.csv", "x,y,habitat\n0,0,1\n5,0,0\n"))
    assert mask.covariates["habitat"].tolist() == [1, 0]
    assert "HABITAT" in caplog.text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,y\n0,0\n5,a\n", "line 3: 'a'"),
        ("x,y\n0,0\n5,0\n5,0\n", r"m\.csv: .* twice"),
        ("x,y\n0,0\n5,0\n12,0\n", "square lattice"),
        ("a,b\n0,0\n", "columns called x and y"),
        ("lon,lat\n13.1,46\n13.2,46\n", "needs a survey"),
    ],
)
def test_bad_masks(tmp_path, text, words):
    with pytest.raises(rc.InputError, match=words):
        rc.read_mask(save(tmp_path, "m.csv", text))


@pytest.mark.parametrize("scale", [1, 1000])
def test_a_mask_for_a_survey_in_kilometres(tmp_path, scale):
    survey = read(tmp_path, detectors=KILOMETRES, units="km")
    mask = rc.read_mask(pd.DataFrame(CELLS / scale, columns=["x", "y"]), survey=survey)
    np.testing.assert_allclose(mask.xy, CELLS, rtol=1e-14)


@pytest.mark.parametrize("detectors", [DEGREES, KILOMETRES.replace("x,y", "x_km,y_km")])
def test_masks_round_trip_in_the_users_coordinates(tmp_path, detectors):
    survey = read(tmp_path, detectors=detectors)
    cover = np.where(CELLS[:, 0] > 410_500, "=wood", "open")
    mask = rc.Mask(
        CELLS - CELLS[0] + survey.sessions[0].detectors.xy[0], covariates={"cover": cover}
    )
    write_mask(mask, tmp_path / "m.csv", survey=survey)
    again = rc.read_mask(tmp_path / "m.csv", survey=survey)
    np.testing.assert_allclose(again.xy, mask.xy, atol=0.01, rtol=0)
    assert again.covariates["cover"].tolist() == cover.tolist()


def test_a_grid_of_degrees_is_redrawn_with_the_same_area(tmp_path):
    survey = read(tmp_path, detectors=DEGREES)
    cells = [(13.8 + 0.002 * i, 46.2 + 0.002 * j, i) for i in range(50) for j in range(40)]
    frame = pd.DataFrame(cells, columns=["longitude", "latitude", "east"])
    mask = rc.read_mask(frame.rename(columns={"east": "strip"}), survey=survey)
    corners = coordinates.from_user(
        survey, [[13.8, 46.24], [13.9, 46.24], [13.85, 46.2], [13.85, 46.28]]
    )
    area = np.hypot(*(corners[0] - corners[1])) * np.hypot(*(corners[2] - corners[3])) / 1e4
    assert mask.area == pytest.approx(area, rel=0.025)  # half a row or column, each way
    longitude = coordinates.to_user(survey, mask.xy)[:, 0]
    assert np.abs(longitude - 13.8 - 0.002 * mask.covariates["strip"]).max() < 0.00102
