"""Detections of recognised animals, session by session."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from recapture.data.columns import (
    Array,
    Covariates,
    as_covariates,
    distinct_pairs,
    frozen,
    settle,
    with_unknown_sex,
)
from recapture.data.detectors import Detectors
from recapture.data.fixes import Fixes
from recapture.data.limits import MAX_EFFORT_CELLS, MAX_OCCASIONS, check_limit
from recapture.data.set_aside import SetAside
from recapture.errors import InputError
from recapture.findings import Finding


@dataclass(frozen=True, eq=False)
class Session:
    """One period over which the population is taken to be closed.

    `animal`, `occasion` and `detector` hold an entry per detection, counted from 0, and are kept
    sorted in that order. A count of three is three entries.

    Attributes:
        animals: identifiers of the detected animals; "1" to "n" by default.
        xy: for searches, (detections, 2) places of the finds.
        removed: per animal, whether it left the population at its last detection.
        covariates: per animal.
        occasion_covariates: per occasion.
        source, lines: the file and, per detection, its line there, for messages.
        start, end: when its first occasion began and its last ended, as "2031-04-09" or
            "2031-04-09 12:00", if the files give dates.
        starts: (occasions,) when each began, in seconds since 1970 on the local clock, and
        occasion_seconds: how long each lasted, if the occasions were made from dates.
        unmarked, unidentified: (detectors, occasions) counts of animals seen without a mark, and
            with one that was not read, for the models that use them.
        fixes: of collared animals.
    """

    detectors: Detectors
    n_occasions: int
    animal: Array
    occasion: Array
    detector: Array
    name: str = "1"
    animals: tuple[str, ...] = ()
    xy: Array | None = None
    removed: Array = field(default_factory=lambda: np.zeros(0, bool))
    covariates: Covariates = field(default_factory=dict)
    occasion_covariates: Covariates = field(default_factory=dict)
    source: str = ""
    lines: Array | None = None
    start: str | None = None
    end: str | None = None
    starts: Array | None = None
    occasion_seconds: float | None = None
    unmarked: Array | None = None
    unidentified: Array | None = None
    fixes: Fixes | None = None

    def __post_init__(self) -> None:
        check_limit("Occasions", self.n_occasions, MAX_OCCASIONS, "Use longer occasions.")
        cells = self.n_occasions * len(self.detectors)
        check_limit("Detectors x occasions", cells, MAX_EFFORT_CELLS, "Use longer occasions.")
        given = (self.animal, self.occasion, self.detector)
        if len({len(column) for column in given}) > 1 or (np.array(given) % 1 != 0).any():
            raise InputError("animal, occasion and detector must be whole numbers, equally many.")
        indices = frozen(given, np.int64)
        order = np.lexsort(indices[::-1])
        animal, occasion, detector = frozen(indices[:, order], np.int64)
        numbers = range(1, animal.max(initial=-1) + 2)
        animals = tuple(map(str, self.animals if len(self.animals) else numbers))
        settle(
            self,
            name=str(self.name),
            n_occasions=int(self.n_occasions),
            animals=animals,
            animal=animal,
            occasion=occasion,
            detector=detector,
            xy=None if self.xy is None else frozen(np.reshape(self.xy, (-1, 2))[order], float),
            lines=None if self.lines is None else frozen(np.asarray(self.lines)[order], np.int64),
            removed=frozen(self.removed if len(self.removed) else np.zeros(len(animals)), bool),
            covariates=with_unknown_sex(as_covariates(self.covariates, len(animals), "animal")),
            occasion_covariates=as_covariates(
                self.occasion_covariates, self.n_occasions, "occasion"
            ),
        )
        for name, kind in (("starts", float), ("unmarked", np.int64), ("unidentified", np.int64)):
            if getattr(self, name) is not None:
                settle(self, **{name: frozen(getattr(self, name), kind)})
        self._check_shapes()
        self._check_detections()

    @property
    def n_animals(self) -> int:
        return len(self.animals)

    @property
    def n_detections(self) -> int:
        return len(self.animal)

    @cached_property
    def effort(self) -> Array:
        """(detectors, occasions), all 1 if none was given."""
        if self.detectors.effort is None:
            return frozen(np.ones((len(self.detectors), self.n_occasions)), float)
        return self.detectors.effort

    @property
    def locations(self) -> Array:
        """(detections, 2): where each detection was made."""
        return self.detectors.xy[self.detector] if self.xy is None else self.xy

    @cached_property
    def first_detection(self) -> Array:
        """(animals + 1,): animal i has the detections from entry i up to entry i + 1."""
        return np.searchsorted(self.animal, np.arange(self.n_animals + 1))

    @cached_property
    def centroids(self) -> Array:
        """(animals, 2): the mean place of each animal's detections."""
        totals = (np.bincount(self.animal, axis) for axis in self.locations.T)
        return np.column_stack([*totals]) / np.diff(self.first_detection)[:, None]

    @cached_property
    def n_spatial_recaptures(self) -> int:
        """Places at which animals were detected, beyond the first for each."""
        places = self.detectors.xy if self.xy is None else self.xy
        place = np.unique(places[:, 0] + 1j * places[:, 1], return_inverse=True)[1]
        place = place[self.detector] if self.xy is None else place
        return len(distinct_pairs(self.animal, place)[0]) - self.n_animals

    def place(self, j: int) -> str:
        """Detection j, as a user would find it."""
        where = f"Session {self.name!r}"
        if self.lines is not None:
            where = f"{self.source}, row {self.lines[j]}"
        return (
            f"{where}, animal {self.animals[self.animal[j]]!r}, occasion {self.occasion[j] + 1}, "
            f"detector {self.detectors.names[self.detector[j]]!r}"
        )

    def _check_shapes(self) -> None:
        where = f"Session {self.name!r}"
        if self.n_occasions < 1:
            raise InputError(f"{where} needs at least one occasion.")
        tables = [self.effort, *self.detectors.covariates.values()]
        if any(table.ndim == 2 and table.shape[1] != self.n_occasions for table in tables):
            raise InputError(
                f"{where}: effort and changing detector covariates need a column for each of "
                f"its {self.n_occasions} occasions."
            )
        sizes = {
            "animal": self.n_animals,
            "occasion": self.n_occasions,
            "detector": len(self.detectors),
        }
        for name, size in sizes.items():
            index = getattr(self, name)
            if len(index) and not (index.min() >= 0 and index.max() < size):
                raise InputError(f"{where}: {name} indices must lie from 0 to {size - 1}.")
        if len(set(self.animals)) != self.n_animals or not np.diff(self.first_detection).all():
            raise InputError(f"{where}: each animal needs its own name and one detection or more.")
        if len(self.removed) != self.n_animals:
            raise InputError(f"{where}: `removed` needs one value per animal.")
        if (
            self.detectors.is_search != (self.xy is not None)
            or not np.isfinite(self.locations).all()
        ):
            raise InputError(f"{where}: searches, and only searches, need x and y for each find.")

    def _check_detections(self) -> None:
        self._refuse(
            self.effort[self.detector, self.occasion] == 0,
            "the detector was off. Correct the record or the effort",
        )
        traits, trials = self.detectors.traits, self.detectors.trials
        key = self.animal * self.n_occasions + self.occasion
        if not traits.exclusive:
            key = key * len(self.detectors) + self.detector
        most = 1 if traits.binary else trials
        if most is not None and len(key) > most:
            self._refuse(
                key[most:] == key[:-most],
                f"a {self.detectors.kind} detector allows only {most} such record(s) per occasion. "
                "Correct the records, or choose another --detector or --trials",
            )

    def _refuse(self, wrong: Array, reason: str) -> None:
        if wrong.any():
            raise InputError(*(f"{self.place(j)}: {reason}." for j in np.flatnonzero(wrong)[:20]))


@dataclass(frozen=True, eq=False)
class Survey:
    """One or more sessions with the same kind of detector.

    Attributes:
        covariates: per session.
        crs: the metric system that longitude and latitude were projected to, if they were.
        units: the user's own coordinates: "m", "km" or "degrees". Those held here are metres.
        notes: what the reader changed, merged, guessed or set aside.
        sources: SHA-256 of each file read, by file name.
        findings: what reading found that may change the answer.
        set_aside: the records that are not among the detections; see `set_aside_table`.
    """

    sessions: tuple[Session, ...]
    covariates: Covariates = field(default_factory=dict)
    crs: str | None = None
    units: str = "m"
    notes: tuple[str, ...] = ()
    sources: Mapping[str, str] = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()
    set_aside: tuple[SetAside, ...] = ()

    def __post_init__(self) -> None:
        sessions = tuple(self.sessions)
        if not sessions or len({session.name for session in sessions}) != len(sessions):
            raise InputError("A survey needs one session or more, each with a name of its own.")
        if len({session.detectors.kind for session in sessions}) > 1:
            raise InputError("All sessions of a survey must use the same type of detector.")
        settle(
            self,
            sessions=sessions,
            covariates=as_covariates(self.covariates, len(sessions), "session"),
            notes=tuple(self.notes),
            findings=tuple(self.findings),
            set_aside=tuple(self.set_aside),
        )

    @property
    def kind(self) -> str:
        return self.sessions[0].detectors.kind

    @cached_property
    def n_animals(self) -> int:
        """Summed over sessions: an animal seen in two sessions counts twice."""
        return sum(session.n_animals for session in self.sessions)

    @property
    def n_detections(self) -> int:
        return sum(session.n_detections for session in self.sessions)

    @property
    def n_spatial_recaptures(self) -> int:
        return sum(session.n_spatial_recaptures for session in self.sessions)

    @cached_property
    def spread(self) -> float:
        """The root pooled spatial variance of each animal's detections: a rough sigma."""
        squares = sum(((s.locations - s.centroids[s.animal]) ** 2).sum() for s in self.sessions)
        return float(np.sqrt(squares / (2 * max(self.n_detections - self.n_animals, 1))))

    def summary(self) -> list[dict[str, str | float]]:
        """What the survey holds, a row per session."""
        return [
            {
                "session": session.name,
                "animals": session.n_animals,
                "detections": session.n_detections,
                "spatial_recaptures": session.n_spatial_recaptures,
                "occasions": session.n_occasions,
                "detectors": len(session.detectors),
                "effort": float(session.effort.sum()),
                "removed": int(session.removed.sum()),
            }
            for session in self.sessions
        ]

    def set_aside_table(self) -> list[dict[str, str | int | None]]:
        """A row for each record that was set aside, in the order of the files.

        `animal_kept` is "yes" if other records of that label are among the session's detections.
        """
        sessions = {session.name: session for session in self.sessions}
        kept = {(session.name, name) for session in self.sessions for name in session.animals}
        rows: list[dict[str, str | int | None]] = []
        for own in self.set_aside:
            names = sessions[own.session].detectors.names if own.session in sessions else ()
            records = zip(
                *(a.tolist() for a in (own.lines, own.occasion, own.detector, own.count)),
                strict=True,
            )
            rows += [
                {
                    "animal": own.animal,
                    "reason": own.why,
                    "animal_kept": "yes" if (own.session, own.animal) in kept else "no",
                    "session": own.session,
                    "occasion": occasion + 1 if occasion >= 0 else None,
                    "detector": names[detector] if 0 <= detector < len(names) else None,
                    "count": count,
                    "file": own.source,
                    "line": line,
                }
                for line, occasion, detector, count in records
            ]
        return sorted(rows, key=lambda row: (row["file"], row["line"]))

    @cached_property
    def fingerprint(self) -> str:
        """Equal for surveys with the same detections and effort, whose fits can be compared."""
        digest = hashlib.sha256(self.kind.encode())
        for session in self.sessions:
            digest.update(str(session.detectors.trials).encode())
            for array in (session.animal, session.occasion, session.detector, session.removed):
                digest.update(array.astype("<i8").tobytes())
            for array in (session.locations, session.detectors.points, session.effort):
                digest.update(array.astype("<f8").tobytes())
        return digest.hexdigest()

    def __repr__(self) -> str:
        return (
            f"<Survey: {self.n_animals} animals, {self.n_detections} detections at {self.kind} "
            f"detectors, {len(self.sessions)} session(s)>"
        )
