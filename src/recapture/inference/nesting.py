"""Which models are special cases of others, and likelihood-ratio tests between them.

Nesting is read from the coefficients' names. A pair that cannot be shown to be nested is taken not
to be, since a test between models that are not nested means nothing.
"""

import re
from collections import defaultdict
from dataclasses import dataclass

from recapture.inference.fit import Fit

Terms = dict[str, set[str]]
"""The names of each parameter's coefficients."""

# A straight line in time is a special case of a value for each time.
_TRENDS = {"T": "t", "Session": "session", "TSM": "tsm"}
SYNONYMS = {"time": "t", "Time": "T"}
OF_THE_CURVE = {"g0", "lambda0", "a0", "sigma", "z", "w"}
SPREADS = {f"sd_{name}" for name in OF_THE_CURVE}
_LATENT_CLASS = re.compile(r"\bh[23]\[")
_RANDOM_IN_MARKOV = ("random", "markov")
_STRUCTURE, _AGES = ("detection", "sizes", "unobservable"), ("initial_age", "age_classes")
_ROUNDING = 1e-3  # of a log-likelihood

MIXTURE_NOTE = (
    "The simpler model lies on the boundary of the mixture, so the chi-squared P is only a guide."
)
BOUNDARY_NOTE = "The simpler model lies on a boundary (no emigration), so P is too large."
SCALED_NOTE = (
    "One animal gives many records, so the statistic is divided by the effective parameters "
    "gained per real one, and P is approximate."
)
LOWER_NOTE = "The larger model fits worse, so it stopped at a local maximum. There is no test."


@dataclass(frozen=True)
class RatioTest:
    """2 x the gain in log-likelihood from `simpler` to `larger`, against chi-squared on `df`."""

    simpler: str
    larger: str
    statistic: float | None
    df: int
    p_value: float | None
    note: str = ""


def ratio_test(simpler: Fit, larger: Fit, names: tuple[str, str], c_hat: float = 1.0) -> RatioTest:
    """The test between two fits that are known to be nested."""
    from scipy.special import chdtrc

    assert simpler.loglik is not None and larger.loglik is not None
    gain, df = larger.loglik - simpler.loglik, larger.n_parameters - simpler.n_parameters
    if gain < -_ROUNDING:
        return RatioTest(*names, None, df, None, LOWER_NOTE)
    # Under the simpler model, twice the gain averages the effective parameters gained.
    scale = max((larger.effective_parameters - simpler.effective_parameters) / df, 1.0)
    statistic = 2 * max(gain, 0.0) / (c_hat * scale)
    note = SCALED_NOTE if scale > 1 else ""
    if _is_mixture(larger) and not _is_mixture(simpler):
        note = MIXTURE_NOTE
    elif simpler.settings.get("emigration") == "none" != larger.settings.get("emigration"):
        note = BOUNDARY_NOTE
    elif _gains_a_step(simpler, larger):
        note = BOUNDARY_NOTE.replace("emigration", "movement")
    elif simpler.settings.get("random") != larger.settings.get("random"):
        note = MIXTURE_NOTE.replace("the mixture", "the random effects")
    elif has_spread(larger) and not has_spread(simpler):
        note = BOUNDARY_NOTE.replace("emigration", "differences between animals")
    return RatioTest(*names, statistic, df, float(chdtrc(df, statistic)), note)


def is_nested(simpler: Fit, larger: Fit) -> bool:
    """Whether `simpler` is `larger` with some of its coefficients held at set values."""
    if simpler.n_parameters >= larger.n_parameters:
        return False
    if any(simpler.settings.get(key) != larger.settings.get(key) for key in _STRUCTURE):
        return False
    if any(simpler.settings.get(key) not in (None, larger.settings.get(key)) for key in _AGES):
        return False
    effects = [fit.settings.get("random") for fit in (simpler, larger)]
    if effects[0] not in (None, effects[1]) and effects != ["detectors", "detector-patches"]:
        return False
    steps = [(f.settings.get("movement"), f.settings.get("equal_steps")) for f in (simpler, larger)]
    if steps[0] != steps[1] and not _gains_a_step(simpler, larger):
        return False
    fixed, fixed_in_larger = (dict(fit.settings.get("fixed") or {}) for fit in (simpler, larger))
    if not fixed_in_larger.items() <= fixed.items():
        return False
    few, many = _terms(simpler), _terms(larger)
    for parameter in fixed.keys() - fixed_in_larger.keys():
        few[parameter].add("Intercept")
    if (simpler.settings.get("emigration"), larger.settings.get("emigration")) == _RANDOM_IN_MARKOV:
        # Random emigration is gamma_stay = gamma, and gamma_stay starts an interval later.
        few["gamma_stay"] = few["gamma"] - {"t[T.2]"}
    for own, other in (("a0", "lambda0"), ("lambda0", "a0")):
        if own in few and other in many:
            # log a0 = log lambda0 + 2 log sigma + a constant, so either carries sigma's terms.
            few[other] = few.pop(own) | few.get("sigma", set())
    if _is_mixture(simpler) and _is_mixture(larger) and len(few["pmix"]) != len(many["pmix"]):
        return False
    return all(_is_spanned(term, many[name]) for name, terms in few.items() for term in terms)


def has_spread(fit: Fit) -> bool:
    """Whether its animals differ by the term `hn`."""
    return any(row.parameter in SPREADS for row in fit.rows)


def _gains_a_step(simpler: Fit, larger: Fit) -> bool:
    """Static centres take a step of length 0."""
    has_step = any(coefficient.name == "move" for coefficient in larger.coefficients)
    return simpler.settings.get("movement") == "static" and has_step


def _terms(fit: Fit) -> Terms:
    terms: Terms = defaultdict(set)
    for coefficient in fit.coefficients:
        parameter, _, term = coefficient.name.partition(".")
        parts = (part.partition("[") for part in (term or "Intercept").split(":"))
        names = (SYNONYMS.get(name, name) + bracket + level for name, bracket, level in parts)
        terms[parameter].add(":".join(sorted(names)))
    return terms


def _is_spanned(term: str, terms: set[str]) -> bool:
    factors = {name.partition("[T.")[0] for name in terms if "[T." in name and ":" not in name}
    return term in terms or ("Intercept" in terms and _TRENDS.get(term) in factors)


def _is_mixture(fit: Fit) -> bool:
    """True for classes that no animal is known to belong to."""
    latent = any(_LATENT_CLASS.search(coefficient.name) for coefficient in fit.coefficients)
    return latent and not fit.settings.get("classes")
