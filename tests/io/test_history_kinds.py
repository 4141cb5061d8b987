"""States, deaths and everyday slips in files of histories."""

import numpy as np
import pytest

import recapture as rc
from recapture.errors import InputError


@pytest.fixture
def read(tmp_path):
    def from_text(text, name="h.csv", **keywords):
        (tmp_path / name).write_text(text)
        return rc.read_histories(tmp_path / name, **keywords)

    return from_text


def totals(histories):
    found = {}
    for text, count in zip(histories.strings(), histories.counts.tolist(), strict=True):
        found[text] = found.get(text, 0) + count
    return found


def warned(histories):
    return {finding.topic: finding.text for finding in histories.findings if finding.is_flagged}


@pytest.mark.parametrize(
    ("name", "text", "keywords"),
    [
        ("h.inp", "AB0 1;\n0BA 1;", {}),
        ("h.txt", "AB0 1;\n0BA 1;", {}),
        ("h.csv", "ch\nAB0\n0BA\n", {}),
        ("h.csv", "id,t1,t2,t3\na,A,B,0\nb,0,B,A\n", {"data_type": "multistate"}),
        ("h.csv", "id,occasion,state\nb,2,B\na,1,A\na,2,B\nb,3,A\n", {}),
        (
            "h.csv",
            "ring,date,site\na,2031-05-01,A\na,2032-05-09,B\nb,2032-06-01,B\nb,2033-05-20,A\n",
            {"column": {"state": "site"}, "occasion_length": "1y"},
        ),
    ],
)
def test_states_in_every_layout(read, name, text, keywords):
    assert totals(read(text, name, **keywords)) == {"AB0": 1, "0BA": 1}


def test_unknown_and_double_states_are_warned_of(read):
    text = "id,occasion,state\na,1,nest\na,2,unknown\na,3,sea\na,3,nest\nb,2,?\n"
    histories = read(text, data_type="multistate")
    assert totals(histories) == {"nest 0 sea": 1}
    assert warned(histories).keys() == {"unknown states", "two states"}


def test_pooling_keeps_the_last_state_of_a_period():
    assert rc.read_histories(["AB00A"], intervals=[0, 0, 1, 0]).pooled().strings() == ["BA"]


MATRIX = {"110000": 7, "100100": 4, "100001": 1, "100000": 88, "001100": 8, "001000": 82}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("h.inp", "/* ducks */\nrecovery matrix group=1;\n7 4 1;\n  8 0;\n100 90;"),
        ("h.csv", "year,sex,ringed,2001,2002,2003\n2001,f,100,7,4,1\n2002,f,90,,8,0\n"),
        (
            "h.csv",
            "ringed,recovered,n\n2001,2001,7\n2001,2002,4\n2001,2003,1\n2001,,88\n2002,2002,8\n"
            "2002,NA,82\n",
        ),
        ("h.inp", "".join(f"{text} {count};\n" for text, count in MATRIX.items())),
    ],
)
def test_recoveries_in_every_layout(read, name, text):
    histories = read(text, name, data_type="recovery")
    assert (totals(histories), histories.n_occasions) == (MATRIX, 3)


def test_a_year_left_blank_is_not_a_year_without_recoveries(read):
    histories = read("ringed,2001,2002,2003\n100,7,4,\n90,,8,\n", data_type="recovery")
    assert totals(histories)["10000."] == 89


def test_marks_summary_of_known_fates(read):
    histories = read("known fate group=1;\n10 2;\n12 1;\n7 0;", "h.inp")
    assert (histories.counts @ histories.live).tolist() == [10, 12, 7]
    assert (histories.counts @ histories.dead).tolist() == [2, 1, 0]


@pytest.mark.parametrize(
    "text",
    [
        "id,start,end,fate\na,0,3,alive\nb,1,2,Predation\nc,0,2,collar failed\n",
        "id,entry,exit,died\na,0,3,0\nb,1,2,1\nc,0,2,0\n",
        "id,start,end,censored\na,0,1,yes\na,1,3,yes\nb,1,2,no\nc,0,2,yes\n",
        "animal,start date,end date,fate\na,2031-01-01,2031-01-22,censored\n"
        "b,2031-01-08,2031-01-10,dead\nc,2031-01-02,2031-01-16,lost\n",
        "id,start,end,fate\na,47849,47870,alive\nb,47856,47858,dead\nc,47850,47864,alive\n",
        "id,week,status\na,0,alive\na,3,alive\nb,1,alive\nb,2,dead\nc,0,alive\nc,2,alive\n",
    ],
)
def test_known_fates_in_every_layout(read, text):
    assert read(text, data_type="known-fate").strings() == ["101010", "001100", "101000"]


def test_a_last_part_of_an_interval_keeps_its_length(read):
    histories = read("id,start,end,fate\na,0,2.5,alive\nb,0,2.2,dead\n")
    assert (histories.lengths.tolist(), histories.strings()) == ([1, 1, 0.5], ["101010", "101011"])


def test_live_and_dead_records(read):
    text = "ring,year,status\na,2001,alive\na,2002,alive\na,2003,dead\nb,2002,alive\nb,2002,dead\n"
    assert read(text, data_type="live-dead").strings() == ["101001", "001100"]
    assert "live-dead" in warned(read(text))["kind of data"]


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("h.csv", "id,start,end,fate\na,0,3,1\nb,1,2,0\n", "--dead LABEL"),
        ("h.csv", "id,start,end,fate\na,4,3,dead\nb,1,2,alive\n", "line 2.*before the start"),
        ("h.csv", "id,start,end,fate\na,0,3,dead\nb,1,,alive\n", "line 3.*last known alive"),
        ("h.csv", "id,start,end,fate\na,0,3,dead\na,4,5,alive\n", "line 3.*died already"),
        ("h.inp", "recovery matrix group=1;\n7 4;\n8;\n10 90;", "line 2.*more are recovered"),
        ("h.inp", "recovery matrix group=1;\n7 4;\n8;\n100;", "line 4.*each of its 2 cohorts"),
        ("h.inp", "1110 1;", "1110 goes on after a death"),
        ("h.inp", "101 1;", "3 columns"),
    ],
)
def test_refusals(read, name, text, words):
    with pytest.raises(InputError, match=words):
        read(text, name, data_type="known-fate")


def records(seed=1, animals=20):
    return np.argwhere(np.random.default_rng(seed).random((animals, 5)) < 0.5) + 1


def table(header, *parts):
    return "\n".join([header, *(form.format(*row) for form, rows in parts for row in rows)]) + "\n"


def test_marks_reused_on_each_plot(read):
    text = table("plot,animal,occasion", ("east,m{},{}", records(1)), ("west,m{},{}", records(2)))
    with pytest.raises(InputError, match=r"--marks-within plot.*--marks-within none"):
        read(text, groups="plot")
    assert "--marks-within plot" in warned(read(text))["marks reused"]
    apart = read(text, groups="plot", marks_within="plot")
    assert (apart.n_detections, warned(apart)) == (len(records(1)) + len(records(2)), {})


def test_a_column_that_splits_the_records_as_sessions_do(read):
    text = table("animal,occasion,season", ("m{},{},2031", records(1)), ("m{},{},2032", records(2)))
    with pytest.raises(InputError, match="--column session=season"):
        read(text)
    assert read(text, column={"session": "season"}).n_occasions == 10


def test_a_flag_is_not_the_animal(read):
    rows = [(animal % 2 == 0, animal, occasion) for animal, occasion in records()]
    assert read(table("id,ring,occasion", ("{},r{},{}", rows))).n_animals == len(
        set(records()[:, 0])
    )


@pytest.mark.parametrize("layout", ["animal,occasion", "animal,ch"])
def test_species_and_animals_are_chosen_by_flags(read, layout):
    value = "1" if "occasion" in layout else "011"
    text = f"{layout},species\na,{value},newt\nb,{value},Newt\nc,{value},toad\n"
    assert read(text, species="newt").animals == ("a", "b")
    assert read(text, species="all", leave_out="a").animals == ("b", "c")


@pytest.mark.parametrize(
    ("slip", "topic"),
    [
        ("m3?,2\n", "unidentified records"),
        ("unknown 1,2\nunknown 2,3\n", "unidentified records"),
        ("M3,2\n", "similar names"),
        ("new,2\nnew,3\n", "labels that are not individuals"),
        ("m3,44\n", "stray time"),
    ],
)
def test_a_slip_reaches_the_fit_as_a_warning(read, slip, topic):
    text = table("animal,occasion", ("m{},{}", records()))
    assert not warned(read(text))
    histories = read(text + slip)
    assert warned(histories)[topic] in rc.fit_cjs(histories).warnings


def test_totals_under_another_heading_and_uneven_years(read):
    rows = [(f"{j:03b}", 3 * j) for j in range(1, 8)]
    assert "--column count=birds" in warned(read(table("ch,birds", ("{},{}", rows))))["counts"]
    text = "id,2001,2002,2005\na,1,0,1\nb,0,1,1\n"
    assert "--intervals 1,3" in warned(read(text))["uneven occasions"]
    assert not warned(read(text, intervals="1,3"))


def test_a_table_in_which_nothing_was_caught_is_refused(tmp_path):
    (tmp_path / "h.csv").write_text("count,animal,occasion,sex\n0,a,1,F\n0,a,3,F\n0,b,2,M\n")
    with pytest.raises(rc.InputError, match="nothing was caught"):
        rc.read_histories(tmp_path / "h.csv")
