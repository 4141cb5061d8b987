"""Animal density and abundance from capture-recapture surveys."""

from recapture.lazy import lazy_names

__version__ = "0.1.0"

_NAMES = {
    "bayes": ("PosteriorFit", "fit_posterior"),
    "data": ("Detectors", "Mask", "Session", "Survey"),
    "data.histories": ("Histories",),
    "diagnostics": ("check_fit", "check_heterogeneity"),
    "errors": ("FitError", "InputError"),
    "grouped": ("GroupedFit", "check_independence", "fit_grouped"),
    "inference.compare": ("compare",),
    "inference.fit": ("Estimate", "Fit"),
    "io": (
        *("load_fit", "read_detectors", "read_habitat", "read_histories", "read_mask"),
        *("read_survey", "save_fit", "write_inp", "write_mask", "write_surface", "write_survey"),
    ),
    "nonspatial": ("HistoryFit", "fit_cjs", "fit_closed", "fit_popan", "fit_robust"),
    "planning": ("SurveyPlan", "design_survey"),
    "report": ("make_report", "write_report"),
    "simulate": ("simulate_survey",),
    "spatial.fit": ("fit_spatial",),
    "spatial.masks": ("make_mask",),
    "spatial.result": ("SpatialFit",),
    "study": ("read_results", "run_study"),
}
_MODULES = {name: module for module, names in _NAMES.items() for name in names}
__all__ = sorted(_MODULES)
__getattr__ = lazy_names(__name__, _MODULES)


def __dir__() -> list[str]:
    return __all__
