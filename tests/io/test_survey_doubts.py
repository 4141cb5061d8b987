"""Files that read without an error, yet would give a wrong answer if nothing were said."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import recapture as rc
from recapture.data.stray_values import stray_findings
from tests.io.field_files import save

TRAPS = pd.DataFrame(
    [(f"T{k}", 400_000 + 100 * (k % 4), 5_000_000 + 100 * (k // 4)) for k in range(16)],
    columns=["trap", "x", "y"],
)


def records(prefix="a", seed=1, animals=16):
    rng = np.random.default_rng(seed)
    rows = [
        (f"{prefix}{i}", s + 1, f"T{(i + rng.choice([0, 4])) % 16 if i < 12 else i % 16}")
        for i in range(animals)
        for s in rng.choice(6, 3, replace=False)
    ]
    return pd.DataFrame(rows, columns=["animal", "occasion", "trap"])


def read(captures, traps=TRAPS, **keywords):
    return rc.read_survey(captures, traps, **{"detector": "proximity"} | keywords)


def warned(captures, traps=TRAPS, **keywords):
    found = read(captures, traps, **keywords).findings
    return {f.topic: f.text for f in found if f.is_flagged and f.topic != "spatial recaptures"}


def refused(captures, traps=TRAPS, **keywords):
    with pytest.raises(rc.InputError) as caught:
        read(captures, traps, **keywords)
    return str(caught.value)


def renamed(names):
    return records().replace({"animal": {f"a{i}": name for i, name in enumerate(names)}})


def two_seasons(heading, values, prefixes="ab"):
    parts = [records(p, j).assign(**{heading: values[j]}) for j, p in enumerate(prefixes)]
    return pd.concat(parts, ignore_index=True)


def test_sound_sheets_with_spare_columns_raise_nothing():
    sheet, rng = records(), np.random.default_rng(0)
    number = sheet.animal.str[1:].astype(int)
    sheet = sheet.assign(
        ID=range(len(sheet)),
        sex=np.where(number < 8, "F", "M"),
        age=np.where(number < 5, "adult", "young"),
        observer=rng.choice(["JB", "KL"], len(sheet)),
        weather=np.where(sheet.occasion > 3, "rain", "dry"),
        weight=rng.integers(20, 30, len(sheet)),
        year=2031,
    )
    assert warned(sheet) == {}
    assert warned(sheet[number < 4]) == {}
    assert warned(renamed([f"{letter}{n}" for letter in "JKLMQRST" for n in (1, 2)])) == {}
    assert warned(renamed([f"L{a}R{b}" for a in range(4) for b in range(4)])) == {}


def test_the_column_of_animals_is_judged_by_what_it_holds():
    sheet = records().rename(columns={"animal": "Individual"})
    assert read(sheet.assign(animal=sheet.occasion > 1)).n_animals == 16
    kinds = np.where(sheet.Individual < "a4", "marten", "polecat")
    for heading in ("Individual", "Kennung"):
        text = refused(sheet.assign(animal=kinds).rename(columns={"Individual": heading}))
        assert f"--column animal={heading} or --column animal=animal" in text
    numbered = sheet.rename(columns={"Individual": "Chip"}).assign(ID=range(len(sheet)))
    assert "--column animal=Chip" in refused(numbered)
    assert read(numbered, column={"animal": "Chip"}).n_animals == 16
    assert "which are not names" in refused(records().assign(animal="TRUE"))


@pytest.mark.parametrize("heading", ["X.Session", "ï..Session", "Sesión", "Session no."])
def test_mangled_and_foreign_headings_of_sessions(heading):
    assert len(read(two_seasons(heading, "pq")).sessions) == 2


def test_a_column_that_divides_records_as_sessions_do():
    for heading, values in (("Jahr", (1, 2)), ("when", ("spring", "autumn"))):
        sheet = two_seasons(heading, values)
        assert f"--column session={heading} if" in refused(sheet)
        assert warned(sheet, column={"session": "none"}) == {}
    for prefixes in ("ab", "aa"):
        assert "session=batch" in warned(two_seasons("batch", "pq", prefixes))["sessions pooled"]
    shuffled = two_seasons("when", (2030, 2031)).sample(frac=1, random_state=0)
    assert "sessions pooled" in warned(shuffled)
    run_on = two_seasons("part", (0, 6))
    run_on["occasion"] += run_on.part
    assert "its own animals" in warned(run_on)["sessions pooled"]
    days = pd.Timestamp("2031-03-01") + pd.to_timedelta(run_on.occasion + 15 * run_on.part, "D")
    dated = run_on.drop(columns="occasion").assign(date=days)
    assert "days or more" in warned(dated)["sessions pooled"]


def test_marks_reused_on_each_plot():
    far = TRAPS.assign(trap="W" + TRAPS.trap, x=TRAPS.x + 5000)
    sheet, traps = two_seasons("plot", ("east", "west"), "aa"), pd.concat([TRAPS, far])
    sheet.loc[sheet["plot"] == "west", "trap"] = "W" + sheet.trap
    assert "--marks-within plot" in warned(sheet, traps)["marks reused"]
    assert read(sheet, traps, marks_within="plot").n_animals == 32
    assert warned(sheet, traps, marks_within="plot") == {}


def test_a_stray_value_among_sessions():
    sheet = two_seasons("session", ("spring", "autumn"))
    for error in ("#DIV/0!", "#WERT!", "unknown"):
        sheet.loc[4, "session"] = error
        assert f"row 5: {error!r}" in refused(sheet)
    sheet.loc[4, "session"] = "sprng"
    assert "row 5: 'sprng'" in warned(sheet)["stray session"]


@pytest.mark.parametrize("stray", ["f", "N"])
def test_a_stray_value_among_classes(stray):
    sheet = records().assign(morph=lambda t: np.where(t.animal < "a3", "F", "M"))
    assert stray_findings(read(sheet), ["morph"]) == []
    sheet.loc[sheet.animal == "a2", "morph"] = stray
    assert f"{stray!r} of morph, held by 1 animal ('a2')" in (
        stray_findings(read(sheet), [], "morph")[0].text
    )


def test_labels_that_are_not_individuals():
    sheet = renamed([f"Partial ID {n}" for n in range(4)])
    assert '--identified "Partial ID*"' in warned(sheet)["numbered unknowns"]
    assert "25% of the animals" in warned(sheet)["numbered unknowns"]
    assert read(sheet, identified="Partial ID*").n_animals == 16
    assert warned(sheet, identified="Partial ID*") == warned(sheet, unidentified="partial*") == {}
    assert "label not found" in warned(sheet, identified="Partial ID")
    assert "doubtful labels" in warned(renamed(["a5?"]))
    assert "labels that are not individuals" in warned(renamed(["a5+a6"]))
    singles = pd.concat([records(), records("U", animals=4).drop_duplicates("animal")])
    assert "numbered unknowns" in warned(singles)
    sides = records().assign(
        side=lambda t: t.animal.map({"a1": "L", "a2": "R", "a3": "R"}).fillna("B")
    )
    assert "--leave-out a1" in warned(sides)["flanks"]
    assert warned(sides, leave_out="a1") == {}
    for form, right in (("J{}_{}", "*right"), ("{1}{0}", "R*")):
        sides = ("left", "right") if "_" in form else "LR"
        sheet = renamed([form.format(n, side) for n in range(3) for side in sides])
        assert f'--leave-out "{right}"' in warned(sheet)["flanks"]
        assert warned(sheet, leave_out=right) == {}


def with_effort(values):
    return TRAPS.assign(**{f"effort_{s + 1}": value for s, value in enumerate(values)})


def test_occasions_out_of_line_with_effort():
    traps = with_effort([0, 0, 0, 1, 1, 1, 1, 1, 1])
    text = refused(records(), traps)
    assert "they would fit 3 occasions later" in text and "\n" not in text
    for when_off in ("drop", "amend"):
        assert "records while off" in warned(records(), traps, when_off=when_off)
    late = records().assign(occasion=lambda t: t.occasion + 3)
    assert warned(late, traps) == {}
    assert "late start" in warned(late) and "late start" in warned(late, with_effort([1] * 9))
    slip = records()
    slip.loc[7, "occasion"] = 44
    assert "row 8: this is on occasion 44" in warned(slip)["stray occasion"]


@pytest.mark.parametrize(("usual", "code"), [(1, 9), (1, 99), (7, 999), (30, 3030)])
def test_placeholders_in_effort(usual, code):
    traps = with_effort([usual] * 6)
    traps.loc[2, "effort_4"] = code
    assert (
        f"row 3: effort of {code} in column 'effort_4'"
        in (warned(records(), traps)["placeholder in effort"])
    )
    assert warned(records(), with_effort([7, 9, 8, 14, 9, 3])) == {}


def test_rounded_positions():
    rng = np.random.default_rng(2)
    degrees = (TRAPS[["x", "y"]] - [400_000, 5_000_000] + rng.normal(0, 9, (16, 2))) / 2e4 + 10
    traps = degrees.set_axis(["lon", "lat"], axis=1).assign(trap=TRAPS.trap)
    assert warned(records(), traps) == {}
    assert "about 1,100 m" in warned(records(), traps.round(2))["rounded positions"]
    coarse = TRAPS.assign(x=TRAPS.x // 250 * 250, y=TRAPS.y // 250 * 250)
    assert "rounded positions" in warned(records(), coarse)


def test_what_was_set_aside_is_listed_and_exported(tmp_path):
    extra = [("unmarked", 2, "T3"), ("?", 9, "nowhere"), tuple(records().iloc[3])]
    sheet = pd.concat([records(), pd.DataFrame(extra, columns=records().columns)])
    survey = read(sheet, leave_out="a0", leave_out_detector="T15", occasions=6)
    rows = [tuple(row.values()) for row in survey.set_aside_table()]
    assert len(rows) + survey.n_detections == len(sheet)
    assert rows[-3][:6] == ("unmarked", "unmarked", "no", "1", 2, "T3")
    assert rows[-2][4:6] == (None, None) and rows[-1][2] == "yes"
    assert {row[1] for row in rows if row[0] == "a0"} == {"animal left out on request"}
    assert "T15" not in survey.sessions[0].detectors.names
    rc.write_survey(survey, tmp_path)
    assert list(pd.read_csv(tmp_path / "set-aside.csv").line) == [row[-1] for row in rows]
    again = rc.read_survey(tmp_path)
    assert again.set_aside_table() == survey.set_aside_table()
    rc.write_survey(replace(again, set_aside=()), tmp_path)
    assert not (tmp_path / "set-aside.csv").exists()
    assert read(sheet, keep_only=["a1*"]).n_animals == 7
    assert "matches no animal" in refused(sheet, leave_out="a99")
    assert read(two_seasons("session", "pq", "aa"), leave_out="q:a1").n_animals == 31


def test_a_wrong_clock_is_shifted(tmp_path):
    stations = "Station,x,y,start,end\nA,0,0,2032-02-27,2032-03-02\nB,90,0,2032-02-27,2032-03-02\n"
    seen = "Station,Individual,DateTime\nA,a,2032-02-28 10:00\nB,a,2031-02-28 20:00\n"
    files = save(tmp_path, "r.csv", seen), save(tmp_path, "s.csv", stations)
    assert "--shift-clock" in refused(*files)
    session = read(*files, shift_clock={"B": "+1y12h"}).sessions[0]
    assert session.occasion.tolist() == [1, 2]
    assert (session.start, session.end) == ("2032-02-27", "2032-03-03")
    rc.write_survey(rc.Survey((session,)), tmp_path / "out")
    assert rc.read_survey(tmp_path / "out").sessions[0].end == "2032-03-03"
    assert "not a length of time" in refused(*files, shift_clock={"B": "soon"})
    assert "no record of 'C'" in refused(*files, shift_clock={"C": "1d"})


def test_rows_pasted_twice_matter_only_to_counts():
    for again in (records(), records()[9:20]):
        sheet = pd.concat([records(), again])
        assert "rows doubled" in warned(sheet, detector="count") and warned(sheet) == {}
    assert warned(records().assign(occasion=1), detector="count") == {}


def test_years_within_sessions():
    sheet = pd.concat(two_seasons("year", (2030, 2031)).assign(session=site) for site in "ns")
    assert "--column session=session,year" in warned(sheet)["sessions pooled"]
    assert read(sheet, column={"session": "session,year"}).sessions[1].name == "n-2031"


def test_a_column_unrelated_to_the_animals_loses_to_one_with_home_ranges():
    sheet = records().rename(columns={"animal": "Lynx"}).assign(ID=np.arange(48) % 5 // 2)
    assert "--column animal=Lynx" in warned(sheet)["column of animals"]


def test_an_export_is_not_asked_about_again(tmp_path):
    rc.write_survey(read(two_seasons("year", (2030, 2031)), column={"session": "none"}), tmp_path)
    assert rc.read_survey(tmp_path).n_animals == 32
