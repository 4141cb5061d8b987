"""A survey plan, for the terminal and as a page."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from recapture.planning import SurveyPlan
from recapture.planning.study_file import ESTIMATORS
from recapture.report.page import Block, Bullets, Facts, Page, Plot, Section
from recapture.report.summary import unit_in_words
from recapture.report.tables import MISSING, Table, label, number
from recapture.report.terminal import wrap

Columns = Mapping[str, tuple[str, Callable[[Any], str]]]


def _percent(value: float | None) -> str:
    return MISSING if value is None else f"{100 * value:.1f}%"


def _signed(value: float | None) -> str:
    return MISSING if value is None else f"{100 * value:+.1f}%"


def _count(value: float) -> str:
    return f"{value:,.1f}"


_SETTINGS: Columns = {
    "count": ("Detectors", label),
    "spacing": ("Spacing (m)", label),
    "occasions": ("Occasions", label),
    "start": ("Start", label),
}
_EXPECTED: Columns = {
    "animals": ("Animals", _count),
    "recaptures": ("Recaptures", _count),
    "spatial_recaptures": ("Spatial", _count),
    "approximate_rse": ("Approx. RSE", _percent),
    "approximate_power": ("Approx. power", _percent),
}
_SIMULATED: Columns = {
    "estimator": ("Estimator", str),
    "bias": ("Bias", _signed),
    "rse": ("RSE", _percent),
    "reported_rse": ("Claimed", _percent),
    "rmse": ("RMSE", _percent),
    "coverage": ("Coverage", _percent),
    "failed": ("Failed", _percent),
    "power": ("Power", _percent),
    "false_alarm": ("False", _percent),
}
_TREND: Columns = {
    "years": ("Years", str),
    "overall_change": ("Change in all", _signed),
    "approximate_power": _EXPECTED["approximate_power"],
    "power": _SIMULATED["power"],
    "power_mcse": ("Its MC error", _percent),
    **{key: _SIMULATED[key] for key in ("false_alarm", "bias", "coverage", "failed")},
}


def expected_text(plan: SurveyPlan) -> str:
    table = _expected_table(plan)
    return f"Expected, without simulation\n{table}\n{wrap(table.caption)}"


def plan_text(plan: SurveyPlan) -> str:
    """What follows `expected_text`."""
    parts = [wrap(" ".join(filter(None, (plan.answer, _advice(plan)))))]
    if plan.monitoring:
        table = _trend_table(plan)
        parts.insert(0, f"Yearly surveys\n{table}\n{wrap(table.caption)}")
    if plan.replicates:
        table = _simulated_table(plan)
        parts.insert(
            0, f"Simulated, {plan.replicates:,} surveys each\n{table}\n{wrap(table.caption)}"
        )
    return "\n\n".join(parts)


def plan_page(plan: SurveyPlan) -> Page:
    from recapture.report import design_figures as figures

    simulated: list[Block] = []
    if plan.replicates:
        meanings = [f"{name}: {ESTIMATORS[name]}" for name in plan.writer.estimators]
        simulated = [_simulated_table(plan), Bullets(meanings, "Estimators")]
    trade_offs: list[Block] = [
        Plot(*figures.sweep_chart(plan, name), wide=True) for name in plan.varied
    ]
    if plan.replicates and len(plan.trials) * len(plan.writer.estimators) > 1:
        trade_offs.append(Plot(*figures.trade_off_chart(plan)))
    sections = [
        Section("Layout", [Plot(*figures.layout_chart(plan))]),
        Section("Trade-offs", trade_offs),
        Section("Simulated surveys", simulated),
        Section("Yearly surveys", [_trend_table(plan)] if plan.monitoring else []),
        Section("Expected counts", [_expected_table(plan)]),
        Section("Assumptions", [Facts(_assumptions(plan)), *plan.notes]),
    ]
    return Page(
        "Survey plan", plan.answer, sections, _advice(plan), _key_figures(plan), plan.warnings
    )


def _table(rows: Sequence[Mapping[str, Any]], columns: Columns, caption: str) -> Table:
    shown = {key: column for key, column in columns.items() if key in rows[0]}
    cells = [[write(row[key]) for key, (_, write) in shown.items()] for row in rows]
    numeric = [key not in ("estimator", "start", "mark") for key in shown]
    return Table([heading for heading, _ in shown.values()], cells, numeric, caption)


def _expected_table(plan: SurveyPlan) -> Table:
    caption = (
        "For a closed population. Spatial counts recaptures at another detector. The approximate "
        "RSE is 1 / sqrt(min(animals, recaptures))."
    )
    return _table(plan.expected_rows(), {**_SETTINGS, **_EXPECTED}, caption)


def _simulated_table(plan: SurveyPlan) -> Table:
    result, best = plan.as_dict(), plan.chosen.best
    rows = [
        {
            **row,
            "mark": "*"
            * row["recommended"]
            * (1 + (row["setting"] == result["chosen"]["setting"])),
        }
        for row in result["simulated"]
    ]
    caption = "RSE is the real spread of the estimates; Claimed is the RSE that fits report."
    columns = {name: _SETTINGS[name] for name in _SETTINGS if name in plan.varied} | dict(
        _SIMULATED
    )
    caption += " False is how often an unchanged density shows a decline." * bool(
        plan.writer.decline
    )
    if len(rows) > 1:
        columns = {"mark": ("", str), **columns}
        caption += " ** marks the choice"
        caption += ", and * the estimator to use at other settings." if plan.varied else "."
    if best is not None:
        caption += (
            f" Monte Carlo errors of the choice: bias {_percent(best.bias_mcse)}, RSE "
            f"{_percent(best.rse_mcse)}, RMSE {_percent(best.rmse_mcse)}, coverage "
            f"{_percent(best.coverage_mcse)}."
        )
    return _table(rows, columns, caption)


def _trend_table(plan: SurveyPlan) -> Table:
    caption = (
        f"The power of {plan.chosen.label} to show the trend, analysed by recapture open. The "
        "approximate power is for large samples."
    )
    caption += " False is how often a steady population shows it." * bool(plan.trend_powers)
    return _table(plan.trend_rows, _TREND, caption)


def _advice(plan: SurveyPlan) -> str:
    use = f"Use {ESTIMATORS[plan.estimator]}." if plan.estimator else ""
    return " ".join(filter(None, (use, _power(plan), plan.trend_answer)))


def _power(plan: SurveyPlan) -> str:
    decline, best = plan.writer.decline, plan.chosen.best
    if not decline or best is None or best.power is None:
        return ""
    return (
        f"Two such surveys would show a decline of {decline:.0%} in {best.power:.0%} of cases, and "
        f"would show one falsely in {_percent(best.false_alarm)} (2.5% is intended)."
    )


def _key_figures(plan: SurveyPlan) -> dict[str, str]:
    expected, best = plan.chosen.expected, plan.chosen.best
    counts = {"Animals": f"{expected.animals:,.0f}", "Recaptures": f"{expected.recaptures:,.0f}"}
    if best is None:
        return counts | {"Approximate RSE": _percent(expected.rse)}
    scores = {"RSE": _percent(best.rse), "Bias": _signed(best.bias)}
    return counts | scores | {"Coverage": _percent(best.coverage)}


def _assumptions(plan: SurveyPlan) -> dict[str, str]:
    species, work = plan.landscape.species, plan.chosen.work
    facts = {"Density": f"{number(species.density, 3)} {unit_in_words(f'animals/{species.per}')}"}
    names = ("Females", "Males") if species.sexes_differ else ("Detection",)
    for name, animals in zip(names, species.classes, strict=True):
        facts[name] = (
            f"{species.function_name}, {species.function.intercept} = "
            f"{number(animals.intercept, 3)}, sigma = {number(animals.sigma, 3)} m"
        )
    facts["Groups"] = "none: animals are independent"
    if species.group_size > 1:
        facts["Groups"] = (
            f"mean size {species.group_size:.3g} ({species.group_sizes}), cohesion "
            f"{species.cohesion:.2g}"
        )
    facts["Deaths"], facts["Births"] = "none", "none"
    if species.survival:
        facts["Deaths"] = (
            f"annual survival {species.survival:g}, {species.death_season or 'all year'}"
        )
    if species.litters:
        facts["Births"] = (
            f"{species.litters:g} litters of {species.litter_size:g} per female per year, "
            f"{species.breeding_season or 'all year'}"
        )
    if yearly := plan.monitoring:
        centres = f"step by {yearly.move:g} m (SD on each axis)" if yearly.move else "stay"
        facts["Between years"] = (
            f"survival {yearly.survival:.3g}, trend {_signed(yearly.trend)}, centres {centres}"
        )
    length = f", occasions of {work.occasion_length}" if work.occasion_length else ""
    facts["Detectors"] = work.detector + length
    facts["Scored against"] = "the expected density when the survey starts"
    if plan.replicates:
        facts["Simulation"] = f"{plan.replicates:,} surveys per setting, seed {plan.seed}"
    return facts
