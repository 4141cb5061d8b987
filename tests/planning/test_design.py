import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely

import recapture as rc
from recapture.cli.main import main
from recapture.planning.optimal import large_sample_rse
from recapture.planning.quantities import season
from recapture.planning.species import Species
from recapture.planning.trial import Performance

BASE = {"count": 36, "spacing": 40, "occasions": 5, "density": 10, "sigma": 25, "g0": 0.2}
VALLEY = shapely.LineString([(0, 0), (300, 150), (600, 100), (700, 400)]).buffer(70)


def plan(*detectors, **changes):
    return rc.design_survey(*detectors, **{**BASE, "replicates": 0, "workers": 1, **changes})


def write_map(path, shape):
    path.write_text(json.dumps(shapely.geometry.mapping(shape)))
    return path


def test_a_home_range_and_the_sexes_are_turned_into_detection_values():
    female, male = Species(density=2, per="km2", home_range="40km2", g0=0.1, male_range=4).classes
    assert np.pi * (2.4477 * female.sigma) ** 2 == pytest.approx(40e6, rel=1e-4)
    assert (male.sigma, male.density) == pytest.approx((2 * female.sigma, 0.01))
    assert np.log1p(-male.intercept) == pytest.approx(np.log(0.9) / 4)
    assert season("12-01:01-31") == pytest.approx((0, 62 / 365), abs=1e-9)


@pytest.mark.parametrize("layout", ["grid", "cluster", "random", "optimal"])
def test_layouts_keep_within_the_habitat(tmp_path, layout):
    made = plan(habitat=write_map(tmp_path / "a.geojson", VALLEY), layout=layout, spacing=None)
    assert shapely.intersects_xy(VALLEY, *made.detectors.xy.T).all()
    assert shapely.intersects_xy(VALLEY, *made.chosen.mask.xy.T).all()
    # Clusters lose the detectors that fall outside.
    assert len(made.detectors) == 36 or (layout == "cluster" and 20 < len(made.detectors) < 36)


def test_the_optimal_layout_is_more_precise_than_a_compact_grid(tmp_path):
    path = write_map(tmp_path / "a.geojson", VALLEY)
    plans = plan(habitat=path, layout="optimal", spacing=None), plan(habitat=path, spacing=25)
    best, grid = (
        large_sample_rse(p.detectors.xy, p.chosen.work, p.landscape.species, p.chosen.mask)
        for p in plans
    )
    assert best < 0.9 * grid
    assert best == pytest.approx(plans[0].chosen.expected.rse, rel=0.2)


def test_a_files_sites_are_stretched_or_chosen_among(tmp_path):
    rows = [f"s{x}{y},{x / 25},{y / 25}" for x in range(6) for y in range(6)]
    (tmp_path / "sites.csv").write_text("\n".join(["site,x,y", *rows]))
    from_file = plan(tmp_path / "sites.csv", units="km", count=None, spacing=None)
    assert from_file.chosen.expected == pytest.approx(plan().chosen.expected, rel=1e-6)
    stretched = plan(tmp_path / "sites.csv", units="km", count=None, spacing=60)
    assert np.ptp(stretched.detectors.xy, axis=0) == pytest.approx([300, 300])
    chosen = plan(tmp_path / "sites.csv", units="km", count=12, spacing=None).detectors
    assert len(chosen) == 12
    assert chosen.xy.tolist() == [pytest.approx([40 * int(c) for c in n[1:]]) for n in chosen.names]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"spacing": 10}, "too small"),
        ({"spacing": 100}, "too sparse"),
        ({"density": 1}, "animals are expected"),
        ({"g0": 0.02}, "recaptures are expected"),
        ({"group_size": 8, "cohesion": 0}, "groups"),
        ({"detector": "single", "density": 60}, "will be full"),
    ],
)
def test_poor_designs_are_warned_of(changes, message):
    assert plan().warnings == ()
    assert any(message in warning for warning in plan(**changes).warnings)


def test_the_least_effort_for_a_target_is_bracketed():
    found = plan(target_rse=0.1)
    fewer = [t for t in found.trials if t.effort < found.chosen.effort][-1]
    assert found.chosen.rse <= 0.1 < fewer.rse
    assert found.chosen.effort < 1.15 * fewer.effort
    hopeless = plan(rc.Detectors("multi", found.detectors.xy[:9]), count=None, target_rse=0.02)
    assert hopeless.reaches_target is False
    assert "No setting tried" in hopeless.warnings[-1]


def test_a_target_is_met_by_the_real_spread_not_the_approximate_one():
    groups = {"group_size": 3, "cohesion": 0.5, "estimator": "plain", "target_rse": 0.2}
    found = plan(**groups, count=25, replicates=30)
    assert found.chosen.best.rse <= 0.2
    assert found.chosen.effort > 2 * plan(**groups, count=25).chosen.effort


def test_a_sound_survey_is_unbiased_and_its_study_file_repeats_it(tmp_path):
    made = plan(replicates=60, decline=0.5)
    best, row = made.chosen.best, made.expected.iloc[0]
    assert abs(best.bias) < 3 * best.bias_mcse
    assert best.rse == pytest.approx(row["approximate_rse"], rel=0.3)
    assert best.power == pytest.approx(row["approximate_power"], abs=0.15)
    assert best.covers
    study = made.write(tmp_path)[-1]
    again = rc.run_study(study, out=tmp_path / "again", where={"survey": "before"}, workers=1)
    assert again.summary["mean_rb"].tolist() == pytest.approx([best.bias], rel=1e-9)


def test_groups_call_for_the_group_model():
    made = plan(density=25, group_size=6, cohesion=1, replicates=40)
    assert made.chosen.performance["plain"].coverage < 0.75
    assert made.estimator == "grouped"
    assert any("plain model would mislead" in warning for warning in made.warnings)


def test_a_survey_is_best_kept_out_of_the_breeding_season():
    life = {"litters": 2, "litter_size": 4, "breeding_season": "05-01:06-30", "survival": 0.8}
    made = plan(**life, occasion_length="4d", sweep={"start": ["05-15", "10-01"]}, replicates=20)
    spring, autumn = made.simulated["bias"]
    assert spring > 0.5 and abs(autumn) < 0.1
    assert made.chosen.work.start == "10-01"


def test_analyse_is_tried_when_asked_for():
    made = plan(estimator=["analyse", "plain"], count=16, occasions=1, g0=0.8, replicates=10)
    scores = made.chosen.performance
    assert list(scores) == ["plain", "analyse"]
    assert scores["analyse"].failed == 0
    assert scores["analyse"].bias != scores["plain"].bias


def test_the_simplest_honest_estimator_is_recommended():
    def choice(**scores):
        performance = {
            name: Performance(0, 0, rmse, 0, rmse, rmse, 0, coverage, 0.01, failed)
            for name, (rmse, coverage, failed) in scores.items()
        }
        return replace(plan().chosen, performance=performance).estimator

    assert choice(plain=(0.2, 0.95, 0), sex=(0.195, 0.95, 0)) == "plain"
    assert choice(plain=(0.2, 0.95, 0), sex=(0.15, 0.95, 0)) == "sex"
    assert choice(plain=(0.2, 0.95, 0), sex=(0.15, 0.95, 0.3)) == "plain"
    assert choice(plain=(0.2, 0.6, 0), grouped=(0.3, 0.95, 0)) == "grouped"
    assert choice(plain=(0.2, 0.6, 0), chat=(0.2, 0.8, 0)) == "chat"


def test_a_survey_that_catches_nothing_says_so():
    made = plan(density=1e-6, replicates=10, decline=0.2)
    assert made.simulated["failed"].tolist() == [1]
    assert made.estimator is None
    assert "too few data" in made.answer


def pilot_survey(population=(), **design):
    return rc.simulate_survey(
        population={"density": 30, **dict(population)},
        design={"columns": 6, "spacing": 25, "occasions": 4, **design},
        detection={"g0": 0.15, "sigma": 15},
        seed=1,
    )


@pytest.mark.parametrize("design", [{"detector": "count", "trials": 5}, {"effort": 20}])
def test_a_pilot_with_trials_or_effort_predicts_its_own_sample(design):
    simulation = pilot_survey(occasions=1, **design)
    fit = rc.fit_spatial(simulation.survey, mask=simulation.mask)
    expected = rc.design_survey(pilot=fit, replicates=0).chosen.expected
    assert expected.animals == pytest.approx(fit.n_animals, rel=0.01)
    with pytest.raises(rc.InputError, match="belong to a halfnormal curve"):
        rc.design_survey(pilot=fit, detection="exponential", replicates=0)
    with pytest.raises(rc.InputError, match="no longer follows a halfnormal curve"):
        rc.design_survey(pilot=fit, detection="halfnormal", replicates=0)


def test_a_pilot_of_groups_gives_their_mean_size():
    def species(fit, **given):
        return rc.design_survey(pilot=fit, replicates=0, **given).landscape.species

    packs, alone = pilot_survey({"group_size": 4, "cohesion": 0.7}), pilot_survey()
    inferred = rc.fit_grouped(packs.survey, mask=packs.mask, resamples=20)
    typical = inferred.estimate("group_size").estimate
    mean = species(inferred).group_size
    assert (mean - 1 + mean**2) / mean == pytest.approx(typical)  # E n^2 / E n
    assert species(inferred, group_sizes="equal").group_size == typical
    assert species(inferred, group_size=1).cohesion is None
    assert species(rc.fit_grouped(alone.survey, mask=alone.mask, group="group")).group_size == 1


def test_a_pilot_supplies_what_is_not_given(tmp_path):
    simulation = rc.simulate_survey(
        population={"density": 20, "classes": {"F": 0.6, "M": 0.4}},
        design={"columns": 6, "spacing": 30, "occasions": 4, "effort": 2, "detector": "multi"},
        detection={"lambda0": 0.1, "sigma": 18, "classes": {"M": {"sigma": 27}}},
        seed=1,
    )
    model = {"model": ["lambda0 ~ b", "sigma ~ sex"], "classes": "sex", "per": "km2"}
    fit = rc.fit_spatial(simulation.survey, mask=simulation.mask, **model)
    rc.save_fit(fit, tmp_path / "pilot.json")
    made = rc.design_survey(pilot=tmp_path / "pilot.json", occasions=8, per="ha", replicates=0)
    female, male = made.landscape.species.classes
    assert female.density + male.density == pytest.approx(fit.estimate("D").estimate / 100)
    assert male.sigma == pytest.approx(fit.estimate("sigma", sex="M").estimate)
    naive = fit.estimate("lambda0", b=0).estimate
    assert (female.intercept, male.intercept) == pytest.approx((2 * naive, 2 * naive))
    assert (made.detectors.kind, len(made.detectors), made.chosen.work.occasions) == (
        "multi",
        36,
        8,
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"density": None}, "density"),
        ({"home_range": "3ha"}, "either"),
        ({"sigma": None, "home_range": "3"}, "a unit"),
        ({"lambda0": 0.1}, "lambda0"),
        ({"count": None}, "Say where"),
        ({"group_size": 4}, "cohesion"),
        ({"survival": 0.5}, "--occasion-length"),
        ({"litters": 2}, "litter_size"),
        ({"start": "13-01"}, "not a date"),
        ({"sweep": {"start": ["01-01", "02-01"]}}, "--breeding-season"),
        ({"sweep": {"sigma": [1, 2]}}, "Choose from"),
        ({"sweep": {"spacing": [30, -1]}}, "spacing"),
        ({"layout": "optimal"}, "allowed sites"),
        ({"cluster_size": 4}, "no meaning"),
        ({"estimator": "grouped"}, "--group-size"),
        ({"decline": 30}, "between 0 and 1"),
        ({"replicates": 2}, "10 or more"),
        ({"sigma": 2500, "spacing": 4000, "replicates": 10}, "--per"),
    ],
)
def test_mistakes_are_refused(changes, message):
    with pytest.raises(rc.InputError, match=message):
        plan(**changes)


def test_the_command_writes_the_report_and_the_layout_in_degrees(tmp_path, capsys):
    park = shapely.box(15, 45, 15.01, 45.005)
    flags = [f"--{name}={value}" for name, value in BASE.items()]
    flags += ["--habitat", str(write_map(tmp_path / "park.geojson", park)), "--workers=1"]

    def run(*more):
        with pytest.raises(SystemExit) as stop:
            main(["design", *flags, *more])
        return stop.value.code, *capsys.readouterr()

    out = tmp_path / "plan"
    code, text, _ = run("--sweep=spacing=30,50", "--replicates=10", "--json", "--out", str(out))
    assert code == 0
    assert [row["spacing"] for row in json.loads(text)["simulated"]] == [30, 50]
    assert (out / "report.html").read_text(encoding="utf-8").count("data:image/png") == 3
    table = np.loadtxt(out / "layout.csv", delimiter=",", skiprows=1)[:, 1:]
    features = json.loads((out / "layout.geojson").read_text("utf-8"))["features"]
    waypoints = ElementTree.parse(out / "layout.gpx").getroot()
    assert shapely.intersects_xy(park, *table.T).sum() == 36
    assert [f["geometry"]["coordinates"] for f in features] == table.tolist()
    assert [[float(w.get("lon")), float(w.get("lat"))] for w in waypoints] == table.tolist()
    # A later plan replaces an earlier one whole, but never someone else's files.
    assert run("--replicates=0", "--out", str(out))[0] == 0
    assert not (out / "simulated.csv").exists()
    (tmp_path / "layout.csv").write_text("mine")
    assert run("--replicates=0", "--out", str(tmp_path))[0] == 2


@pytest.mark.parametrize(
    "curve",
    [
        {"detection": "annular-normal", "w": 1e-6},
        {
            "detection": "hazard-variable-power",
            "z": 2,
            "sigma": 25 * 2**0.5,
            "g0": None,
            "lambda0": 0.2,
        },
    ],
)
def test_a_curve_with_a_third_parameter_is_planned_as_its_half_normal_case(curve):
    plain = {key: curve[key] for key in ("g0", "lambda0") if key in curve}
    found, known = (list(plan(**values).chosen.expected) for values in (curve, plain))
    assert found == pytest.approx(known, rel=0.01)
    with pytest.raises(rc.InputError, match="too small"):
        plan(detection="hazard-rate", z=1.5)
