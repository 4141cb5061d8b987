"""`--help` and shell completion."""

import re
import shlex

import pytest
import typer

from recapture.cli.main import COMMANDS, QUESTIONS, build_app, main


def printed(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(arguments))
    assert stop.value.code == 0
    return capsys.readouterr().out


def test_each_command_stands_under_its_question(capsys):
    parts = printed(capsys, "--help").split("\n\n")
    listed = {part.split("\n")[0]: re.findall(r"^  ([a-z-]+)  ", part, re.M) for part in parts}
    assert {question: listed[question] for question in QUESTIONS} == {
        question: list(commands) for question, commands in QUESTIONS.items()
    }


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_every_flag_once_and_an_example_that_parses(name, capsys):
    text = printed(capsys, name, "--help")
    command = typer.main.get_command(build_app(name)).commands[name]
    flags = [each.opts[0] for each in command.params if each.param_type_name == "option"]
    assert sorted(re.findall(r"^  (--[\w-]+)", text, re.M)) == sorted(flags)
    assert not re.search(r"<\w+(\[\w+\])?>", text)
    example = shlex.split(re.search(r"Example:\n(.*)", text)[1])
    assert example[:2] == ["recapture", name]
    command.make_context(name, example[2:])  # raises at an unknown flag or a missing argument


def test_the_flags_of_fit_are_in_sections_with_the_rare_ones_last(capsys):
    text = printed(capsys, "fit", "--help")
    order = ["Files:", "--detector", "Habitat:", "--buffer", "Model:", "--classes", "Output:"]
    order += ["--report", "--telemetry", "--encoding"]
    places = [re.search(rf"^(  )?{word}\s", text, re.M).start() for word in order]
    assert places == sorted(places)


@pytest.mark.parametrize(
    ("typed", "offered"), [("recapture kn", ["known-fate"]), ("recapture fit --buf", ["--buffer"])]
)
def test_the_shell_completes_commands_and_flags(typed, offered, capsys, monkeypatch):
    monkeypatch.setenv("_RECAPTURE_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", typed)
    monkeypatch.setenv("COMP_CWORD", str(typed.count(" ")))
    assert printed(capsys).split() == offered
