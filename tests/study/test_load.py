import re

import numpy as np
import pytest

from recapture.errors import InputError
from recapture.study import load_study, shipped_studies

BASE = """
[population]
size = 60
[design]
columns = 6
spacing = 10
[detection]
g0 = 0.3
sigma = 12
"""


@pytest.fixture
def load(tmp_path):
    def from_text(text, encoding="utf-8"):
        (tmp_path / "mine.toml").write_bytes(text.encode(encoding))
        return load_study(tmp_path / "mine.toml")

    return from_text


@pytest.mark.parametrize("name", shipped_studies())
def test_shipped_studies_load(name):
    study = load_study(name)
    assert study.title
    assert len({scenario.key for scenario in study.scenarios}) == len(study.scenarios) > 1


def test_bischof_has_the_papers_115_scenarios():
    study = load_study("bischof-2020")
    assert len(study.scenarios) * study.replicates == 115_000
    for layout, detectors, animals in (
        ("buffered", 144, 128),
        ("full", 441, 128),
        ("half", 231, 64),
    ):
        simulation = study.select({"layout": layout})[0].simulate(1)
        assert len(simulation.survey.sessions[0].detectors) == detectors
        assert (simulation.truth["N"], simulation.truth["D"]) == (animals, pytest.approx(32))
        assert len(np.unique(simulation.mask.index[:, 0])) == 64


def test_efford_and_mowat_has_the_papers_levels_of_variation():
    scenarios = load_study("efford-mowat-2014").scenarios
    figures = [s.detection.describe(s.population.classes)[1] for s in scenarios]
    assert len(figures) == 54
    for name in ("cv_lambda0", "cv_sigma2"):
        assert {round(figure[name], 2) for figure in figures} == {0, 0.33, 0.6}
    assert max(figure["cv_a0"] for figure in figures) == pytest.approx(0.88, abs=0.005)
    assert sum(min(f["cv_lambda0"], f["cv_sigma2"]) > 0.01 for f in figures) == 18


def test_levels_set_several_keys_and_crossings_unite(load):
    study = load(
        BASE
        + """
[factors]
cohesion = [0, 0.5]
effort = { key = "design.occasions", values = [1, 5] }
[factors.plan.levels]
wide = { design.spacing = 20, estimators.plain.conditional = true }
usual = {}
[[crossings]]
cohesion = 0
plan = "usual"
[[crossings]]
effort = [5]
"""
    )
    found = [tuple(scenario.levels.values()) for scenario in study.scenarios]
    assert found == [
        (0, 1, "usual"), (0, 5, "wide"), (0, 5, "usual"), (0.5, 5, "wide"), (0.5, 5, "usual"),
    ]  # fmt: skip
    wide, usual = study.select({"cohesion": "0.50"})
    assert (wide.design.spacing, wide.design.columns, wide.design.occasions) == (20, 6, 5)
    assert [s.estimators["plain"].conditional for s in (wide, usual)] == [True, False]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("size = 60", "size = 60\ngroupsize = 2", "groupsize: unknown key. Did you mean 'group_s"),
        ("size = 60", "size = -4", "population.size: -4 cannot be used"),
        ("size = 60", "size = true", "population.size: true and false"),
        ("size = 60", "size = 6.5", "population.size: 6.5 cannot be used"),
        ("size = 60", "density = 1e30", "population: animals"),
        ("size = 60", "size = 60\ndensity = 3", "population: give either"),
        ("size = 60", "size = 6\ngroup_size = 9", "population.group_size: 9 is more than"),
        ("size = 60", 'process = "os:system"', "population.process: unknown process"),
        ("size = 60", "size = 60\nclasses = { a = 0.5, b = 0.2 }", "population.classes: the"),
        ("size = 60", 'size = 60\nsurface = "forest"', "population.surface: unknown mask"),
        ("columns = 6", "columns = 6\ncount = 4", "design.count: it has no meaning"),
        ("columns = 6", "columns = 60000", "design: Detectors"),
        ("columns = 6", "columns = 6\nmask_spacing = 1e-9", "mask cells"),
        ("columns = 6", 'columns = 6\ndetector = "camera"', "design.detector: Unknown detector"),
        ("columns = 6", "columns = 6\noccasions = 3\neffort = [1, 2]", "design.occasions"),
        ("columns = 6", 'columns = 6\nmask = "absent.csv"', "design.mask: "),
        ("spacing = 10", "", "design.spacing: a grid layout needs it"),
        ("g0 = 0.3", "g0 = 3", "detection.g0: 3 cannot be used"),
        ("g0 = 0.3", "g0 = nan", "detection.g0: nan cannot be used"),
        ("g0 = 0.3", "g0 = 0.3\nlambda0 = 1", "detection.g0: the function"),
        ("g0 = 0.3", "g0 = 0.3\nclasses.male.sigma = 4", "detection.classes.male: no class"),
        ("g0 = 0.3", "g0 = 0,3", "at line 8"),
        ("[detection]", "[detecton]", "detecton: unknown key. Did you mean 'detection'?"),
        ("\n[population]", "replicates = 0\n[population]", "replicates: 0 cannot be used"),
        ("\n[population]", "format = 2\n[population]", "format: 2 cannot be used"),
        ("", "[estimators.plane]", "estimators.plane.method: unknown method 'plane'. Did you mean"),
        ("", '[estimators.plain]\ndistribution = "x"', "estimators.plain.distribution: 'x'"),
        ("", '[estimators.plain]\nbuffer = 9\nparameters = ["N"]', "another region"),
        ("", "[factors]\ncohesoin = [0, 1]", "factors.cohesoin: unknown key 'cohesoin'. Did you"),
        ("", "[factors]\ncohesion = [0, 2]", "(First met at cohesion=2.)"),
        ("", "[factors]\ncohesion = [0, 0.0]", "factors.cohesion: a level is listed twice"),
        ("", "[factors]\ncohesion = []", "factors.cohesion: give either"),
        ("", "[factors]\nclasses = [1]", "factors.classes: several tables"),
        ("", "[factors.a.levels.b]\nsigma = 3", "factors.a.levels.b.sigma: start each key"),
        ("", '[factors]\nsigma = [9]\nb = { key = "sigma", values = [8] }', "both set it"),
        ("", '[factors.estimate]\nkey = "sigma"\nvalues = [8]', "factors.estimate: a factor"),
        ("", "[factors]\nsigma = [9]\n[[crossings]]\nsigma = [7]", "crossings.1.sigma: unknown"),
        ("", "[scores]\nreference = { sigma = 3 }", "scores.reference.sigma: the study has no"),
    ],
)  # fmt: skip
def test_a_mistake_is_named_by_its_key(load, old, new, message):
    with pytest.raises(InputError, match=rf"mine\.toml: .*{re.escape(message)}"):
        load(BASE.replace(old, new) if old else BASE + new)


@pytest.mark.parametrize("text", ["", "a = " + "[" * 5000, "#" * 3_000_000], ids=len)
def test_empty_nested_and_huge_files_are_refused(load, text):
    with pytest.raises(InputError, match=r"mine\.toml"):
        load(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_windows_saves_them(load, encoding):
    study = load(('title = "Forêt"' + BASE).replace("\n", "\r\n"), encoding)
    assert study.title == "Forêt"
    assert study.scenarios[0].values == load(BASE).scenarios[0].values


def test_files_beside_the_study_count_by_their_content(load, tmp_path):
    text = BASE.replace("columns = 6\nspacing = 10", 'detectors = "traps.csv"\ndetector = "multi"')
    values = []
    for east in (1040, 1040, 1050):
        rows = f"A,1000,1000,1,0\nB,{east},1000,1,1\n"
        (tmp_path / "traps.csv").write_text(f"detector,x,y,effort_1,effort_2\n{rows}")
        (scenario,) = load(text).scenarios
        values.append(scenario.values)
    session = scenario.simulate(1).survey.sessions[0]
    assert (session.detectors.kind, session.detectors.names) == ("multi", ("A", "B"))
    assert session.effort.tolist() == [[1, 0], [1, 1]]
    assert values[0] == values[1] != values[2]
