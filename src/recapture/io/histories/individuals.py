"""Which rows of a table are the animals that the user wants, and whether a name is one animal."""

from dataclasses import replace

import numpy as np

from recapture.data.columns import Array
from recapture.data.labels import is_unknown
from recapture.errors import InputError
from recapture.io.histories.rows import Request
from recapture.io.surveys import identities, spellings
from recapture.io.surveys.deployments import Timing
from recapture.io.surveys.doubtful_labels import flag_labels
from recapture.io.surveys.ledger import Ledger
from recapture.io.surveys.records import Records, of_species
from recapture.io.surveys.rivals import column_name
from recapture.io.surveys.roles import Sheet
from recapture.io.surveys.splits import PLACE_HEADING, check_splits
from recapture.io.tabular.log import Log, counted, quoted
from recapture.io.tabular.table import Table

_MANY = 0.1  # of the records


def wanted_rows(table: Table, animal: int | None, request: Request, log: Log, raw: bool) -> Table:
    """The chosen species and animals. `raw` rows are captures, and the others whole histories."""
    settings, species = request.settings, request.find(table, "species")
    kept = np.ones(len(table), bool)
    sheet = Sheet(table, {} if animal is None else {"animal": animal})
    if animal is None:
        request.refuse_names(table.source)
    elif raw:
        kept = _named(sheet, request, log)
    if species is not None and (settings.species or not request.names(table, species)):
        roles = {"animal": species} | sheet.roles | {"species": species}
        kept = of_species(Sheet(table, roles), kept, ~kept, raw, settings, log)
    elif settings.species:
        kept = of_species(sheet, kept, ~kept, raw, settings, log)
    if animal is not None:
        own = Log()
        kept &= ~identities.left_out(sheet, kept, settings, own)
        if raw:
            flag_labels(sheet, kept, settings, own)
        _pass_on(own, log)
        if settings.marks_within not in (None, "none"):
            table = identities.with_marks_within(sheet, kept, str(settings.marks_within), log).table
    log.stop_on_problems()
    if not kept.any():
        raise InputError(f"{table.source}: no row is left that names an animal. Check the flags.")
    return table if kept.all() else table.take(np.flatnonzero(kept))


def _pass_on(own: Log, log: Log) -> None:
    """The readers of surveys speak of density, which histories do not give."""

    def reworded(text: str) -> str:
        return text.replace("Density is that", "The estimates are those").replace("density", "N")

    for found in own.findings:
        log.warn(found.topic, reworded(found.evidence), found.remedy)
    for text in own.notes:
        log.note(reworded(text))
    log.problem(*own.problems)


def _named(sheet: Sheet, request: Request, log: Log) -> Array:
    """The rows that name one animal. The others must not be pooled into one."""
    settings, column = request.settings, sheet["animal"]
    asked = [*settings.unidentified, *settings.dummy]
    identities.check_asked_labels(sheet, settings, log)
    meaning = identities.meanings(column, replace(settings, unidentified=["none", *asked]))
    nameless = (meaning != "name")[column.codes]
    if nameless.all():
        label = sheet.table.label(sheet.roles["animal"])
        raise InputError(f"{sheet.table.source}: no row names an animal in {label}.")
    if nameless.any():
        text = (
            f"{sheet.table.where(nameless)}: set aside {counted(int(nameless.sum()), 'row')} of "
            f"unidentified animals: {quoted(dict.fromkeys(column.texts[nameless]))}."
        )
        confirmed = identities.matcher([label.casefold() for label in asked])
        unasked = nameless & ~column.map(lambda label: confirmed(label.casefold()))
        guessed = unasked & np.isin(meaning, ("numbered", "doubtful"))[column.codes]
        if guessed.any() or unasked.sum() > max(2, _MANY * len(unasked)):
            log.warn(
                "unidentified records",
                f"{text} If they are animals of their own, or marked ones, the estimates are off.",
                "Keep a label as one animal with --identified LABEL, or confirm with "
                "--unidentified LABEL; a * stands for any text.",
            )
        else:
            log.note(text, "unidentified records")
    return ~nameless


def check_columns(
    table: Table, roles: dict[str, int], occasion: Array, request: Request, log: Log
) -> None:
    """Stop or warn if a column without a role divides the records, or the animals of one name."""
    animal, hidden = table.column(roles["animal"]).codes, {}
    for index in (j for j in range(len(table.names)) if j not in roles.values()):
        column, is_group = table.column(index), request.names(table, index, groups_only=True)
        if is_group or PLACE_HEADING.fullmatch(table.keys[index]):
            if request.settings.marks_within is None and "session" not in request.groups:
                _check_marks(table, roles["animal"], index, is_group, log)
        elif not request.names(table, index) and table.keys[index] not in spellings.DETECTOR:
            # What never changes within an animal may be pooled, unless it is the year.
            changes = len(np.unique(animal * len(column.levels) + column.codes)) > animal.max() + 1
            if changes or table.keys[index] in ("year", "yr", "season"):
                continue
        hidden[f"known {index}"] = index
    if len(hidden) + len(roles) < len(table.names):
        sheet, every = Sheet(table, roles | hidden), np.ones(len(table), bool)
        records = Records(sheet, every, ~every, occasion + 1, every * 1, {}, Ledger(sheet))
        check_splits(records, [], Timing(None, {}, True), request.settings, log)


def _check_marks(table: Table, animal: int, index: int, is_group: bool, log: Log) -> None:
    names, column = table.column(animal), table.column(index)
    known = ~column.map(lambda text: is_unknown(text, table.keys[index]))
    owner, level = np.unique([names.codes[known], column.codes[known]], axis=1)
    crossing = np.flatnonzero(np.bincount(owner) > 1)
    if not len(crossing):
        return
    # Reused marks are a large share of the smaller plot's; wanderers and slips are few.
    smaller = np.sort(np.bincount(level))[-2]
    is_many = len(crossing) >= max(3, smaller / 4) and len(column.levels) <= len(names.levels) / 3
    evidence = (
        f"{table.source}: {counted(len(crossing), 'mark')} ({quoted(names.levels[crossing], 4)}) "
        f"occur under several values of {table.label(index)}."
    )
    name = column_name(table, index)
    remedy = (
        f"If the same marks were used in each, give --marks-within {name}; if each is one animal, "
        "--marks-within none."
    )
    if is_group and is_many:
        raise InputError(f"{evidence} {remedy} For moves between them, use `recapture multistate`.")
    if is_group or is_many:
        first = ", in the group of its first record" * is_group
        log.warn("marks reused", f"{evidence} Each was read as one animal{first}.", remedy)


def check_strays(table: Table, times: Array, log: Log) -> None:
    """A mistyped year or occasion stretches the study to reach it."""
    distinct = np.unique(times)
    if len(distinct) < 4 or len(times) < 15:
        return
    gaps = np.diff(distinct)
    widest = int(gaps.argmax())
    beyond = min(times > distinct[widest], times <= distinct[widest], key=np.sum)
    rest = np.ptp(times[~beyond])
    if beyond.sum() <= 2 and gaps[widest] > max(3 * np.median(gaps), rest / 2):
        log.warn(
            "stray time",
            f"{table.where(beyond)}: this lies far in time from all the other records, and the "
            "study is stretched to reach it.",
            "Correct it if it is mistyped.",
        )
