"""Random surveys survive every writer and reader."""

import json
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import recapture as rc
from recapture.cli.main import main
from recapture.data import DETECTOR_KINDS
from recapture.io import write_survey
from tests.io.field_files import CAPTURES, DETECTORS, detections, effort, save

PLAIN = ["=1+1", "007", "7", "1e3", "Zoë", "-5", "@x", "unknown", "雪", "3.10"]
AWKWARD = ["<script>alert(1)</script>", "a b", 'say "hi", you', "NA", "#4", "'=2", "a;b", "NONE"]
SECR = Path(__file__).parent / "secr_objects.RData"  # made by secr_objects.R


def random_detectors(rng, kind, n_occasions, names):
    count = int(rng.integers(2, 6))
    names = tuple(rng.choice(names, count, replace=False))
    corners = np.column_stack([200.0 * np.arange(count), rng.uniform(-50, 50, count)]) + 4e5
    used = rng.choice([0, 0.5, 1, 1, 2, 90], (count, n_occasions))
    used[0] = 1
    covariates = {
        "cover": rng.choice(["open", "=wood"], count),
        "wind": rng.normal(size=used.shape),
    }
    if DETECTOR_KINDS[kind].shape == "point":
        return rc.Detectors(kind, corners, names, used, covariates, trials=None)
    outline = [[0, 0], [100, 0]] if kind == "transect" else [[0, -9], [100, -9], [100, 9], [0, 9]]
    return rc.Detectors.searched(
        kind, [corner + outline for corner in corners], names, used, covariates
    )


def random_session(rng, kind, name, names):
    n_occasions, n_animals = int(rng.integers(1, 5)), int(rng.choice([0, 1, 4, 8]))
    detectors = random_detectors(rng, kind, n_occasions, [n for n in names if n[0] not in "=-@"])
    rows = []
    for animal in range(n_animals):
        for occasion in rng.choice(n_occasions, rng.integers(1, n_occasions + 1), replace=False):
            on = np.flatnonzero(detectors.effort[:, occasion])
            size = 1 if detectors.traits.exclusive else rng.integers(1, len(on) + 1)
            chosen = rng.choice(on, size, replace=not detectors.traits.binary)
            rows += [(animal, occasion, k) for k in chosen]
    animal, occasion, detector = np.array(rows, int).reshape(-1, 3).T
    along = np.column_stack([rng.uniform(-40, 40, len(rows)), np.zeros(len(rows))])
    return rc.Session(
        *(detectors, n_occasions, animal, occasion, detector),
        name=name,
        animals=tuple(rng.choice(names, n_animals, replace=False)),
        xy=detectors.xy[detector] + along if detectors.is_search else None,
        removed=rng.random(n_animals) < 0.3,
        covariates={
            "sex": np.array(["F", *rng.choice(["M", None], 7)], object)[:n_animals],
            "mass": np.array([1.125, *rng.choice([np.nan, 12.5, -3], 7)])[:n_animals],
        },
        occasion_covariates={"rain": rng.random(n_occasions)},
    )


def random_survey(seed, names):
    rng = np.random.default_rng(seed)
    kind = list(DETECTOR_KINDS)[seed % len(DETECTOR_KINDS)]
    labels = rng.choice(["wet", "dry", "10", "2"], rng.integers(1, 4), replace=False)
    sessions = tuple(random_session(rng, kind, label, names) for label in labels)
    return rc.Survey(sessions, {"mast": rng.normal(size=len(sessions))})


def assert_same(found, expected):
    assert found.fingerprint == expected.fingerprint
    np.testing.assert_equal(dict(found.covariates), dict(expected.covariates))
    for a, b in zip(found.sessions, expected.sessions, strict=True):
        assert (a.name, a.animals, a.detectors.names) == (b.name, b.animals, b.detectors.names)
        np.testing.assert_equal(dict(a.detectors.covariates), dict(b.detectors.covariates))
        np.testing.assert_equal(dict(a.occasion_covariates), dict(b.occasion_covariates))
        if b.n_animals:
            np.testing.assert_equal(dict(a.covariates), dict(b.covariates))


@pytest.mark.parametrize("seed", range(21))
@pytest.mark.parametrize(("form", "names"), [("csv", PLAIN + AWKWARD), ("secr", PLAIN)])
def test_round_trip(tmp_path, seed, form, names):
    survey = random_survey(seed, names)
    write_survey(survey, tmp_path, format=form)
    assert_same(rc.read_survey(tmp_path), survey)
    for path in tmp_path.glob("*.csv"):
        cells = pd.read_csv(path, dtype=str, keep_default_na=False).to_numpy().ravel()
        assert not [cell for cell in cells if cell.startswith(("=", "@"))]


@pytest.mark.parametrize("seed", range(7))
def test_awkward_names_stay_distinct_in_secr_text(tmp_path, seed):
    survey = random_survey(seed, [*AWKWARD, "a.b", "a_b"])
    write_survey(survey, tmp_path, format="secr")
    assert rc.read_survey(tmp_path).fingerprint == survey.fingerprint


@pytest.mark.parametrize("seed", range(7))
def test_round_trip_through_frames_workbooks_and_european_text(tmp_path, seed):
    survey = random_survey(seed, PLAIN)
    survey = replace(
        survey, sessions=tuple(sorted(survey.sessions, key=lambda s: (len(s.name), s.name)))
    )
    text = {"session": str, "animal": str, "detector": str}
    frames = [pd.read_csv(path, dtype=text) for path in write_survey(survey, tmp_path)[:2]]
    files = [tmp_path / "c.txt", tmp_path / "d.txt"]
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for frame, path in zip(frames, files, strict=True):
            frame.to_csv(path, sep=";", decimal=",", encoding="utf-16", index=False)
            frame.to_excel(book, sheet_name=path.stem, index=False)
    for sources in (frames, files, [tmp_path / "book.xlsx"]):
        again = rc.read_survey(*sources, detector=survey.kind, identified="unknown")
        for j, session in enumerate(survey.sessions):
            assert (detections(again, j), effort(again, j)) == (
                detections(survey, j),
                effort(survey, j),
            )
            np.testing.assert_allclose(again.sessions[j].locations, session.locations, rtol=1e-14)


@pytest.mark.parametrize(("units", "crs"), [("km", None), ("degrees", "EPSG:32633")])
def test_exports_are_in_the_users_coordinates(tmp_path, units, crs):
    survey = replace(random_survey(0, PLAIN), units=units, crs=crs)
    table = pd.read_csv(write_survey(survey, tmp_path)[1])
    assert table.iloc[0, 2] == pytest.approx(400 if units == "km" else 14.1, abs=0.01)
    again = rc.read_survey(tmp_path)
    assert (again.units, again.crs) == (units, crs)
    places = [s.sessions[0].detectors.xy for s in (again, survey)]
    np.testing.assert_allclose(*places, atol=1e-6, rtol=0)


def test_secr_objects():
    traps = rc.read_survey(SECR, object="trapped")
    assert (traps.kind, [session.name for session in traps.sessions]) == ("multi", ["wet", "dry"])
    assert detections(traps) == [("a", 1, "P1"), ("a", 2, "P2"), ("b", 2, "P1")]
    wet = traps.sessions[0]
    assert (effort(traps), wet.removed.tolist()) == ([[1, 0.5], [0, 2]], [False, True])
    assert wet.covariates["sex"].tolist() == ["F", None]
    assert wet.detectors.covariates["wind"].tolist() == [[3, 5], [4, 6]]
    searched = rc.read_survey(SECR, object="searched")
    assert detections(searched) == [("a", 1, "B"), ("a", 2, "A"), ("b", 1, "A"), ("b", 1, "A")]
    assert searched.sessions[0].xy.tolist() == [[25, 1], [2, 2], [3, 3], [4, 4]]
    mask = rc.read_mask(SECR)
    assert (mask.spacing, mask.covariates["east"].tolist()) == (10, mask.xy[:, 0].tolist())
    with pytest.raises(rc.InputError, match=r"'trapped', 'searched'\. Choose with --object"):
        rc.read_survey(SECR)


def test_a_damaged_r_file_is_refused(tmp_path):
    with pytest.raises(rc.InputError, match="cannot be unpacked"):
        rc.read_survey(save(tmp_path, "a.RData", SECR.read_bytes()[:200]))


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_secr_reads_the_export_and_we_read_its_objects(tmp_path):
    if subprocess.run(["Rscript", "-e", "library(secr)"], capture_output=True).returncode:
        pytest.skip("needs secr")
    surveys = [random_survey(seed, PLAIN + AWKWARD) for seed in range(14)]
    for j, survey in enumerate(surveys):
        write_survey(survey, tmp_path / str(j), format="secr")
    script = (
        'for (d in dir()) {setwd(d); source("read.R"); saveRDS(captures, "a.rds"); setwd("..")}'
    )
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)
    for j, survey in enumerate(surveys):
        ours, theirs = (
            rc.read_survey(tmp_path / str(j)),
            rc.read_survey(tmp_path / str(j) / "a.rds"),
        )
        assert theirs.summary() == survey.summary()
        for k in range(len(survey.sessions)):
            assert detections(theirs, k) == detections(ours, k)
            by_name = [
                dict(zip(s.sessions[k].detectors.names, effort(s, k), strict=True))
                for s in (theirs, ours)
            ]
            assert by_name[0] == by_name[1]  # secr sorts polygons by name


def run_check(capsys, *arguments):
    with pytest.raises(SystemExit) as stopped:
        main(["check", *map(str, arguments)])
    return stopped.value.code, *capsys.readouterr()


def test_the_check_command(tmp_path, capsys):
    files = save(tmp_path, "captures.csv", CAPTURES), save(tmp_path, "d.csv", DETECTORS)
    code, out, _ = run_check(capsys, *files)
    assert code == 0
    assert "2 animals, 3 detections, 1 spatial recapture, 3 occasions, total effort 6" in out
    assert "--detector" in out
    flags = ["--detector", "multi", "--occasions", "5", "--json", "--format", "secr", "--export"]
    result = json.loads(run_check(capsys, *files, *flags, tmp_path / "out")[1])
    assert result["sessions"] == rc.read_survey(tmp_path / "out").summary()
    assert (result["sessions"][0]["effort"], len(result["sources"]["d.csv"])) == (10, 64)
    code, _, err = run_check(capsys, *files, *flags, tmp_path)
    assert (code, "overwrite" in err) == (2, True)


def test_check_warns_of_what_looks_wrong(tmp_path, capsys):
    captures = save(tmp_path, "c.csv", CAPTURES.replace("a,2", "c,2"))
    rows = "".join(f"P{k},{410_000 + 100 * k},5120300\n" for k in range(1, 9))
    detectors = save(tmp_path, "d.csv", f"detector,x,y\n{rows}P9,410900,512030\n")
    out = run_check(capsys, captures, detectors, "--detector", "multi")[1]
    assert "no recaptures" in out
    assert "Far from all the other detectors: 'P9'" in out
