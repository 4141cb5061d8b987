"""The findings on a model of capture histories."""

from collections.abc import Iterator, Mapping
from typing import Any

from recapture.diagnostics.closure import check_closure_within_periods, closure_finding
from recapture.diagnostics.findings import (
    PROBLEM_P,
    Finding,
    Verdict,
    p_text,
    suggest,
    verdict_from,
)
from recapture.errors import FitError, InputError
from recapture.inference.fit import Fit
from recapture.nonspatial import HistoryFit, fit_closed, fit_robust
from recapture.nonspatial.result import SIGNIFICANT

FEW_RECAPTURES, VERY_FEW_RECAPTURES = 20, 5
_MOST_NAMED = 4
_SEVERE_C_HAT = 3  # beyond it the model's structure is wrong, not just its variances
_COMPONENTS = {
    "3.SR": (
        "transients",
        "Newly marked animals are seen again at {} others",
        "Animals passing through bias survival low. Let survival differ after first capture.",
    ),
    "2.CT": (
        "trap response",
        "Animals just caught are caught next time at {} others",
        "A response to capture, or spells away from the site, biases p. Prefer a robust design.",
    ),
}


def history_findings(fit: HistoryFit, thorough: bool) -> Iterator[Finding]:
    yield recaptures_finding(fit)
    yield _estimability(fit)
    if fit.family in ("closed", "robust"):
        yield _closure(fit)
        if thorough:
            yield heterogeneity_finding(fit)
    else:
        yield from (_component(fit, test) for test in _COMPONENTS)
    yield _goodness(fit)


def recaptures_finding(fit: Fit) -> Finding:
    again = fit.n_detections - fit.n_animals
    evidence = f"{fit.n_animals:,} animals gave {again:,} recaptures."
    if again >= FEW_RECAPTURES:
        return Finding("recaptures", "ok", evidence, figures={"recaptures": again})
    remedy = f"The estimates rest on few records; aim for {FEW_RECAPTURES} or more."
    verdict: Verdict = "problem" if again < VERY_FEW_RECAPTURES else "caution"
    return Finding("recaptures", verdict, evidence, remedy, figures={"recaptures": again})


def _estimability(fit: HistoryFit) -> Finding:
    figures = {name: fit.details[name] for name in ("n_estimable", "boundary", "confounded")}
    if not (figures["boundary"] or figures["confounded"]):
        evidence = f"The data determine all {fit.n_parameters} parameters."
        return Finding("estimability", "ok", evidence, figures=figures)
    evidence = " ".join(
        f"{opening}: {'; '.join(names[:_MOST_NAMED])}{' and others' * (len(names) > _MOST_NAMED)}."
        for key, opening in (("confounded", "Confounded"), ("boundary", "On a boundary"))
        if (names := figures[key])
    )
    remedy = "These have no interval, and the other intervals take them as known."
    return Finding("estimability", "caution", evidence, remedy, figures=figures)


def _closure(fit: HistoryFit) -> Finding:
    if fit.family == "robust":
        return check_closure_within_periods(fit.histories)
    test = fit.details.get("closure")
    if test is None:
        return _untested("closure", fit)
    # The fit has already warned at its own level, and the verdict must not contradict it.
    return closure_finding(test["z"], test["p_value"], test["p_value"] < SIGNIFICANT)


def _untested(topic: str, fit: HistoryFit) -> Finding:
    if fit.settings.get("gof", True):
        return Finding(topic, "unchecked", "The data are too sparse for this test.")
    return Finding(topic, "unchecked", "Tests were turned off.", "", suggest(fit.family, "--gof"))


def _test_text(test: Mapping[str, Any]) -> str:
    return f"chi-square {test['chi_square']:.1f} on {test['df']} df, {p_text(test['p_value'])}"


def _component(fit: HistoryFit, name: str) -> Finding:
    topic, sentence, remedy = _COMPONENTS[name]
    components = fit.details.get("goodness_of_fit", {}).get("components", ())
    test = next((each for each in components if each["test"] == name), None)
    if test is None:
        return _untested(topic, fit)
    verdict = verdict_from(test["p_value"])
    rate = "about the same rate as" if verdict == "ok" else "a different rate from"
    evidence = f"{sentence.format(rate)} (test {name}: {_test_text(test)})."
    return Finding(topic, verdict, evidence, remedy * (verdict != "ok"), figures=test)


def _goodness(fit: HistoryFit) -> Finding:
    topic, test = "goodness of fit", fit.details.get("goodness_of_fit")
    if test is None:
        return _untested(topic, fit)
    numbers = f"{_test_text(test)}; c-hat = {test['c_hat']:.2f}"
    if test["p_value"] >= SIGNIFICANT:
        return Finding(topic, "ok", f"No sign of lack of fit ({numbers}).", figures=test)
    evidence = f"The histories vary more than the model allows ({numbers})."
    severe = test["c_hat"] > _SEVERE_C_HAT
    if "c_hat" in fit.details:
        evidence += f" Variances were multiplied by {fit.details['c_hat']:.2f}."
        remedy = "That widens the intervals, but does not remove bias."
        return Finding(topic, "problem" if severe else "caution", evidence, remedy, figures=test)
    remedy = "The intervals are too narrow. Improve the model, or inflate its variances."
    verdict: Verdict = "problem" if test["p_value"] <= PROBLEM_P else "caution"
    return Finding(topic, verdict, evidence, remedy, suggest(fit.family, "--c-hat", "auto"), test)


def heterogeneity_finding(fit: HistoryFit) -> Finding:
    """Refit with two classes of capture probability (Pledger 2000).

    The likelihood ratio is on a boundary; referring it to chi-square on 2 df errs towards silence.
    """
    from scipy.special import chdtrc

    topic, models = "heterogeneity", list(fit.settings["model"])
    if any("h2" in text or "h3" in text for text in models):
        evidence = (
            "The model has classes of capture probability. Variation within them is untested."
        )
        return Finding(topic, "unchecked", evidence)
    own = next((text for text in models if text.partition("~")[0].strip() == "p"), None)
    mixed = f"{own} + h2" if own and own.partition("~")[2].strip() != "1" else "p ~ h2"
    changes: dict[str, Any] = {
        "model": [*(text for text in models if text != own), mixed],
        "gof": False,
    }
    refit = fit_closed if fit.family == "closed" else fit_robust
    try:
        other = refit(fit.histories, **{**fit.settings, **changes, "c_hat": None})
    except (FitError, InputError) as error:
        return Finding(topic, "unchecked", f"A model with two classes could not be fitted. {error}")
    assert other.loglik is not None and fit.loglik is not None
    statistic = max(2 * (other.loglik - fit.loglik), 0.0)
    p_value = float(chdtrc(2, statistic))
    figures = {"statistic": statistic, "p_value": p_value}
    test = f"likelihood ratio {statistic:.1f}, {p_text(p_value)}"
    if (verdict := verdict_from(p_value)) == "ok":
        evidence = f"Two classes of capture probability fit no better than one ({test})."
        return Finding(topic, verdict, evidence, figures=figures)
    evidence = f"Some animals are easier to catch than others: two classes fit better ({test})."
    remedy = "Ignoring this makes abundance too low. Fit the mixture."
    return Finding(topic, verdict, evidence, remedy, suggest(fit.family, "--model", mixed), figures)
