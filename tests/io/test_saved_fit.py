import dataclasses
import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

import recapture as rc
from recapture.cli.main import main
from recapture.io.saved_types import decode, encode

SAMPLES = Path(__file__).parent / "saved_fits"
DESIGN = {"columns": 5, "spacing": 30, "occasions": 5, "buffer": 75, "mask_spacing": 18}


@pytest.fixture(scope="module")
def simulation():
    population = {"size": 60, "group_size": 2, "classes": {"f": 0.5, "m": 0.5}}
    detection = {"g0": 0.25, "sigma": 20}
    return rc.simulate_survey(population=population, design=DESIGN, detection=detection, seed=4)


FITS = {
    "spatial": lambda s: rc.fit_spatial(s.survey, mask=s.mask, model="sigma ~ sex", classes="sex"),
    "grouped": lambda s: rc.fit_grouped(s.survey, mask=s.mask, group="group"),
    "posterior": lambda s: rc.fit_posterior(s.survey, mask=s.mask, draws=100, chains=2),
    "closed": lambda s: rc.fit_closed(s.survey, model="p ~ b"),
    "cjs": lambda s: rc.fit_cjs(s.survey),
}


@pytest.mark.parametrize("family", FITS)
def test_every_family_comes_back_whole(simulation, tmp_path, family):
    fit = FITS[family](simulation)
    rc.save_fit(fit, tmp_path / "fit.json")
    loaded = rc.load_fit(tmp_path / "fit.json")
    assert type(loaded) is type(fit)
    assert loaded.as_dict() == fit.as_dict()
    assert encode(loaded) == encode(fit)


def test_a_loaded_fit_predicts_and_maps_as_the_original(simulation, tmp_path):
    model = ["D ~ bs(x, df=3)", "g0 ~ b"]
    fit = rc.fit_spatial(simulation.survey, mask=simulation.mask, model=model)
    rc.save_fit(fit, tmp_path / "fit.json")
    loaded = rc.load_fit(tmp_path / "fit.json")
    assert loaded.predict({"x": [10, 70]}).equals(fit.predict({"x": [10, 70]}))
    assert loaded.realised_density() == pytest.approx(fit.realised_density(), rel=1e-9)
    assert loaded.masks[0].fingerprint == fit.basis["mask"]
    assert loaded.survey.fingerprint == fit.basis["data"]


@pytest.mark.parametrize("family", ["spatial", "closed"])
def test_files_of_version_1_still_open(family):
    """These samples are never rewritten: a later format must go on reading them."""
    fit = rc.load_fit(SAMPLES / f"v1-{family}.json")
    if family == "spatial":
        again = rc.fit_spatial(fit.survey, mask=fit.masks, **fit.settings)
        assert fit.predict({"sex": ["m"]})["estimate"][0] == fit.estimate("sigma", sex="m").estimate
    else:
        again = rc.fit_closed(fit.histories, **fit.settings)
    assert again.estimate("N").estimate == pytest.approx(fit.estimate("N").estimate, rel=1e-3)
    assert again.loglik == pytest.approx(fit.loglik, abs=1e-3)
    assert again.basis == fit.basis  # so that old fits can be compared with new ones


@pytest.mark.parametrize("family", ["grouped", "posterior"])
def test_group_and_posterior_fits_of_version_1_still_open(family, tmp_path):
    fit = rc.load_fit(SAMPLES / f"v1-{family}.json")
    again = getattr(rc, f"fit_{family}")(fit.survey, mask=fit.masks, **fit.settings)
    old, new = fit.estimate("D"), again.estimate("D")
    assert new.estimate == pytest.approx(old.estimate, abs=0.2 * old.se)
    rc.write_report(fit, tmp_path / "report.html")
    assert "animals per hectare" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_values_that_json_lacks_survive():
    text = np.array([["é", None], ["type", "\ud800"]], object)
    value = {"type": (np.inf, [np.int64(3)]), "text": text, "empty": np.zeros((0, 2), bool)}
    again = decode(json.loads(json.dumps(encode(value), allow_nan=False)))
    assert again["type"] == (np.inf, [3])
    assert again["text"].tolist() == text.tolist()
    assert (again["empty"].shape, again["empty"].dtype) == ((0, 2), bool)


def test_only_listed_classes_are_written():
    impostor = dataclasses.make_dataclass("Mask", [])
    with pytest.raises(TypeError, match="not among"):
        encode(impostor())


def with_content(stored):
    digest = hashlib.sha256(json.dumps(stored, sort_keys=True).encode()).hexdigest()
    return json.dumps({"format": "recapture-fit", "version": 1, "sha256": digest, "fit": stored})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: text.replace('"n_animals": ', '"n_animals": 1'), "checksum"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "upgrade"),
        (lambda text: '{"loglik": -3}', "not a saved fit"),
        (lambda text: "animal,detector\n", "not a saved fit"),
        (lambda text: "[" * 100_000, "not a saved fit"),
        (lambda text: with_content({"type": "Path", "value": {}}), "unknown type"),
        (lambda text: with_content({"type": "Fit", "value": {}}), "damaged"),
        (lambda text: with_content([1]), "holds no fit"),
        (
            lambda text: with_content({"type": "array", "dtype": "O", "shape": [1], "value": ""}),
            "unknown kind of array",
        ),
    ],
)
def test_damaged_and_foreign_files_are_refused(tmp_path, change, message):
    path = tmp_path / "fit.json"
    path.write_text(change((SAMPLES / "v1-spatial.json").read_text("utf-8")))
    with pytest.raises(rc.InputError, match=message):
        rc.load_fit(path)


def test_the_command_compares_saved_fits(simulation, tmp_path, capsys):
    fits = {
        name: rc.fit_spatial(simulation.survey, mask=simulation.mask, model=model)
        for name, model in {"null": (), "b": "g0 ~ b"}.items()
    }
    paths = [str(tmp_path / f"{name}.json") for name in fits]
    for fit, path in zip(fits.values(), paths, strict=True):
        rc.save_fit(fit, path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["compare", *arguments])
        return stop.value.code, *capsys.readouterr()

    code, out, _ = run(*paths, "--json", "--report", str(tmp_path / "c.html"))
    (test,) = json.loads(out)["tests"]
    assert code == 0
    assert test["statistic"] == pytest.approx(2 * (fits["b"].loglik - fits["null"].loglik))
    assert "Model comparison" in (tmp_path / "c.html").read_text(encoding="utf-8")
    assert "QAICc" in run(*paths, "--c-hat", "1.5")[1]
    assert run(paths[0], paths[0])[0] == 2
    code, _, error = run(paths[0], str(SAMPLES / "v1-closed.json"))
    assert (code, "not comparable" in error) == (2, True)


def test_fits_widened_by_c_hat_are_not_widened_again(simulation):
    from recapture.diagnostics.overdispersion import inflate

    fits = [rc.fit_spatial(simulation.survey, mask=simulation.mask, model=m) for m in ((), "g0~b")]
    widened = rc.compare([inflate(fit, 2.0) for fit in fits])
    assert widened.criterion == "QAICc"
    assert widened.rows[0].se == pytest.approx(rc.compare(fits, c_hat=2).rows[0].se, rel=0.02)


@pytest.mark.parametrize("family", ["spatial", "open", "pradel"])
def test_files_of_version_2_still_open(family):
    """These samples are never rewritten either."""
    fit = rc.load_fit(SAMPLES / f"v2-{family}.json")
    if family == "pradel":
        again = rc.fit_pradel(fit.histories, **fit.settings)
    elif family == "open":
        again = rc.fit_open(fit.survey, mask=fit.mask, **fit.settings)
    else:
        again = rc.fit_spatial(fit.survey, mask=fit.masks, **fit.settings)
        (aside,) = fit.survey.set_aside
        assert (aside.animal, aside.source) == ("unknown", "captures.csv")
        assert fit.findings["unidentified records"].evidence.startswith("captures.csv, line 31")
    assert again.loglik == pytest.approx(fit.loglik, abs=1e-3)
    assert again.basis == fit.basis


def test_a_fit_of_version_1_is_checked_and_compared_with_a_new_one():
    old = rc.load_fit(SAMPLES / "v1-spatial.json")
    assert rc.check_fit(old, quick=True)["closure"].verdict == "ok"
    new = rc.fit_spatial(old.survey, mask=old.masks, **{**old.settings, "model": ()})
    assert sorted(rc.compare([old, new]).table["loglik"]) == [new.loglik, old.loglik]
