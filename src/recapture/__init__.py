"""Animal density and abundance from capture-recapture surveys."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that the command starts without importing Numba or pandas.
_PUBLIC = {
    "Detectors": "data",
    "Histories": "data.histories",
    "Mask": "data",
    "Session": "data",
    "Survey": "data",
    "FitError": "errors",
    "InputError": "errors",
    "Fit": "inference.fit",
    "compare": "inference.compare",
    "SpatialFit": "spatial.result",
    "fit_spatial": "spatial.fit",
    "make_mask": "spatial.masks",
    "HistoryFit": "nonspatial",
    "fit_cjs": "nonspatial",
    "fit_closed": "nonspatial",
    "fit_popan": "nonspatial",
    "fit_robust": "nonspatial",
    "GroupedFit": "grouped",
    "fit_grouped": "grouped",
    "PosteriorFit": "bayes",
    "fit_posterior": "bayes",
    "simulate_survey": "simulate",
    "check_fit": "diagnostics",
    "check_heterogeneity": "diagnostics.heterogeneity",
    "load_fit": "io.saved_fit",
    "save_fit": "io.saved_fit",
    "read_detectors": "io",
    "read_habitat": "io.habitat",
    "read_histories": "io.histories",
    "read_mask": "io",
    "read_survey": "io",
    "write_inp": "io.histories",
    "write_survey": "io",
    "read_results": "study",
    "run_study": "study",
    "SurveyPlan": "planning",
    "design_survey": "planning",
    "write_report": "report",
}

__all__ = sorted(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'recapture' has no attribute {name!r}")
    return getattr(import_module(f"recapture.{_PUBLIC[name]}"), name)


def __dir__() -> list[str]:
    return __all__
