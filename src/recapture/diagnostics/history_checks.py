"""The findings on a model of capture histories."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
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
from recapture.nonspatial.goodness import MEANING, SIGNIFICANT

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
    "WBWA": (
        "memory",
        "Animals that came from different states move on at {} each other",
        "The moves are then averages. States that hold the last two places would allow for it.",
    ),
}
_COMPONENTS["3G.SR"] = _COMPONENTS["3.SR"]
_COMPONENTS["M.ITEC"] = _COMPONENTS["2.CT"]
_TESTS = {
    "multistate": ("3G.SR", "WBWA", "M.ITEC"),
    "live-dead": ("3G.SR",),
    "known-fate": (),
    "recovery": (),
}
_EVENTS = {"known-fate": "deaths", "recovery": "recoveries"}


def history_findings(fit: HistoryFit, thorough: bool) -> Iterator[Finding]:
    yield recaptures_finding(fit)
    yield _estimability(fit)
    if "maxima" in fit.details:
        yield _warned(fit, "local maxima") or _agreement(fit)
    if fit.family in ("closed", "robust"):
        yield _closure(fit)
        if thorough:
            yield heterogeneity_finding(fit)
    else:
        yield from (_component(fit, test) for test in _TESTS.get(fit.family, ("3.SR", "2.CT")))
    yield _goodness(fit)


def recaptures_finding(fit: Fit) -> Finding:
    topic, again = _EVENTS.get(fit.family, "recaptures"), fit.n_detections - fit.n_animals
    if fit.family == "known-fate":
        again = sum(fit.details["deaths"])
    evidence = f"{fit.n_animals:,} animals gave {again:,} {topic}."
    if again >= FEW_RECAPTURES:
        return Finding(topic, "ok", evidence, figures={topic: again})
    remedy = f"The estimates rest on few records; aim for {FEW_RECAPTURES} or more."
    verdict: Verdict = "problem" if again < VERY_FEW_RECAPTURES else "caution"
    return Finding(topic, verdict, evidence, remedy, figures={topic: again})


def _warned(fit: Fit, topic: str) -> Finding | None:
    """The fit's own warning on a topic, which a verdict must not contradict."""
    return next((each for each in fit.findings if each.topic == topic and each.is_flagged), None)


def _agreement(fit: HistoryFit) -> Finding:
    count = len(fit.details["maxima"])
    if count < 2:
        return Finding("local maxima", "unchecked", "Only one start converged.", "Add --starts 20.")
    return Finding("local maxima", "ok", f"All {count} starts reached the same maximum.")


def _estimability(fit: HistoryFit) -> Finding:
    figures = {name: fit.details[name] for name in ("n_estimable", "boundary", "confounded")}
    if not (figures["boundary"] or figures["confounded"]):
        if warning := _warned(fit, "estimability"):
            return replace(warning, figures=figures)
        if fit.details["n_estimable"] < fit.n_parameters:
            evidence = (
                f"The data determine {figures['n_estimable']} of {fit.n_parameters} parameters."
            )
            return Finding("estimability", "caution", evidence, "Use fewer terms.", figures=figures)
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


def _verdict(test: Mapping[str, Any], total: Mapping[str, Any]) -> Verdict:
    """The part that a warning of lack of fit blames is flagged, whatever its own level."""
    verdict, worst = verdict_from(test["p_value"]), min(c["p_value"] for c in total["components"])
    is_blamed = total["p_value"] < SIGNIFICANT and test["p_value"] == worst
    return "caution" if verdict == "ok" and is_blamed else verdict


def _component(fit: HistoryFit, name: str) -> Finding:
    topic, sentence, remedy = _COMPONENTS[name]
    total = fit.details.get("goodness_of_fit", {})
    if name in total.get("modelled", ()):
        return Finding(topic, "unchecked", "The model allows for this, so it is not tested.")
    test = next((each for each in total.get("components", ()) if each["test"] == name), None)
    if test is None:
        return _untested(topic, fit)
    verdict = _verdict(test, total)
    rate = "about the same rate as" if verdict == "ok" else "a different rate from"
    if verdict == "ok" and test["p_value"] < SIGNIFICANT:
        rate = "a rate that, among several tests, is not clearly different from"
    evidence = f"{sentence.format(rate)} (test {name}: {_test_text(test)})."
    return Finding(topic, verdict, evidence, remedy * (verdict != "ok"), figures=test)


def _goodness(fit: HistoryFit) -> Finding:
    topic, test = "goodness of fit", fit.details.get("goodness_of_fit")
    if test is None:
        return _untested(topic, fit)
    numbers = f"{_test_text(test)}; c-hat = {test['c_hat']:.2f}"
    if test["p_value"] >= SIGNIFICANT:
        worst = min(test["components"], key=lambda each: each["p_value"])
        if verdict_from(worst["p_value"]) == "ok":
            return Finding(topic, "ok", f"No sign of lack of fit ({numbers}).", figures=test)
        evidence = f"The fit is fair in all ({numbers}), but {MEANING[worst['test']]}."
        return Finding(topic, "caution", evidence, "Try a model that allows for it.", figures=test)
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
