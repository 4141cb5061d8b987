"""The stream of findings, and how a fit gathers it."""

import shlex
from dataclasses import replace

import pytest

from recapture.findings import Finding, Findings, findings_of, suggest
from recapture.inference.fit import Estimate, Fit
from recapture.words import shell_word


def bare_fit(**fields):
    counts = dict.fromkeys(("n_parameters", "sample_size", "n_animals", "n_detections"), 1)
    rows = (Estimate("N", 1.0),)
    return Fit(
        family="closed",
        settings={},
        rows=rows,
        coefficients=(),
        loglik=0.0,
        basis={},
        **counts,
        **fields,
    )


def test_severity_follows_the_verdict():
    severities = {"ok": "note", "unchecked": "note", "caution": "warning", "problem": "warning"}
    assert {v: Finding("mask", v, "").severity for v in severities} == severities
    assert Finding.refusal("roles", "Two.", "Choose.").severity == "refusal"
    assert str(Finding.refusal("roles", "Two.", "Choose.").as_error()) == "Two. Choose."


def test_warnings_and_findings_stay_in_step():
    far = Finding.warning("far detector", "'A1' is far.", "Check it.")
    fit = bare_fit(warnings=("Few.",), findings=(far, Finding.note("units", "Metres.")))
    assert fit.warnings == ("'A1' is far. Check it.", "Few.")
    assert fit.notes == ("Metres.",)
    assert replace(fit).findings == fit.findings
    assert replace(fit, warnings=()).warnings == (far.text,)
    assert fit.with_findings(Finding.warning("mask", "Tight.")).as_dict()["warnings"][1] == "Tight."
    assert "Warning: Few." in repr(fit)


def test_notes_collapse_to_a_line_for_each_kind():
    class Data:
        notes = (
            *(
                f"Session '{s}': 'mass' varies within {s} animal{'s' * (s > 1)} here."
                for s in (1, 2)
            ),
            "Session '2': 'tail' varies within 9 animals here.",
            "Dates were read day first.",
        )

    first, second = findings_of(Data).notes
    assert first.endswith("(2 more of this kind: '2', 'tail'.)")
    assert second == "Dates were read day first."
    assert len(Findings(Finding.note("blank", text) for text in ("One.", "Other.")).notes) == 1


@pytest.mark.parametrize("word", ["g0 ~ b + T", "p[3]=0", "1,2", "it's", r"C:\my data\a.csv", "@a"])
def test_usual_words_are_quoted_alike_for_every_shell(word):
    assert {shell_word(word, shell) for shell in ("bash", "cmd", "powershell")} == {f'"{word}"'}
    assert shlex.split(suggest("fit", word))[-1] == word


def test_words_that_a_shell_would_act_on_are_quoted_for_that_shell():
    word = "g0 ~ `it's $5`"
    assert shlex.split(shell_word(word)) == [word]
    assert shell_word(word, "powershell") == "'g0 ~ `it''s $5`'"
    assert shell_word('%a% "b"', "cmd") == '""^%"a"^%" ""b"""'
