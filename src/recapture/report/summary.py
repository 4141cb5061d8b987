"""A fit in words and tables: the answer, the estimates and the coefficients."""

from collections.abc import Sequence

from recapture.inference.fit import Estimate, Fit
from recapture.report.tables import Table, fixed, label, number

TITLES = {
    "spatial": "Spatial capture-recapture",
    "grouped": "Spatial capture-recapture of animals in groups",
    "posterior": "Bayesian capture-recapture",
    "closed": "Closed-population capture-recapture",
    "cjs": "Cormack-Jolly-Seber survival",
    "popan": "Open-population capture-recapture (POPAN)",
    "robust": "Robust-design capture-recapture",
}

MEANINGS = {
    "D": "density",
    "N": "abundance",
    "esa": "effective sampling area",
    "g0": "detection probability at the activity centre",
    "lambda0": "detection rate at the activity centre",
    "a0": "effective area of one detector",
    "sigma": "spatial scale of detection",
    "z": "shape of the detection curve",
    "pmix": "share of animals in the class",
    "group_size": "mean group size",
    "cohesion": "how far members are detected together",
    "p": "capture probability",
    "c": "recapture probability",
    "phi": "apparent survival",
    "pent": "probability of entry",
    "gamma": "probability of leaving for a time",
    "gamma_stay": "probability of staying away",
    "f0": "animals never caught",
    "N_realised": "animals centred in the mask during this survey",
    "N_total": "abundance of all groups together",
    "N_t": "abundance on each occasion",
    "N_gross": "superpopulation, with animals that came and went between occasions",
    "N_chao": "Chao's lower bound for abundance",
    "N_jackknife": "jackknife estimate of abundance",
    "births": "entries between occasions",
    "births_gross": "entries, with animals that left again before the next occasion",
    "group_density": "density of groups",
}

_AREAS = {"ha": "hectare", "km2": "km²", "100km2": "100 km²"}
_TERMS = {"t": "time", "h2": "class", "h3": "class"}
_EXTRA_HEADINGS = {"rhat": "R-hat", "ess": "ESS"}


def title(fit: Fit) -> str:
    return TITLES.get(fit.family, fit.family)


def is_bayesian(fit: Fit) -> bool:
    return fit.family == "posterior"


def meaning(fit: Fit, parameter: str) -> str:
    if fit.family == "popan" and parameter in ("N", "N_total"):
        return "superpopulation size" + " of all groups together" * (parameter != "N")
    if parameter == "N" and getattr(fit, "masks", None):
        return f"{'' if is_bayesian(fit) else 'expected '}number in the mask"
    return MEANINGS.get(parameter, parameter)


def main_rows(fit: Fit) -> list[Estimate]:
    """The rows that answer the user's question: density, or else abundance, or else survival.

    Totals come before their parts in a fit's rows, and the parts are left out.
    """
    for parameter in ("D", "N_total", "N", "phi"):
        if rows := [row for row in fit.rows if row.parameter == parameter]:
            return [row for row in rows if row.levels.keys() == rows[0].levels.keys()]
    return list(fit.rows[:1])


def unit_in_words(unit: str) -> str:
    """Such as "animals per hectare" for "animals/ha"."""
    what, slash, area = unit.replace("per ", "/").partition("/")
    if not slash:
        return unit
    return f"{what.strip() or 'animals'} per {_AREAS.get(area.replace(' ', ''), area)}"


def levels_in_words(row: Estimate) -> str:
    shown = [name for name in row.levels if name != "Session" or "session" not in row.levels]
    return ", ".join(f"{_TERMS.get(name, name)} {_level(row.levels[name])}" for name in shown)


def _level(value: str | float) -> str:
    return f"{value:.6g}" if isinstance(value, float) and abs(value) < 1e6 else label(value)


def answer(fit: Fit) -> str:
    """The result in a plain sentence, with units."""
    rows = main_rows(fit)
    subject = meaning(fit, rows[0].parameter)
    known = [row for row in rows if row.estimate is not None]
    if not fit.converged:
        return f"The fit did not converge, so there is no estimate of {subject} to rely on."
    if not known:
        return f"These data do not determine {subject}."
    unit = " per unit of time" if rows[0].parameter == "phi" else f" {unit_in_words(rows[0].unit)}"
    unit = unit.rstrip()
    kind = "credible" if is_bayesian(fit) else "confidence"
    if len({(row.estimate, row.lower, row.upper) for row in known}) == 1:
        row = known[0]
        where = f" for {levels_in_words(row)}" if len(known) < len(rows) and row.levels else ""
        interval = _interval(row, f"95% {kind} interval ")
        return f"Estimated {subject}{where} is {number(row.estimate, 3)}{unit}{interval}."
    low, *_, high = sorted(known, key=lambda row: row.estimate or 0.0)
    rest = f" The data do not determine {len(rows) - len(known)} more." * (len(known) < len(rows))
    return (
        f"Estimated {subject} ranges from {number(low.estimate, 3)}{unit} for "
        f"{levels_in_words(low)}{_interval(low, f'95% {kind} interval ')} to "
        f"{number(high.estimate, 3)} for {levels_in_words(high)}{_interval(high)}.{rest}"
    )


def _interval(row: Estimate, name: str = "") -> str:
    if row.lower is None or row.upper is None:
        return " (no interval)"
    return f" ({name}{number(row.lower, 3)} to {number(row.upper, 3)})"


def estimates_table(fit: Fit, rows: Sequence[Estimate] | None = None) -> Table:
    rows = fit.rows if rows is None else rows
    given = (name for row in rows for name, value in row.extra.items() if value is not None)
    extras = list(dict.fromkeys(given))
    centre = ("Mean", "SD") if is_bayesian(fit) else ("Estimate", "SE")
    columns = [
        ("Parameter", False, [row.parameter for row in rows]),
        ("For", False, [levels_in_words(row) for row in rows]),
        (centre[0], True, [number(row.estimate) for row in rows]),
        (centre[1], True, [number(row.se) for row in rows]),
        ("Lower 95%", True, [number(row.lower) for row in rows]),
        ("Upper 95%", True, [number(row.upper) for row in rows]),
        *(
            (
                _EXTRA_HEADINGS.get(name, name.replace("_", " ").capitalize()),
                True,
                [number(row.extra[name]) if name in row.extra else "" for row in rows],
            )
            for name in extras
        ),
        ("Unit", False, [row.unit for row in rows]),
    ]
    header, numeric, cells = zip(*(column for column in columns if any(column[2])), strict=True)
    names = dict.fromkeys(row.parameter for row in rows)
    key = "; ".join(f"{name}, {meaning(fit, name)}" for name in names if name in MEANINGS)
    caption = f"Estimates: {key}." if key else "Estimates."
    if any(row.estimate is None or row.se is None for row in rows):
        caption += " A dash marks what is fixed or cannot be estimated."
    return Table(header, list(zip(*cells, strict=True)), numeric, caption)


def coefficients_table(fit: Fit) -> Table:
    records = [{"Coefficient": c.name, "Estimate": c.beta, "SE": c.se} for c in fit.coefficients]
    return Table.of(records, "Coefficients, on the link scale.")


def likelihood_line(fit: Fit) -> str:
    if fit.loglik is None:
        return ""
    quasi = ""
    if "c_hat" in fit.details:
        quasi = f", QAICc {fixed(fit.details['qaicc'])} at a c-hat of {fixed(fit.details['c_hat'])}"
    return (
        f"Log-likelihood {fixed(fit.loglik)} with {fit.n_parameters} parameters; "
        f"AIC {fixed(fit.aic)}, AICc {fixed(fit.aicc)}{quasi}."
    )
