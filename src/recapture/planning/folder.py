"""The files of a plan."""

import json
from pathlib import Path

from recapture.errors import InputError
from recapture.io.files import write_atomic, write_csv
from recapture.io.maps.waypoints import write_waypoints
from recapture.planning import trend
from recapture.planning.plan import DEFAULT_REPLICATES, SurveyPlan
from recapture.planning.study_file import INPUTS, STUDY

PLAN, REPORT = "plan.json", "report.html"
FORMAT, VERSION = "recapture-plan", 1
_LAYOUTS = ("layout.csv", "layout.geojson", "layout.gpx")
_FILES = (PLAN, REPORT, STUDY, "expected.csv", "simulated.csv", *_LAYOUTS)
_TREND_FILES = (trend.STUDY, "trend.csv")


def check_folder(folder: Path, has_trend: bool = False) -> None:
    """Refuse to write over files that are not those of an earlier plan."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for --out.")
    is_plan = False
    if (folder / PLAN).is_file():
        with (folder / PLAN).open("rb") as file:
            is_plan = FORMAT.encode() in file.read(200)
    names = () if is_plan else (*_FILES, INPUTS)
    for name in (*names, *_TREND_FILES * (has_trend and not _had_trend(folder))):
        if (folder / name).exists():
            raise InputError(f"{folder / name} would be overwritten. Choose another --out.")


def _had_trend(folder: Path) -> bool:
    return (folder / PLAN).is_file() and b'"monitoring":' in (folder / PLAN).read_bytes()


def write_plan(plan: SurveyPlan, folder: Path) -> list[Path]:
    check_folder(folder, plan.monitoring is not None)
    earlier = (*_FILES[1:], *_TREND_FILES * _had_trend(folder))
    content = {"format": FORMAT, "version": VERSION, **plan.as_dict()}
    write_atomic(folder / PLAN, json.dumps(content, indent=1) + "\n")
    inputs = [
        path for key in ("detectors", "mask") for path in folder.glob(f"{INPUTS}/{key}-*.csv")
    ]
    for stale in (*(folder / name for name in earlier), *inputs):
        stale.unlink(missing_ok=True)
    layouts = [folder / name for name in (_LAYOUTS if plan.crs else _LAYOUTS[:1])]
    for path in layouts:
        write_waypoints(path, plan.frame)
    write_csv(folder / "expected.csv", plan.expected)
    if plan.replicates:
        write_csv(folder / "simulated.csv", plan.simulated)
    replicates = plan.replicates or DEFAULT_REPLICATES
    studies = [plan.writer.write(folder, plan.trials, replicates, plan.seed)]
    if (study := plan.trend_study) is not None:
        write_csv(folder / "trend.csv", plan.trend)
        number = plan.trials.index(plan.chosen) + 1
        studies.append(study.write(folder, number, replicates, plan.seed))
    return [*layouts, *studies]
