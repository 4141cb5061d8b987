"""What each page asks for, and the command line that the answers make."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from recapture.errors import InputError

_BESIDE_A_SHAPEFILE = (".dbf", ".shx", ".prj", ".cpg")


@dataclass(frozen=True)
class Slot:
    """A place to drop files. Without a `flag` they are arguments, and with None only at hand."""

    name: str
    label: str
    hint: str
    flag: str | None = ""
    is_rare: bool = False
    is_read: bool = False  # by `recapture check`

    def words(self, names: Sequence[str]) -> list[str]:
        if self.flag is None:
            return []
        named = (name for name in names if Path(name).suffix.lower() not in _BESIDE_A_SHAPEFILE)
        return [word for name in named for word in (self.flag, name) if word]


@dataclass(frozen=True)
class Field:
    """The flag of the same name: a list of `choices`, or a "text", "lines", "switch" or "flags"."""

    name: str
    label: str
    hint: str = ""
    choices: Mapping[str, str] = field(default_factory=dict)
    kind: str = "text"
    commands: Sequence[str] = ()  # those that take it, if not all
    is_rare: bool = False
    flag: str = ""  # if it is not the name

    def words(self, value: str | bool | None, command: str) -> list[str]:
        flag = self.flag or f"--{self.name.replace('_', '-')}"
        if not value or (self.commands and command not in self.commands):
            return []
        if self.kind == "switch":
            return [flag]
        if self.kind == "flags":
            return split_flags(str(value))
        lines = filter(None, map(str.strip, str(value).splitlines()))
        return [word for line in lines for word in (flag, line)]


@dataclass(frozen=True)
class Form:
    """A page. Its `reading` fields go to `recapture check` too; without any, it fits no data."""

    name: str
    title: str
    lead: str
    slots: Sequence[Slot]
    reading: Sequence[Field]
    commands: Mapping[str, str]
    settings: Sequence[Field]
    example_values: Mapping[str, str]
    example_file: str = ""  # of the shipped survey, if not all of it

    @property
    def fields(self) -> Sequence[Field]:
        return (*self.reading, *self.settings)

    def arguments(
        self, command: str, files: Mapping[str, Sequence[str]], values: Mapping[str, str | bool]
    ) -> list[str]:
        """Of `command`, which may be "check", without the flags that name its results."""
        slots = [slot for slot in self.slots if slot.is_read or command != "check"]
        fields = self.reading if command == "check" else self.fields
        words = [word for slot in slots for word in slot.words(files.get(slot.name, ()))]
        return [command, *words, *(w for f in fields for w in f.words(values[f.name], command))]


def split_flags(text: str) -> list[str]:
    """As a shell would, except that a backslash is part of a name, as on Windows."""
    words = shlex.shlex(text, posix=True)
    words.whitespace_split, words.commenters, words.escape = True, "", ""
    try:
        return list(words)
    except ValueError:
        raise InputError(f"A quotation mark is not closed in {text!r}. Add it.") from None


DETECTORS = {
    "proximity": "Cameras or hair snags",
    "count": "Cameras, counting every visit",
    "multi": "Traps or nets that hold several",
    "single": "Traps that hold one animal",
}
_SEARCHES = {
    "polygon": "Searched areas",
    "polygon-exclusive": "Searched areas, one find per occasion",
    "transect": "Searched lines",
}
_AREAS = {"ha": "hectare", "km2": "km²", "100km2": "100 km²"}
_HABITAT = Slot("habitat", "Habitat", "Polygons or a raster.", "--habitat", is_rare=True)
_AT_HAND = Slot("other", "Other files", "To name in further options.", None, is_rare=True)
ANSWERS = Field(
    "answers",
    "How to read the files",
    "Your choices, as flags. Delete one to choose again, or add your own.",
    kind="flags",
    is_rare=True,
)
_FURTHER = Field(
    "further", "Further options", "Any flags of the command line.", kind="flags", is_rare=True
)
_CHOSEN = ("fit", "open")  # the commands for which the user chooses the model

DENSITY = Form(
    "density",
    "Density",
    "How many animals are there, from where and when each was detected?",
    slots=[
        Slot(
            "captures",
            "Captures",
            "A row per detection: animal, occasion or date, and detector. Or a whole survey: "
            "workbook, R file or Camtrap DP.",
            is_read=True,
        ),
        Slot("detectors", "Detectors", "A row per detector: its name, x and y.", is_read=True),
        Slot("effort", "Effort", "Detectors by occasions.", "--effort", is_rare=True, is_read=True),
        _HABITAT,
        Slot("mask", "Mask", "The centres of cells of habitat.", "--mask", is_rare=True),
        _AT_HAND,
    ],
    reading=[
        Field("detector", "Type of detector", "", {"": "As the files say"} | DETECTORS | _SEARCHES),
        ANSWERS,
    ],
    commands={
        "analyse": "Analyse: test the assumptions, and allow for those that fail",
        "fit": "Fit a model of my choice",
        "open": "Follow sessions: survival, trend",
    },
    settings=[
        Field(
            "response",
            "The chance of detection",
            choices={
                "": "is constant",
                "g0 ~ b": "changes after first capture",
                "g0 ~ bk": "changes where an animal was caught",
                "g0 ~ t": "differs among occasions",
            },
            commands=_CHOSEN,
            flag="--model",
        ),
        Field("classes", "Column of classes", "Such as sex. Optional.", commands=["fit"]),
        Field(
            "misreads",
            "Some names may be misread",
            "As with photographs or DNA: a known animal taken for a new one.",
            kind="switch",
            commands=["analyse", "fit"],
        ),
        Field("per", "Give density per", choices=_AREAS),
        Field(
            "detection",
            "Detection function",
            choices={"": "halfnormal"}
            | {name: name for name in ("exponential", "hazard-rate", "hazard-halfnormal")},
            commands=_CHOSEN,
            is_rare=True,
        ),
        Field(
            "model",
            "Formulas",
            "One to a line, such as sigma ~ sex.",
            kind="lines",
            commands=_CHOSEN,
            is_rare=True,
        ),
        Field(
            "random",
            "Random effects",
            choices={
                "": "none",
                "detectors": "detectors differ",
                "detector-patches": "patches of detectors differ",
                "liking": "animals favour some detectors",
                "density": "density is patchy",
            },
            commands=["fit"],
            is_rare=True,
        ),
        Field("buffer", "Buffer in metres", "Chosen for you if blank.", is_rare=True),
        _FURTHER,
    ],
    example_values={"detector": "", "answers": ""},
)

HISTORIES = Form(
    "histories",
    "Capture histories",
    "Abundance and survival, from the occasions on which each animal was caught.",
    slots=[
        Slot(
            "captures",
            "Histories",
            "A MARK .inp file, or a sheet with a row per animal or per capture.",
            is_read=True,
        ),
        _AT_HAND,
    ],
    reading=[
        Field("groups", "Groups", "A column, such as sex. For .inp: sex=female,male. Optional."),
        Field("intervals", "Time between occasions", "Such as 1,1,2. Optional."),
        ANSWERS,
    ],
    commands={
        "closed": "Abundance, if none came or went (closed)",
        "cjs": "Apparent survival (cjs)",
        "popan": "Survival, entry and abundance (popan)",
        "pradel": "Recruitment and growth (pradel)",
        "robust": "Robust design (robust)",
        "multistate": "Moves between states or sites (multistate)",
        "known-fate": "Survival with collars (known-fate)",
        "recovery": "Survival from those found dead (recovery)",
        "live-dead": "Recaptures and recoveries (live-dead)",
    },
    settings=[
        Field("model", "Formulas", "One to a line, such as p ~ t. Optional.", kind="lines"),
        _FURTHER,
    ],
    example_values={"groups": "", "intervals": "", "answers": ""},
    example_file="captures.csv",
)

PLAN = Form(
    "plan",
    "Plan a survey",
    "How precise would a survey be? Rough guesses about the animals are enough.",
    slots=[
        Slot("detectors", "Planned detectors", "A row for each: name, x and y.", is_rare=True),
        Slot("pilot", "Pilot survey", "A saved fit; fills in blanks.", "--pilot", is_rare=True),
        _HABITAT,
    ],
    reading=[],
    commands={"design": "Plan"},
    settings=[
        Field("density", "Expected density"),
        Field("per", "in animals per", choices=_AREAS),
        Field("home_range", "Area of a home range", "With its unit, such as 2ha or 40km2."),
        Field("g0", "Chance of detection", "On one occasion, at the centre of a range: 0 to 1."),
        Field(
            "detector", "Type of detector", choices={"": "Cameras, or as in the pilot"} | DETECTORS
        ),
        Field("count", "Number of detectors"),
        Field("occasions", "Number of occasions"),
        Field("spacing", "Metres between detectors", "Chosen for you if blank."),
        Field("sigma", "Sigma in metres", "Instead of the home range.", is_rare=True),
        Field("target_rse", "Precision wanted", "A relative SE, such as 0.15.", is_rare=True),
        Field("replicates", "Surveys to simulate", "500 if blank; 0 for none.", is_rare=True),
        _FURTHER,
    ],
    example_values={"density": "5", "per": "ha", "home_range": "1.2ha", "sigma": "", "g0": "0.2"}
    | {"count": "49", "occasions": "5"},
)

FORMS = (DENSITY, HISTORIES, PLAN)
