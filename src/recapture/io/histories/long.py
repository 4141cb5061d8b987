"""Tables with a row per capture: an animal, and an occasion or a date."""

from dataclasses import replace

import numpy as np

from recapture.data import Detectors, Session, Survey
from recapture.data.columns import Array
from recapture.data.histories import MAX_STATES, Histories
from recapture.data.labels import is_spreadsheet_error, is_unknown
from recapture.data.limits import MAX_OCCASIONS, check_limit
from recapture.errors import InputError
from recapture.io.histories.fates import said_dead
from recapture.io.histories.individuals import check_columns, check_strays, wanted_rows
from recapture.io.histories.rows import TIMES, Request, number_states
from recapture.io.histories.wide import WORDS, name_groups
from recapture.io.surveys import spellings
from recapture.io.surveys.pairing import natural
from recapture.io.surveys.rivals import settle_animal
from recapture.io.surveys.settings import DAY
from recapture.io.tabular.covariates import first_known, read_covariates
from recapture.io.tabular.dates import read_dates, show
from recapture.io.tabular.log import Log, counted, listing, quoted
from recapture.io.tabular.table import Table, first_appearance

_ANYWHERE = Detectors("count", np.zeros((1, 2)))
_FIRST_YEAR = 1800  # occasions numbered from here on are years
_PLACES = {*spellings.DETECTOR[:11], *spellings.X, *spellings.Y, *spellings.BOOKKEEPING}


def from_long_table(table: Table, request: Request, log: Log) -> Histories:
    roles = _roles(table, request)
    if "animal" not in request.settings.column:
        roles = settle_animal(table, roles, log)
    table = wanted_rows(table, roles["animal"], request, log, raw=True)
    caught = _caught(table, roles, log)
    session, names = np.zeros(len(table), int), ["1"]
    if "session" in roles:
        column = table.column(roles["session"])
        blank = column.missing | column.map(is_spreadsheet_error)
        table.refuse(log, blank, roles["session"], "is not a session. Fill it in.")
        names = sorted(column.levels, key=natural)
        session = column.map({name: j for j, name in enumerate(names)}.__getitem__, int)
    occasion, removed, days = _occasions(table, roles, session, request, log)
    sizes = _session_sizes(table, occasion, session, names, request, log)
    state = _state_column(table, roles, request)
    known = roles | ({} if state is None else {"state": state})
    check_columns(table.take(np.flatnonzero(caught)), known, occasion[caught], request, log)
    _check_sessions(table, session, names, log)
    _check_deaths(table, caught & ~removed, request, log)
    keys = enumerate(table.keys)
    kept = {table.find(name) for name in (*request.groups, *request.covariates)}
    spare = [j for j, key in keys if j not in roles.values() and (key not in _PLACES or j in kept)]
    if request.data_type or "state" in request.settings.column:
        # As a covariate it would be the state at first capture, under a name that suggests more.
        spare = [j for j in spare if j != state or j in kept]
    covariates = read_covariates(table, spare, log)
    linked = "session" not in request.groups or "session" not in roles
    groups = name_groups(
        table, request, covariates, [g for g in request.groups if linked or g != "session"]
    )
    sessions, varying = [], set[str]()
    for j, name in enumerate(names):
        rows = np.flatnonzero(caught & (session == j))
        own = {key: values[rows] for key, values in covariates.items()}
        records = (occasion[rows], removed[rows])
        sessions.append(
            _session(table.take(rows), roles["animal"], name, sizes[j], *records, own, varying, log)
        )
    log.stop_on_problems()
    if changing := [
        name for name in covariates if name in varying and name != table.names[state or 0]
    ]:
        log.note(
            f"{table.source}: {quoted(changing, 40)} can change within an animal; its first known "
            "value was used."
        )
    histories = Histories.from_survey(Survey(tuple(sessions)), linked=linked)
    if histories.n_occasions > 1 and histories.captures.all() and "caught" not in roles:
        raise InputError(
            f"{table.source} lists every animal on every occasion. If a column says whether it was "
            "caught, name it with --column caught=NAME."
        )
    if state is not None and linked:
        column = np.append(0, np.cumsum(sizes))[session] + occasion
        rows = np.flatnonzero(caught)
        histories = _with_states(histories, table.take(rows), known, column[rows], log)
    intervals = histories.intervals
    if days is not None and linked:
        intervals = np.diff(days) * (histories.lengths if len(names) > 1 else 1)
        if (np.diff(days) <= 0).any():
            raise InputError(
                f"{table.source}: the sessions {listing(names)} do not follow one another in time. "
                "Rename them in order, or give --groups session if they are separate populations."
            )
        log.note(f"{table.source}: intervals are in days, so phi is per day (--intervals).")
    return replace(histories, groups=(*histories.groups, *groups), intervals=intervals)


def _roles(table: Table, request: Request) -> dict[str, int]:
    found = {r: request.find(table, r) for r in ("animal", "occasion", "date", "session", "caught")}
    if found["caught"] is None:
        found["caught"] = request.find(table, "count")
    if found["occasion"] is None and found["date"] is None:
        found["occasion"] = table.find(*TIMES)
    if found["occasion"] is None and found["date"] is None:
        found["occasion"], found["session"] = found["session"], None
    if found["date"] is not None and request.settings.occasion_length is not None:
        found["occasion"] = None
    roles = {role: index for role, index in found.items() if index is not None}
    if "animal" not in roles or not {"occasion", "date"} & roles.keys():
        raise InputError(
            f"{table.source} needs the columns 'animal' and 'occasion' or 'date'; it has "
            f"{quoted(table.names, 12)}. Name them like --column animal=Tag."
        )
    return roles


def _state_column(table: Table, roles: dict[str, int], request: Request) -> int | None:
    """Unless states were asked for, it must be called so and change within some animal."""
    index = request.find(table, "state")
    if request.data_type == "multistate" and index is None:
        others = (name for j, name in enumerate(table.names) if j not in roles.values())
        raise InputError(
            f"{table.source} has no column 'state'. Name it with --column state=NAME; the spare "
            f"columns are {quoted(others, 20) or 'none'}."
        )
    if index is None or request.data_type or "state" in request.settings.column:
        return index
    column, animal = table.column(index), table.column(roles["animal"])
    pairs = np.unique(animal.codes * len(column.levels) + column.codes)
    is_plain = len(column.levels) <= MAX_STATES and not column.map(is_unknown).any()
    return (
        index
        if is_plain and len(pairs) > len(animal.levels) and not request.names(table, index)
        else None
    )


def _with_states(
    histories: Histories, table: Table, roles: dict[str, int], occasion: Array, log: Log
) -> Histories:
    """A capture in an unknown state is none: p is then the chance of being seen and classified."""
    column, row_of = (
        table.column(roles["state"]),
        {name: j for j, name in enumerate(histories.animals)},
    )
    row = table.column(roles["animal"]).map(row_of.__getitem__, int)
    if (unknown := column.map(is_unknown)).all():
        raise InputError(f"{table.source}: {table.label(roles['state'])} holds no state.")
    if unknown.any():
        log.warn(
            "unknown states",
            f"{table.where(unknown)}: set aside {counted(int(unknown.sum()), 'capture')} without a "
            "state, so p is the chance of being caught and classified.",
            "Fill in those that you can.",
        )
    known = np.flatnonzero(~unknown)
    place = row[known] * histories.n_occasions + occasion[known]
    places, first, kind = np.unique(place, return_index=True, return_inverse=True)
    codes = np.zeros(histories.captures.shape, int)
    codes.flat[places] = column.codes[known[first]] + 1
    if len(twice := known[column.codes[known] != column.codes[known[first]][kind]]):
        log.warn(
            "two states",
            f"{table.where(twice)}: {counted(len(twice), 'record')} put an animal in a second "
            "state on one occasion. The first in the file was used.",
            "Correct them, or use shorter occasions.",
        )
    states, names = number_states(codes, ["", *column.levels])
    assert states is not None
    kept = states.any(axis=1)
    return replace(
        histories,
        captures=states[kept] > 0,
        counts=histories.counts[kept],
        removed=histories.removed[kept],
        covariates={name: values[kept] for name, values in histories.covariates.items()},
        animals=tuple(np.array(histories.animals, object)[kept]),
        states=states[kept],
        state_names=names,
    )


def _check_sessions(table: Table, session: Array, names: list[str], log: Log) -> None:
    sizes = np.bincount(session)
    if (strays := sizes <= 2).any() and not strays.all() and np.median(sizes[~strays]) >= 15:
        log.warn(
            "stray session",
            f"{table.where(strays[session])}: {quoted(np.array(names)[strays])} makes a session of "
            "only one or two records.",
            "Correct the value if it is mistyped.",
        )


def _check_deaths(table: Table, live: Array, request: Request, log: Log) -> None:
    index = request.find(table, "fate")
    if index is not None and (dead := live & said_dead(table, index)).any():
        log.warn(
            "kind of data",
            f"{table.where(dead)}: {table.label(index)} says dead, but the animal was read "
            "as caught alive and released.",
            "For live-dead data use `recapture live-dead` or `recapture known-fate`. For a death "
            "in the trap, make the occasion negative. Or give --column fate=none.",
        )


def _caught(table: Table, roles: dict[str, int], log: Log) -> Array:
    if "caught" not in roles:
        return np.ones(len(table), bool)
    index = roles["caught"]
    words = table.column(index).map(lambda text: WORDS.get(text.lower(), np.nan), float)
    values = np.where(np.isnan(words), table.parse(index), words)
    reason = "does not say whether it was caught. Write 1 or 0, or give --column caught=none."
    table.refuse(log, ~(values >= 0), index, reason)
    if (values == 0).all():
        raise InputError(
            f"{table.source}: {table.label(index)} is 0 in every row, so nothing was caught. "
            "Correct it, or give --column caught=none if every row is a capture."
        )
    if (values == 0).any():
        log.note(f"{table.source}: rows with 0 in {table.label(index)} are not captures.")
    return values > 0


def _occasions(
    table: Table, roles: dict[str, int], session: Array, request: Request, log: Log
) -> tuple[Array, Array, Array | None]:
    """Each row's occasion from 0 and whether it is a removal; the occasions' days, if uneven."""
    if "occasion" not in roles:
        occasion, days = _dated_occasions(table, roles["date"], session, request, log)
        return occasion, np.zeros(len(table), bool), days
    index = roles["occasion"]
    values = table.parse(index)
    whole = (values % 1 == 0) & (np.abs(values) <= MAX_OCCASIONS)
    reason = "is not an occasion. Number them 1, 2, 3; if these are dates, give --column date=NAME."
    table.refuse(log, ~whole, index, reason)
    log.stop_on_problems()
    numbers = np.abs(values).astype(int)
    check_strays(table, numbers, log)
    first = int(numbers.min()) if numbers.min() >= _FIRST_YEAR else min(int(numbers.min()), 1)
    if first != 1:
        log.note(f"{table.source}: the occasions run from {first} to {numbers.max()}.")
    if (values < 0).any():
        log.note(f"{table.where(values < 0)}: a negative occasion is a capture and removal.")
    return numbers - first, values < 0, None


def _dated_occasions(
    table: Table, index: int, session: Array, request: Request, log: Log
) -> tuple[Array, Array | None]:
    settings = request.settings
    seconds = read_dates([(table, index)], settings.date_order, log)[0].seconds
    table.refuse(log, table.column(index).missing, index, "is not a date. Fill it in.")
    log.stop_on_problems()
    occasion, days = np.zeros(len(table), int), []
    for j in range(session.max() + 1):
        own, length = seconds[session == j], settings.seconds_per_occasion
        start = own.min() // DAY * DAY
        check_strays(table.take(np.flatnonzero(session == j)), own // DAY, log)
        if length is None:
            distinct, occasion[session == j] = np.unique(own // DAY, return_inverse=True)
            days.append(distinct)
            how = f"each of the {len(distinct)} dates with a capture is an occasion"
        else:
            occasion[session == j] = (own - start) // length
            how = f"occasions last {settings.occasion_length}"
        log.note(f"{table.source}: from {show(start)}, {how} (--occasion-length).")
    check_limit("Occasions", occasion.max() + 1, MAX_OCCASIONS, "Use longer occasions.")
    if days and settings.occasions:
        raise InputError("With dates, --occasions needs --occasion-length, such as 1d.")
    return occasion, np.concatenate(days) if days else None


def _session_sizes(
    table: Table, occasion: Array, session: Array, names: list[str], request: Request, log: Log
) -> list[int]:
    found = [int(occasion[session == j].max()) + 1 for j in range(len(names))]
    given = request.settings.occasions
    if len(given) not in (0, 1, len(names)):
        raise InputError(f"--occasions needs one number, or one for each of {len(names)} sessions.")
    sizes = list(given * len(names) if len(given) == 1 else given) or found
    for j, (name, size) in enumerate(zip(names, sizes, strict=True)):
        where = f" of session {name!r}" * (len(names) > 1)
        if (late := (session == j) & (occasion >= size)).any():
            raise InputError(
                f"{table.where(late)}: past the {size} occasions{where} (--occasions)."
            )
        if len(empty := np.setdiff1d(np.arange(size), occasion[session == j]) + 1):
            log.note(
                f"{table.source}: nothing was caught on occasion {listing(empty)}{where}. If there "
                "was no sampling, give --unsampled."
            )
    return sizes


def _session(
    table: Table,
    index: int,
    name: str,
    n_occasions: int,
    occasion: Array,
    removed: Array,
    covariates: dict[str, Array],
    varying: set[str],
    log: Log,
) -> Session:
    """Adds to `varying` the covariates that change within an animal."""
    first, animal = first_appearance(table.cells[:, index])
    animals = list(table.texts(index)[first])
    removal = np.full(len(animals), n_occasions)
    np.minimum.at(removal, animal[removed], occasion[removed])
    table.refuse(log, occasion > removal[animal], index, "is caught after its removal. Correct it.")
    if repeats := len(animal) - len(np.unique(animal * n_occasions + occasion)):
        log.note(
            f"{table.source}: merged {counted(repeats, 'repeat')} of an animal on an occasion."
        )
    own = {key: first_known(values, animal, len(animals)) for key, values in covariates.items()}
    varying |= {key for key, (_, differing) in own.items() if len(differing)}
    return Session(
        _ANYWHERE,
        n_occasions,
        animal,
        occasion,
        np.zeros(len(animal), int),
        name,
        tuple(animals),
        removed=removal < n_occasions,
        covariates={key: values for key, (values, _) in own.items()},
    )
