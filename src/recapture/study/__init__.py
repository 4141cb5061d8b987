"""Simulation studies: a file of scenarios in, scores of estimators out."""

from recapture.lazy import lazy_names

_MODULES = {
    "Anova": "anova",
    "Estimator": "estimator",
    "Excluded": "estimator",
    "Outcome": "estimator",
    "Scenario": "scenario",
    "Study": "scenario",
    "StudyResults": "results",
    "analyse_effects": "effects",
    "copy_study": "catalogue",
    "load_study": "load",
    "read_results": "results",
    "run_study": "run",
    "shipped_studies": "catalogue",
    "write_simulation": "export",
}

__all__ = sorted(_MODULES)
__getattr__ = lazy_names(__name__, _MODULES)
