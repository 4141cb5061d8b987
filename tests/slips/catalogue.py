"""Everyday slips, as a field worker makes them in the two files of a survey.

Each function edits the tables of text in place. It returns the words of which a warning or a
refusal must have one to count as naming the slip: the detector, animal or value at fault.
"""

from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np
import pandas as pd

import recapture as rc
from recapture.simulate import Detection, Population, Site, observe

SIDE, OCCASIONS, SPACING = 7, 10, 400.0
EFFORT = [f"effort_{s + 1}" for s in range(OCCASIONS)]
SLIPS = {}


@dataclass
class Sheets:
    captures: pd.DataFrame
    detectors: pd.DataFrame
    rng: np.random.Generator
    saving: dict = field(default_factory=dict)  # keywords of to_csv

    def write(self, folder):
        paths = folder / "captures.csv", folder / "detectors.csv"
        for table, path in zip((self.captures, self.detectors), paths, strict=True):
            table.to_csv(path, index=False, **self.saving)
        return paths

    def record(self, least=1):
        """The row of a record whose animal has at least so many."""
        counts = self.captures.groupby("animal")["animal"].transform("size")
        return self.rng.choice(self.captures.index[counts >= least])

    def records(self, share):
        return self.rng.choice(self.captures.index, round(share * len(self.captures)), False)

    def busy_detector(self):
        """The row of a detector with a record of an animal that was also seen elsewhere."""
        places = self.captures.groupby("animal")["detector"].transform("nunique")
        name = self.rng.choice(self.captures["detector"][places > 1])
        return self.detectors.index[self.detectors["detector"] == name][0]

    def xy(self, names):
        return self.detectors.set_index("detector").loc[names, ["x", "y"]].to_numpy(float)

    def move(self, change):
        self.detectors[["x", "y"]] = change(self.detectors[["x", "y"]].astype(float)).astype(str)

    def farthest_row(self, row):
        """A record of another animal, across the array from this one."""
        own = self.captures[self.captures["session"] == self.captures.at[row, "session"]]
        gaps = self.xy(own["detector"]) - self.xy([own.at[row, "detector"]])
        return own.index[np.hypot(*gaps.T).argmax()]

    def use_dates(self):
        """Dates in place of occasions, and days of setting and collection in place of effort."""
        own = self.captures[self.captures["session"] == "2021"]
        days = [str(date(2021, 3, 4) + timedelta(int(s))) for s in own["occasion"]]
        self.captures = own.drop(columns=["session", "occasion"]).assign(date=days)
        ends = {"start": "2021-03-05", "end": "2021-03-14"}
        self.detectors = self.detectors.drop(columns=EFFORT).assign(**ends)


def sound_sheets(seed):
    """Two years at 49 cameras, with about 45 animals and 120 records in each."""
    rng = np.random.default_rng(seed)
    xy = np.indices((SIDE, SIDE)).reshape(2, -1).T * SPACING + (412_300, 5_531_200)
    xy = (xy + rng.uniform(-60, 60, xy.shape)).round()
    names = [f"{'ABCDEFG'[k // SIDE]}{k % SIDE + 1}" for k in range(len(xy))]
    effort = np.ones((len(xy), OCCASIONS), int)
    for k in rng.choice(len(xy), 5, replace=False):  # cameras that failed
        effort[k, rng.integers(4, OCCASIONS) :] = 0
    site = Site(rc.Detectors("proximity", xy, names, effort), OCCASIONS, None)
    low, high, rows = xy.min(axis=0) - 1200, xy.max(axis=0) + 1200, []
    for year in (2021, 2022):
        centres = rng.uniform(low, high, (rng.poisson(4.5e-6 * np.prod(high - low)), 2))
        survey = observe(Population(centres), site, Detection(g0=0.15, sigma=260), rng).survey
        own = survey.sessions[0]
        sexes = rng.choice(["F", "M"], own.n_animals)
        rows += [
            (year, f"LX{100 * (year - 2020) + i}", s + 1, names[k], sexes[i])
            for i, s, k in zip(own.animal, own.occasion, own.detector, strict=True)
        ]
    captures = pd.DataFrame(rows, columns=["session", "animal", "occasion", "detector", "sex"])
    captures = captures.sort_values(["session", "occasion"], ignore_index=True)
    detectors = pd.DataFrame(
        {"detector": names, "x": xy[:, 0].astype(int), "y": xy[:, 1].astype(int)}
    )
    detectors[EFFORT] = effort
    return Sheets(captures.astype(str), detectors.astype(str), rng)


def slip(exact=True, dated=False):
    """An `exact` slip loses no information, or leaves a trace that can always be found. Any other
    may look like sound data, and can then only be expected to be named when it matters."""

    def listed(function):
        function.exact, function.dated = exact, dated
        SLIPS[function.__name__] = function
        return function

    return listed


def _cell(table, row, column, change):
    table.at[row, column] = change(table.at[row, column])
    return table.at[row, column]


def _coordinate(sheets, column, change):
    row = sheets.busy_detector()
    _cell(sheets.detectors, row, column, change)
    return [sheets.detectors.at[row, "detector"], f"line {row + 2}"]


# The file of detectors


@slip()
def digit_dropped_from_a_northing(sheets):
    return _coordinate(sheets, "y", lambda text: text[:3] + text[4:])


@slip()
def wrong_ten_kilometre_digit(sheets):
    return _coordinate(sheets, "x", lambda text: str(int(text) + 10_000))


@slip(exact=False)
def wrong_kilometre_digit(sheets):
    return _coordinate(sheets, "x", lambda text: str(int(text) + 3000))


@slip()
def minus_sign_typed(sheets):
    return _coordinate(sheets, "x", lambda text: f"-{text}")


@slip()
def letter_o_for_a_zero_in_a_coordinate(sheets):
    return _coordinate(sheets, "x", lambda text: f"{text[:-1]}O")


@slip()
def coordinate_left_blank(sheets):
    return _coordinate(sheets, "y", lambda text: "")


@slip()
def x_and_y_swapped_in_one_row(sheets):
    row, table = sheets.busy_detector(), sheets.detectors
    table.loc[row, ["x", "y"]] = table.loc[row, ["y", "x"]].to_numpy()
    return [table.at[row, "detector"]]


@slip()
def no_gps_fix_written_as_zeros(sheets):
    row = sheets.busy_detector()
    sheets.detectors.loc[row, ["x", "y"]] = "0"
    return [sheets.detectors.at[row, "detector"]]


@slip(exact=False)
def two_detectors_exchanged(sheets):
    table, rows = sheets.detectors, [SIDE + 1, SIDE * SIDE - SIDE - 2]
    table.loc[rows, ["x", "y"]] = table.loc[rows[::-1], ["x", "y"]].to_numpy()
    return list(table.loc[rows, "detector"])


@slip()
def names_sorted_without_their_coordinates(sheets):
    table = sheets.detectors
    table[["x", "y"]] = table[["x", "y"]].to_numpy()[sheets.rng.permutation(len(table))]
    return ["coordinates"]


@slip()
def coordinates_in_kilometres(sheets):
    sheets.move(lambda xy: xy / 1000)
    return ["--units"]


@slip()
def kilometres_on_a_local_grid(sheets):
    sheets.move(lambda xy: (xy - xy.min()) / 1000)
    return ["--units"]


@slip()
def rows_and_columns_as_coordinates(sheets):
    sheets.move(lambda xy: ((xy - xy.min()) / SPACING).round() + 1)
    return ["--units"]


@slip()
def degrees_under_x_and_y(sheets):
    sheets.move(lambda xy: (xy - xy.min()) / [71_500, 111_200] + [13.77, 49.93])
    return ["--units"]


@slip()
def detector_listed_twice(sheets):
    row, table = sheets.busy_detector(), sheets.detectors
    sheets.detectors = pd.concat([table, table.loc[[row]]])
    return [table.at[row, "detector"]]


@slip()
def detector_row_deleted(sheets):
    row = sheets.busy_detector()
    name, sheets.detectors = sheets.detectors.at[row, "detector"], sheets.detectors.drop(row)
    return [name]


@slip()
def another_sites_detectors_left_in(sheets):
    other = sheets.detectors.assign(detector="N" + sheets.detectors["detector"])
    other["y"] = (other["y"].astype(int) + 30_000).astype(str)
    sheets.detectors = pd.concat([sheets.detectors, other])
    return ["NA1"]


@slip()
def each_year_a_site_of_its_own(sheets):
    another_sites_detectors_left_in(sheets)
    later = sheets.captures["session"] == "2022"
    sheets.captures.loc[later, "detector"] = "N" + sheets.captures["detector"][later]
    return ["separate groups"]


@slip()
def effort_of_999_for_unknown(sheets):
    sheets.detectors.at[sheets.busy_detector(), "effort_3"] = "999"
    return ["999"]


@slip()
def effort_of_minus_9_for_unknown(sheets):
    sheets.detectors.at[sheets.busy_detector(), "effort_3"] = "-9"
    return ["-9"]


@slip()
def one_detectors_effort_in_hours(sheets):
    row = sheets.busy_detector()
    sheets.detectors.loc[row, EFFORT] = sheets.detectors.loc[row, EFFORT].replace("1", "24")
    return [sheets.detectors.at[row, "detector"], f"line {row + 2}"]


@slip()
def ones_for_broken_and_zeros_for_working(sheets):
    sheets.detectors[EFFORT] = (1 - sheets.detectors[EFFORT].astype(int)).astype(str)
    return [" off"]


@slip()
def row_of_totals_under_the_detectors(sheets):
    totals = sheets.detectors[EFFORT].astype(int).sum().astype(str).to_dict()
    sheets.detectors = pd.concat([sheets.detectors, pd.DataFrame([{"detector": "Total"} | totals])])
    return ["Total", f"line {len(sheets.detectors) + 1}"]


# The file of captures


def _animal(sheets, change):
    return [_cell(sheets.captures, sheets.record(3), "animal", change).strip()]


@slip()
def space_after_an_animal(sheets):
    return _animal(sheets, lambda name: f"{name} ")


@slip()
def animal_in_lower_case(sheets):
    return _animal(sheets, str.lower)


@slip()
def hyphen_in_an_animal(sheets):
    return _animal(sheets, lambda name: f"LX-{name[2:]}")


@slip()
def question_mark_after_an_animal(sheets):
    return _animal(sheets, lambda name: f"{name}?")


@slip()
def unknown_as_an_animal(sheets):
    extra = sheets.captures.loc[sheets.records(0.1)].assign(animal="unknown")
    sheets.captures = pd.concat([sheets.captures, extra])
    return ["unknown"]


@slip()
def numbered_unknowns(sheets):
    extra = sheets.captures.loc[sheets.records(0.1)]
    extra = extra.assign(animal=[f"UNK{i + 1}" for i in range(len(extra))])
    sheets.captures = pd.concat([sheets.captures, extra])
    return ["UNK"]


@slip()
def a_name_for_each_flank(sheets):
    sheets.captures["animal"] += sheets.rng.choice(["_L", "_R"], len(sheets.captures))
    return ["flank"]


@slip()
def animal_written_only_on_its_first_row(sheets):
    table = sheets.captures = sheets.captures.sort_values(["session", "animal"])
    table.loc[table["animal"].duplicated(), "animal"] = ""
    return ["no animal", "blank", "empty", "unidentified"]


@slip()
def names_dragged_down_in_a_spreadsheet(sheets):
    sheets.captures["animal"] = [f"LX{100 + i}" for i in range(len(sheets.captures))]
    return ["no recaptures"]


@slip(exact=False)
def wrong_animal_on_one_row(sheets):
    row, table = sheets.record(3), sheets.captures
    other = sheets.farthest_row(row)
    table.loc[other, ["animal", "sex"]] = table.loc[row, ["animal", "sex"]]
    return [table.at[row, "animal"], table.at[other, "detector"]]


@slip(exact=False)
def one_name_given_to_two_animals(sheets):
    row, table = sheets.record(3), sheets.captures
    other = table["animal"] == table.at[sheets.farthest_row(row), "animal"]
    table.loc[other, ["animal", "sex"]] = table.loc[row, ["animal", "sex"]].to_numpy()
    return [table.at[row, "animal"]]


@slip(exact=False)
def wrong_detector_on_one_row(sheets):
    row, table = sheets.record(3), sheets.captures
    table.at[row, "detector"] = table.at[sheets.farthest_row(row), "detector"]
    return [table.at[row, "animal"], table.at[row, "detector"]]


@slip()
def detector_in_lower_case(sheets):
    return [_cell(sheets.captures, sheets.record(), "detector", str.lower)]


@slip()
def detector_that_does_not_exist(sheets):
    return [_cell(sheets.captures, sheets.record(), "detector", lambda name: name + name[1])]


@slip()
def key_struck_twice_in_an_occasion(sheets):
    return [_cell(sheets.captures, sheets.record(), "occasion", lambda text: text * 2)]


@slip()
def key_struck_twice_and_no_effort_given(sheets):
    sheets.detectors = sheets.detectors.drop(columns=EFFORT)
    row = sheets.rng.choice(sheets.captures.index[sheets.captures["occasion"] == "5"])
    return [_cell(sheets.captures, row, "occasion", lambda text: text * 2)]


@slip()
def occasions_counted_from_zero(sheets):
    sheets.captures["occasion"] = (sheets.captures["occasion"].astype(int) - 1).astype(str)
    return ["occasion"]


@slip()
def day_of_the_year_as_the_occasion(sheets):
    sheets.detectors = sheets.detectors.drop(columns=EFFORT)
    sheets.captures["occasion"] = (sheets.captures["occasion"].astype(int) + 120).astype(str)
    return ["120", "121"]


@slip()
def spreadsheet_error_for_a_session(sheets):
    return [_cell(sheets.captures, sheets.record(), "session", lambda text: "#DIV/0!")]


@slip()
def digits_of_a_year_exchanged(sheets):
    return [_cell(sheets.captures, sheets.record(), "session", lambda t: t[0] + t[2] + t[1] + t[3])]


@slip()
def session_left_blank_once(sheets):
    row = sheets.record()
    sheets.captures.at[row, "session"] = ""
    return [f"line {row + 2}", f"row {row + 2}"]


@slip()
def sessions_under_an_unusual_heading(sheets):
    sheets.captures = sheets.captures.rename(columns={"session": "campaign"})
    return ["campaign"]


@slip()
def rows_pasted_twice(sheets):
    sheets.captures = pd.concat([sheets.captures, sheets.captures.iloc[20:60]])
    return ["repeat", "duplicate"]


@slip()
def header_repeated_where_sheets_were_joined(sheets):
    table = sheets.captures
    header = pd.DataFrame([list(table)], columns=list(table))
    sheets.captures = pd.concat([table.iloc[:100], header, table.iloc[100:]])
    return ["line 102", "row 102", "header"]


@slip()
def cells_shifted_in_one_row(sheets):
    row = sheets.record()
    sheets.captures.loc[row] = [*sheets.captures.loc[row].iloc[1:], ""]
    return [f"line {row + 2}", f"row {row + 2}"]


@slip()
def two_lines_of_cameras_never_entered(sheets):
    sheets.captures = sheets.captures[~sheets.captures["detector"].str[0].isin(["F", "G"])]
    return ["F1", "G1"]


@slip()
def last_days_never_entered(sheets):
    sheets.captures = sheets.captures[sheets.captures["occasion"].astype(int) < 8]
    return ["8 to 10"]


@slip()
def saved_with_semicolons_in_a_windows_code_page(sheets):
    sheets.captures["sex"] = sheets.captures["sex"].replace({"M": "mâle"})
    sheets.saving = {"sep": ";", "encoding": "cp1252", "lineterminator": "\r\n"}
    return []


# Dated records


@slip(dated=True)
def last_years_date_on_one_row(sheets):
    row = sheets.record()
    _cell(sheets.captures, row, "date", lambda text: text.replace("2021", "2020"))
    return ["2020", f"line {row + 2}"]


@slip(dated=True)
def one_cameras_clock_never_set(sheets):
    name, table = sheets.detectors.at[sheets.busy_detector(), "detector"], sheets.captures
    own = table["detector"] == name
    table.loc[own, "date"] = table["date"][own].str.replace("2021-03", "2000-01")
    return [name]


@slip(dated=True)
def collection_date_a_year_late(sheets):
    row = sheets.busy_detector()
    sheets.detectors.at[row, "end"] = "2022-03-14"
    return [sheets.detectors.at[row, "detector"]]
