import time

import pytest

from recapture import progress
from recapture.progress import Progress, show_progress, track


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.0)
    monkeypatch.setattr(progress, "_LINE_SECONDS", 0.01)


def wait_for(text, capsys):
    seen = ""
    for _ in range(3000):
        out, err = capsys.readouterr()
        assert not out
        if text in (seen := seen + err):
            return True
        time.sleep(0.01)
    return False


def test_a_library_call_is_silent_unless_asked(impatient, capsys):
    with Progress("Fitting") as step:
        step.say("A remark")
        time.sleep(0.05)
    assert capsys.readouterr() == ("", "")


def test_a_quick_step_shows_nothing(capsys):
    with show_progress():
        assert list(track("ab", "Reading")) == ["a", "b"]
    assert capsys.readouterr() == ("", "")


def test_a_step_inside_another_shares_its_line(impatient, capsys):
    with show_progress(), Progress("Checking"), Progress("Simulating", 2000, "surveys") as step:
        step.advance(1200)
        assert wait_for("Checking > Simulating: 1,200 of 2,000 surveys", capsys)


def test_a_terminal_gets_a_bar_and_names_stay_text(impatient, capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with show_progress(), Progress("Session [/b]", 3):
        assert wait_for("Session [/b]: 0 of 3", capsys)


def test_an_error_ends_the_step(impatient, capsys):
    with show_progress():
        with pytest.raises(ZeroDivisionError):
            for number in track([0], "Dividing"):
                1 / number
        with Progress("Next"):
            capsys.readouterr()
            time.sleep(0.05)
    assert "Dividing" not in capsys.readouterr().err
