"""The lists to choose from, made from the readers' real messages."""

import pytest

from recapture.app.readings import questions
from recapture.cli.main import main

TRAPS = "trap,x,y\nA,0,0\nB,50,0\n"
PLAIN = "id,occasion,trap\na,1,A\na,2,B\nb,1,A\n"


def said(tmp_path, capsys, captures, traps, *flags):
    (tmp_path / "c.csv").write_text(captures)
    (tmp_path / "d.csv").write_text(traps)
    with pytest.raises(SystemExit) as stop:
        main(["check", str(tmp_path / "c.csv"), str(tmp_path / "d.csv"), *flags])
    lines = "".join(capsys.readouterr()).splitlines()
    messages = [line.split(": ", 1)[1] for line in lines if line.startswith(("Error", "Warning"))]
    return stop.value.code, questions(messages)


@pytest.mark.parametrize(
    ("captures", "traps", "offered"),
    [
        (
            "id,date,trap\na,3/4/2031,A\na,4/4/2031,B\n",
            TRAPS,
            ["--date-order dmy", "--date-order mdy"],
        ),
        (
            PLAIN,
            "trap,x,y\nA,14.51,46.05\nB,14.52,46.05\n",
            ["--units degrees", "--units km", "--units m"],
        ),
        (
            "Tier Nr,occasion,trap\na,1,A\na,2,B\n",
            TRAPS,
            ["--column animal=Tier Nr", "--column animal=occasion", "--column animal=trap"],
        ),
        (
            "id,date,trap,species\na,2031-01-20,A,Lynx lynx\nb,2031-01-21,B,Pallas's cat\n",
            TRAPS,
            ["--species Lynx lynx", "--species Pallas's cat", "--species all"],
        ),
    ],
    ids=["dates", "units", "heading", "species"],
)
def test_a_refusal_becomes_a_list_whose_first_entry_works(
    tmp_path, capsys, captures, traps, offered
):
    status, (question,) = said(tmp_path, capsys, captures, traps)
    assert status == 2 and [" ".join(each) for each in question.readings] == offered
    assert said(tmp_path, capsys, captures, traps, *question.readings[0])[0] == 0


def test_only_detectors_that_could_have_made_the_records_are_offered(tmp_path, capsys):
    offered = [value for q in said(tmp_path, capsys, PLAIN, TRAPS)[1] for _, value in q.readings]
    assert offered == ["proximity", "count", "multi"]  # one trap held two animals


@pytest.mark.parametrize(
    ("message", "readings"),
    [
        ("Name their system, as in --crs EPSG:32633.", []),
        ("Name them like --column animal=Tag.", []),
        ("'x --units km' in column 'id' is odd. Try --save all.", []),
        ("--shift-clock B=soon is not a length of time.", []),
        ("Add a row of names, or give --column count=NUMBER.", []),
        (
            "'new', 'old' all look like detectors. Name those to use with --sheet detectors=A,B.",
            [("--sheet", "detectors=new"), ("--sheet", "detectors=old")],
        ),
        ("Correct one with --shift-clock NAME=+12h.", []),
        (
            'Keep one side, as with --leave-out "L*" --leave-out "K*"; or give --identified "*".',
            [("--leave-out", "L*", "--leave-out", "K*"), ("--identified", "*")],
        ),
        (
            "If reused, give --marks-within plot; if each is one animal, --marks-within none.",
            [("--marks-within", "plot"), ("--marks-within", "none")],
        ),
        (
            "'1/2/31' in column 'when' is not an occasion. Give --column date=NAME.",
            [("--column", "date=when")],
        ),
    ],
)
def test_examples_blanks_and_users_text_are_not_taken_for_readings(message, readings):
    assert list(questions([message])[0].readings) == readings
