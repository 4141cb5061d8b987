"""The format of a saved fit: every class and field that a file may hold.

The names in `SCHEMA` are the file's, and never change. To follow the code:

- A new class is a new line. A new field is a new word, and needs a default for older files.
- A renamed field is written `"name_in_file=attribute"`, and a renamed class `"module:Class"`.
- A constructor's field that is worked out again on opening is listed under `derived`.
- If old files need more than a default, raise `VERSION` and add a step to `saved_migrations`.
"""

from importlib import import_module
from typing import Any, NamedTuple

VERSION = 2


class Stored(NamedTuple):
    """Where a class is defined, its stored fields, and the class whose fields it also has."""

    module: str
    fields: str
    extends: str | None = None
    derived: str = ""


SCHEMA = {
    "Analysis": Stored("analysis.result", "survey masks", extends="Fit"),
    "Bounds": Stored("inference.bounds", "lower upper"),
    "Coefficient": Stored("inference.fit", "name beta se"),
    "Detectors": Stored("data.detectors", "kind xy names effort covariates vertices trials"),
    "Estimate": Stored(
        "inference.fit", "parameter estimate se lower upper unit levels extra caught"
    ),
    "Finding": Stored("findings", "topic verdict evidence remedy command figures"),
    "Fixes": Stored("data.fixes", "animals animal xy seconds covariates source lines"),
    "Fit": Stored(
        "inference.fit",
        "family settings rows coefficients loglik n_parameters sample_size n_animals n_detections "
        "basis converged warnings optimum details findings",
    ),
    "GroupedFit": Stored("grouped.result", "survey masks", extends="Fit"),
    "Histories": Stored(
        "data.histories",
        "captures counts removed unsampled covariates groups intervals occasion_covariates "
        "animals sessions notes sources findings states state_names live_dead",
    ),
    "HistoryFit": Stored("nonspatial.result", "histories", extends="Fit"),
    "Mask": Stored("data.mask", "xy spacing covariates findings distances"),
    "OpenFit": Stored("open_population.result", "survey mask", extends="Fit"),
    "Optimum": Stored("inference.optimise", "theta loglik gradient information converged bounds"),
    "PosteriorFit": Stored("bayes.result", "survey masks histories theta sizes", extends="Fit"),
    "RandomFit": Stored("spatial.effects.result", "joint scale", extends="SpatialFit"),
    "ResightFit": Stored("spatial.resight.fit", "", extends="SpatialFit"),
    "Session": Stored(
        "data.survey",
        "detectors n_occasions animal occasion detector name animals xy removed covariates "
        "occasion_covariates source lines start end starts occasion_seconds unmarked unidentified "
        "fixes",
    ),
    "SetAside": Stored(
        "data.set_aside", "reason animal session source lines occasion detector count"
    ),
    "SpatialFit": Stored("spatial.result", "survey masks", extends="Fit"),
    "TelemetryFit": Stored("spatial.telemetry.fit", "", extends="SpatialFit"),
    "Survey": Stored(
        "data.survey", "sessions covariates crs units notes sources findings set_aside"
    ),
}

# Fields that hold the user's own labels, which are stored as they are even if they look like paths.
LABELS = frozenset({"animals", "groups", "levels", "name", "names", "sessions"})


def class_of(name: str) -> Any:
    module, _, renamed = SCHEMA[name].module.partition(":")
    return getattr(import_module(f"recapture.{module}"), renamed or name)


def name_of(class_: type) -> str:
    """What a file calls `class_`."""
    for name, stored in SCHEMA.items():
        called = stored.module.partition(":")[2] or name
        if called == class_.__name__ and class_of(name) is class_:
            return name
    raise TypeError(f"{class_.__name__} is not among the classes that can be saved")


def attributes_of(name: str) -> dict[str, str]:
    """The attribute that holds each of a stored class's fields."""
    stored = SCHEMA[name]
    own = {word.partition("=")[0]: word.rpartition("=")[2] for word in stored.fields.split()}
    return (attributes_of(stored.extends) if stored.extends else {}) | own
