"""One small fit of each family, on data whose names are hostile."""

from dataclasses import replace
from functools import cache

import numpy as np

import recapture as rc
from recapture.report import make_report
from tests.diagnostics.surveys import MASK, as_sessions, fitted, grid, simulated

SCRIPT, FORMULA, MATHS = "<script>alert(1)</script>", "=1+1", r"$\frac{$"


def hostile_survey(seed=1, **traits):
    session = simulated(seed, grid(side=5), occasions=5, **traits).sessions[0]
    animals = (SCRIPT, FORMULA, *session.animals[2:])
    sex = np.resize(np.array([SCRIPT, FORMULA], object), len(animals))
    session = replace(session, animals=animals, covariates={**session.covariates, "sex": sex})
    return rc.Survey((session,), notes=(f"Merged {SCRIPT}.",), sources={f"{SCRIPT}.csv": "ab" * 32})


def histories():
    rng = np.random.default_rng(1)
    alive = np.arange(6) // 2 < rng.geometric(0.3, (200, 1))
    caught = (rng.random((200, 6)) < 0.5) & alive
    caught = caught[caught.any(axis=1)]
    site = np.resize(np.array([SCRIPT, MATHS], object), len(caught))
    return rc.Histories(caught, covariates={"site": site}, groups=("site",))


def sessions():
    survey = as_sessions([hostile_survey(seed) for seed in (1, 2)])
    named = (
        replace(s, name=name) for s, name in zip(survey.sessions, (SCRIPT, MATHS), strict=True)
    )
    return fitted(rc.Survey(tuple(named)), model=["D ~ session", "sigma ~ session"])


FITS = {
    "spatial": lambda: fitted(hostile_survey(), conditional=True, model="sigma ~ sex", per="km2"),
    "sessions": sessions,
    "grouped": lambda: rc.fit_grouped(
        hostile_survey(size=3, cohesion=lambda rng, n: 0.8), resamples=50, **MASK
    ),
    "posterior": lambda: rc.fit_posterior(hostile_survey(), **MASK),
    "closed posterior": lambda: rc.fit_posterior(histories()),
    "closed": lambda: rc.fit_closed(histories(), model="p ~ t + site"),
    "cjs": lambda: rc.fit_cjs(histories(), model=["phi ~ t + site", "p ~ t"]),
    "popan": lambda: rc.fit_popan(histories(), model="phi ~ site", c_hat=1.5),
    "robust": lambda: rc.fit_robust(histories(), intervals=[0, 1, 0, 1, 0]),
}


@cache
def fit_of(name):
    return FITS[name]()


@cache
def page_of(name):
    """Two fits get every check, and the others the quick ones."""
    fit = fit_of(name)
    return make_report(fit, findings=rc.check_fit(fit, quick=name not in ("spatial", "closed")))


@cache
def html_of(name):
    return page_of(name).html()
