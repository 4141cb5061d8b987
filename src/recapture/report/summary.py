"""A fit in words and tables: the answer, the estimates and the coefficients."""

from collections.abc import Sequence

from recapture.diagnostics.families import family_of
from recapture.inference.fit import Estimate, Fit
from recapture.report.tables import Table, fixed, label, number

MEANINGS = {
    "D": "density",
    "N": "abundance",
    "esa": "effective sampling area",
    "g0": "detection probability at the activity centre",
    "lambda0": "detection rate at the activity centre",
    "a0": "effective area of one detector",
    "sigma": "spatial scale of detection",
    "z": "shape of the detection curve",
    "sigma_typical": "sigma on the ground, at a typical detector's resistance",
    "resistance": "factor on the cost of a metre, per unit of the term",
    "pmix": "share of animals in the class",
    "misread": "share of the recorded animals that are misread records",
    "sd_g0": "SD between animals of the logit of g0",
    **{f"sd_{x}": f"SD between animals of log {x}" for x in ("lambda0", "a0", "sigma", "z", "w")},
    "group_size": "animals in a group",
    "cohesion": "how far members are detected together",
    "scatter": "SD of members' centres about their group's",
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

_AREAS = {"ha": "hectare", "km2": "km²", "100km2": "100 km²", "1000km2": "1,000 km²"}
_HECTARES = {"ha": 1, "km2": 100, "100km2": 10_000, "1000km2": 100_000}
_LEAST_READABLE, _MOST_READABLE = 0.1, 10_000
_TERMS = {"t": "time", "h2": "class", "h3": "class"}
_EXTRA_HEADINGS = {"rhat": "R-hat", "ess": "ESS"}


def title(fit: Fit) -> str:
    return family_of(fit).title


def is_bayesian(fit: Fit) -> bool:
    return fit.family == "posterior"


def meaning(fit: Fit, parameter: str) -> str:
    if own := family_of(fit).meanings.get(parameter):
        return own
    if parameter == "N" and getattr(fit, "masks", None):
        return f"{'' if is_bayesian(fit) else 'expected '}number in the mask"
    return MEANINGS.get(parameter, parameter)


def main_rows(fit: Fit) -> list[Estimate]:
    """The rows that answer the user's question, such as those of density."""
    found = (_totals(fit, parameter) for parameter in family_of(fit).headline)
    return next(filter(None, found), list(fit.rows[:1]))


def _totals(fit: Fit, parameter: str) -> list[Estimate]:
    """Totals come before their parts in a fit's rows, and the parts are left out."""
    rows = [row for row in fit.rows if row.parameter == parameter]
    return [row for row in rows if row.levels.keys() == rows[0].levels.keys()]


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
    """The result in plain sentences, with units."""
    rows = main_rows(fit)
    if not fit.converged:
        subject = meaning(fit, rows[0].parameter)
        return f"The fit did not converge, so there is no estimate of {subject} to rely on."
    others = (_totals(fit, name) for name in family_of(fit).also if name != rows[0].parameter)
    sentences = [_sentence(fit, readable(each)) for each in (rows, *others) if each]
    return " ".join([*sentences, *family_of(fit).sentences(fit)])


def readable(rows: list[Estimate]) -> list[Estimate]:
    """Densities under 0.1 in the smallest area that holds an animal, or else in the largest."""
    what, _, area = rows[0].unit.partition("/")
    largest = max(row.estimate or 0.0 for row in rows)
    if area not in _HECTARES or not largest or _LEAST_READABLE <= largest < _MOST_READABLE:
        return rows
    factors = {name: size / _HECTARES[area] for name, size in _HECTARES.items()}
    area = next((name for name in factors if largest * factors[name] >= 1), list(factors)[-1])

    def scaled(value: float | None) -> float | None:
        return None if value is None else value * factors[area]

    return [
        Estimate(
            row.parameter,
            scaled(row.estimate),
            scaled(row.se),
            scaled(row.lower),
            scaled(row.upper),
            unit=f"{what}/{area}",
            levels=row.levels,
        )
        for row in rows
    ]


def _sentence(fit: Fit, rows: list[Estimate]) -> str:
    subject = meaning(fit, rows[0].parameter)
    known = [row for row in rows if row.estimate is not None]
    if not known:
        return f"These data do not determine {subject}."
    unit = f" {unit_in_words(rows[0].unit)}".rstrip()
    if rows[0].parameter == "phi" or (rows[0].unit.startswith("per ") and rows[0].parameter != "D"):
        unit = f" {rows[0].unit or 'per unit of time'}"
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
    key = "; ".join(f"{name}, {meaning(fit, name)}" for name in names if meaning(fit, name) != name)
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
