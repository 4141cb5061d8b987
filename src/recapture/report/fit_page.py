"""The report on a fit of any family."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any

from recapture.data import Survey
from recapture.diagnostics.families import family_of
from recapture.findings import Finding
from recapture.inference.fit import Fit
from recapture.report import details, figures, summary
from recapture.report.by_session import estimates_tables
from recapture.report.curves import detection_curves, has_bands
from recapture.report.data_page import DETECTIONS, counts_of, mapped_sessions, sessions_table
from recapture.report.landscape import landscape_plots
from recapture.report.methods import methods_paragraph
from recapture.report.page import Block, Bullets, Facts, Page, Plot, Section, Verdicts
from recapture.report.references import cited_in
from recapture.report.set_aside import set_aside_tables
from recapture.report.tables import number


def fit_page(fit: Fit, findings: Sequence[Finding], command: str = "") -> Page:
    """`command` is the command line that made the fit, if one did."""
    methods, survey = methods_paragraph(fit, findings), getattr(fit, "survey", None)
    notes = [Bullets(fit.notes, "How the files were read")] if fit.notes else []
    record = ({"Command": command} if command else {}) | details.record(fit)
    return Page(
        title=summary.title(fit),
        answer=summary.answer(fit),
        qualifier=_overall(findings, len(fit.warnings)),
        key_figures=_key_figures(fit),
        warnings=fit.warnings,
        sections=[
            Section("Can it be trusted?", _verdicts(findings)),
            Section("Maps", list(_maps(fit))),
            Section("Figures", list(_plots(fit, findings))),
            Section("Tables", list(_tables(fit, findings))),
            Section("What was left out", list(set_aside_tables(survey)) if survey else []),
            Section(
                "Methods",
                [methods, Bullets(cited_in(methods, family_of(fit).references), "References")],
            ),
            Section("Record", [Facts(record), *notes]),
        ],
    )


def _overall(findings: Sequence[Finding], warnings: int) -> str:
    first = f"Read the warning{'s' * (warnings > 1)} below first. " * bool(warnings)
    if not findings:
        return f"{first}The model's assumptions were not checked."
    openings = {
        "problem": "Do not rely on it before reading about",
        "caution": "Take care over",
        "unchecked": "Not checked:",
    }
    passed = sum(finding.verdict == "ok" for finding in findings)
    sentences = [f"{first}{passed} of {len(findings)} checks found nothing wrong."]
    for verdict, opening in openings.items():
        if topics := [finding.topic for finding in findings if finding.verdict == verdict]:
            listed = " and ".join(filter(None, (", ".join(topics[:-1]), topics[-1])))
            sentences.append(f"{opening} {listed}.")
    return " ".join(sentences)


def _key_figures(fit: Fit) -> dict[str, str]:
    key = {"animals": number(fit.n_animals), "detections": number(fit.n_detections)}
    key |= counts_of(fit.data) if fit.data else {}
    rows = summary.main_rows(fit)
    if len(rows) == 1 and rows[0].se and rows[0].estimate:
        key["relative standard error"] = f"{rows[0].se / rows[0].estimate:.0%}"
    return {name.removesuffix("s") if value == "1" else name: value for name, value in key.items()}


def _verdicts(findings: Sequence[Finding]) -> list[Block]:
    blocks: list[Block] = [Verdicts(findings)] if findings else []
    if any(" ..." in each.command and each.verdict != "ok" for each in findings):
        blocks.append("In a command, “...” stands for your own files and options.")
    return blocks


def _maps(fit: Any) -> Iterator[Block]:
    survey = getattr(fit, "survey", None)
    if survey is None:
        return
    shown, apology = mapped_sessions(survey)
    yield from apology
    for name in shown:
        yield Plot(figures.plot_detections(fit, session=name), DETECTIONS)
        if hasattr(fit, "realised_density"):
            yield Plot(
                figures.plot_density(fit, session=name),
                "Where the animals, seen and unseen, are probably centred. Away from detectors "
                "this reverts to the model, so it is not a map of habitat use.",
            )
    if fit.family in ("spatial", "random-effects") and not fit.likelihood.model.is_uniform:
        chart = figures.plot_density(fit, realised=False)
        yield Plot(chart, "Expected density, from the formula for D.")
    yield from landscape_plots(fit)


def _plots(fit: Fit, findings: Sequence[Finding]) -> Iterator[Plot]:
    family = family_of(fit)
    if family.plots:
        module, name = family.plots.split(".")
        yield from getattr(import_module(f"recapture.report.{module}"), name)(fit)
    if summary.is_bayesian(fit):
        chart = figures.plot_posterior(fit)
        caption = "Marginal posteriors, with 95% credible intervals shaded."
        yield Plot(chart, caption, wide=chart.get_figwidth() > 5.5)
    for name in (each for each in figures.parameters_to_plot(fit) if each not in family.unplotted):
        caption = f"Estimates of {summary.meaning(fit, name)}, with 95% intervals."
        yield Plot(figures.plot_estimates(fit, name), caption)
    if detection_curves(fit):
        band = ", with a 95% band" if has_bands(fit) else ""
        caption = f"The fitted detection function, for one occasion and unit of effort{band}."
        yield Plot(figures.plot_detection_curve(fit), caption)
    data = fit.data
    sessions = data.sessions if isinstance(data, Survey) else [data] * (data is not None)
    if any(session.n_occasions > 1 for session in sessions):
        several = len(sessions) > 1
        caption = f"Animals detected on each occasion{' of the busiest session' * several}."
        yield Plot(figures.plot_captures(fit), caption)
    for finding in findings:
        if finding.topic == "overdispersion" and finding.is_flagged:
            caption = "Overdispersion of animals per detector, against what chance produces."
            yield Plot(figures.plot_chat(finding), caption)


def _tables(fit: Fit, findings: Sequence[Finding]) -> Iterator[Block]:
    yield from (tables := estimates_tables(fit))
    if tables != [whole := summary.estimates_table(fit)]:
        yield replace(whole, caption="Every estimate with its standard error.", is_folded=True)
    if line := summary.likelihood_line(fit):
        yield line
    if fit.coefficients:
        yield summary.coefficients_table(fit)
    if survey := getattr(fit, "survey", None):
        yield sessions_table(survey)
    yield from details.family_tables(fit)
    yield from details.evidence_tables(fit, findings)
