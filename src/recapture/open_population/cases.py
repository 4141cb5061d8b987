"""The circumstances that the formulas of phi, recruitment and move can tell apart."""

import numpy as np

from recapture.data.columns import Array
from recapture.open_population.spec import OpenSpec
from recapture.spatial.cases import CaseLayout, Cases, select_terms, session_column, stack_cases


def interval_cases(spec: OpenSpec, layout: CaseLayout) -> Cases:
    """A case per interval, class and profile. An interval takes after its first session."""
    survey, spatial = spec.survey, spec.spatial
    known = dict.fromkeys((name for s in survey.sessions for name in s.covariates), "animal")
    for name in survey.covariates:
        known[name] = "session and animal" if name in known else "session"
    known |= dict.fromkeys(("session", "Session"), "session")
    known |= dict.fromkeys(spatial.class_terms, "class")
    sources: dict[str, str] = {}
    for name, formula in spec.formulas.items():
        sources |= select_terms(formula.variables, known, f"the {name} formula")
    classes, profiles = np.indices(layout.shape[:2]).reshape(2, -1)
    classes //= spatial.n_nodes

    def column(j: int, name: str) -> Array:
        if sources[name] == "session":
            return np.repeat(session_column(survey, j, name), len(classes))
        return classes if sources[name] == "class" else layout.traits[name][profiles]

    names = tuple(session.name for session in survey.sessions[:-1])
    blocks = [{name: column(j, name) for name in sources} for j in range(len(names))]
    levels = {"session": names} | dict.fromkeys(spatial.class_terms, spatial.class_names)
    return stack_cases(blocks, [len(classes)] * len(names), sources, levels)
