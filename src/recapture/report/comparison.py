"""A comparison of models, for the terminal and as a page."""

from recapture.inference.compare import Comparison
from recapture.report.by_session import estimates_tables
from recapture.report.page import Bullets, Page, Section
from recapture.report.tables import Table, fixed
from recapture.report.terminal import wrap

_AVERAGED = "Model-averaged estimates, with unconditional standard errors"


def comparison_text(comparison: Comparison) -> str:
    parts = [wrap(_answer(comparison)), str(_ranking(comparison))]
    if comparison.ratio_tests:
        notes = [wrap(note) for note in _notes(comparison)]
        parts.append("\n".join(["Likelihood-ratio tests", str(_tests(comparison)), *notes]))
    else:
        parts.append("No likelihood-ratio tests: no model is recognised as nested in another.")
    if comparison.rows:
        first, *rest = estimates_tables(comparison.best, comparison.rows)
        parts += [f"{_AVERAGED}\n{first}", *map(str, rest)]
    return "\n\n".join(parts)


def comparison_page(comparison: Comparison) -> Page:
    notes = [Bullets(_notes(comparison))] if _notes(comparison) else []
    averaged = estimates_tables(comparison.best, comparison.rows or ())
    sections = [
        Section("Models", [_ranking(comparison)]),
        Section("Tests", [_tests(comparison), *notes] if comparison.ratio_tests else []),
        Section(_AVERAGED, averaged),
    ]
    return Page("Model comparison", _answer(comparison), sections, warnings=comparison.warnings)


def _answer(comparison: Comparison) -> str:
    best = comparison.ranking[0]
    widened = f" (c-hat {comparison.c_hat:.3g})" if comparison.c_hat > 1 else ""
    return (
        f"Of {len(comparison.ranking)} models, '{best['name']}' has the lowest "
        f"{comparison.criterion}{widened} and {best['weight']:.0%} of the weight."
    )


def _ranking(comparison: Comparison) -> Table:
    criterion = comparison.criterion
    header = ["Name", "K", "Log-likelihood", criterion, "Delta", "Weight", "Model"]
    rows = [
        [
            row["name"],
            str(row["n_parameters"]),
            *(fixed(row[key]) for key in ("loglik", criterion.lower(), "delta")),
            fixed(row["weight"], 3),
            row["model"],
        ]
        for row in comparison.ranking
    ]
    return Table(header, rows, [False, *[True] * 5, False], "K is the number of parameters.")


def _tests(comparison: Comparison) -> Table:
    marks = _marks(comparison)
    rows = [
        [
            *(test.simpler, test.larger, fixed(test.statistic), str(test.df)),
            "<0.001"
            if test.p_value is not None and test.p_value < 0.001
            else fixed(test.p_value, 3),
            marks.get(test.note, ""),
        ]
        for test in comparison.ratio_tests
    ]
    header = ["Simpler", "Larger", "Chi-squared", "df", "P", ""]
    caption = "Likelihood-ratio tests. A small P favours the larger model."
    return Table(header, rows, [False, False, True, True, True, False], caption)


def _marks(comparison: Comparison) -> dict[str, str]:
    notes = dict.fromkeys(test.note for test in comparison.ratio_tests if test.note)
    return {note: f"({letter})" for note, letter in zip(notes, "abcdef", strict=False)}


def _notes(comparison: Comparison) -> list[str]:
    return [f"{mark} {note}" for note, mark in _marks(comparison).items()]
