"""Small invented field files for the tests of the survey readers."""

from pathlib import Path

import pytest

import recapture as rc

CAPTURES = "animal,occasion,detector\na,1,P1\na,2,P2\nb,3,P1\n"
DETECTORS = "detector,x,y\nP1,410200.5,5120300\nP2,410900,5120350\n"
DETECTIONS = [("a", 1, "P1"), ("a", 2, "P2"), ("b", 3, "P1")]
XY = [[410200.5, 5120300], [410900, 5120350]]


def save(folder: Path, name: str, content: str | bytes) -> Path:
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(folder, captures=CAPTURES, detectors=DETECTORS, detector="proximity", **keywords):
    files = save(folder, "c.csv", captures), save(folder, "d.csv", detectors)
    return rc.read_survey(*files, detector=detector, **keywords)


def refusal(*arguments, **keywords) -> str:
    with pytest.raises(rc.InputError) as caught:
        read(*arguments, **keywords)
    return str(caught.value)


def detections(survey, index=0) -> list[tuple[str, int, str]]:
    session = survey.sessions[index]
    triples = zip(session.animal, session.occasion, session.detector, strict=True)
    return sorted(
        (session.animals[i], int(s) + 1, session.detectors.names[k]) for i, s, k in triples
    )


def effort(survey, index=0) -> list[list[float]]:
    return survey.sessions[index].effort.tolist()


def notes(survey) -> str:
    return "\n".join(survey.notes)
