"""Simulation studies: a file of scenarios in, scores of estimators out."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from recapture.study.anova import Anova
    from recapture.study.catalogue import copy_study, shipped_studies
    from recapture.study.effects import analyse_effects
    from recapture.study.estimator import Estimator, Excluded, Outcome
    from recapture.study.export import write_simulation
    from recapture.study.load import load_study
    from recapture.study.results import StudyResults, read_results
    from recapture.study.run import run_study
    from recapture.study.scenario import Scenario, Study

# Names load on first use, so that a worker imports only what a replicate needs.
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

__all__ = [
    "Anova",
    "Estimator",
    "Excluded",
    "Outcome",
    "Scenario",
    "Study",
    "StudyResults",
    "analyse_effects",
    "copy_study",
    "load_study",
    "read_results",
    "run_study",
    "shipped_studies",
    "write_simulation",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'recapture.study' has no attribute {name!r}")
    return getattr(import_module(f"recapture.study.{_MODULES[name]}"), name)
