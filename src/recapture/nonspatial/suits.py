"""What kind of data a set of histories is, and which models suit it."""

import math
from collections.abc import Iterator

import numpy as np

from recapture.data.columns import Array
from recapture.data.histories import Histories
from recapture.errors import InputError
from recapture.findings import Finding, Findings, findings_of, suggest

_SLIPS = 0.01  # of the animals in a file of live-dead pairs may break its pattern
_CHANCE = 0.01
_MOST_FIXES = 6


def looks_live_dead(histories: Histories) -> bool:
    """Whether no history starts in an even column, and nothing follows a capture in one."""
    captures, counts = histories.captures, histories.counts
    if histories.live_dead or captures.shape[1] % 2 or captures.shape[1] < 4:
        return histories.live_dead
    dies = captures[:, 1::2].any(axis=1)
    end = 2 * captures[:, 1::2].argmax(axis=1) + 1
    wrong = (histories.first % 2 == 1) | (dies & (histories.last > end))
    if not dies.any() or counts @ wrong > _SLIPS * histories.n_animals:
        return False
    # Either sign must be more than chance: marking that skips occasions, or captures that end all.
    late = counts @ (histories.first > 0)
    again = counts @ captures[:, 2::2].sum(axis=1) - late
    rate = again / (counts @ captures[:, :-2:2].sum(axis=1) or 1)
    endings = counts @ (dies & (end < captures.shape[1] - 1))
    return bool(late * math.log(0.5) + endings * math.log1p(-min(rate, 0.99)) < math.log(_CHANCE))


def _live_dead_model(histories: Histories) -> tuple[str, str]:
    live, dead = histories.captures[:, ::2], histories.captures[:, 1::2]
    if live.sum(axis=1).max() == 1 and (dead & ~live).any():
        return "recovery", "animals are released once, and some are found dead"
    if not (dead & ~live).any():
        return "known-fate", "every death is of an animal that was being followed"
    return "live-dead", "animals are seen again alive, and some are found dead"


def suitable(histories: Histories) -> list[tuple[str, str]]:
    """The commands that can fit `histories`, the likeliest first, each with the reason."""
    if looks_live_dead(histories):
        return [_live_dead_model(histories)]
    if histories.n_occasions < 2:
        return []
    if histories.n_detections == histories.n_animals:
        return [("closed", "removals, by the fall in the catch")] * bool(histories.removed.any())
    models = []
    if len(histories.state_names) > 1:
        models.append(
            ("multistate", f"survival and moves among {len(histories.state_names)} states")
        )
    periods = len(histories.periods) - 1
    if 1 < periods < histories.n_occasions:
        return [*models, ("robust", f"abundance and survival over {periods} primary periods")]
    if periods > 2:
        models += [
            ("cjs", "apparent survival of the marked animals"),
            ("popan", "abundance and entry, if unmarked animals are caught as readily as marked"),
            ("pradel", "recruitment and population growth, on the same condition"),
        ]
    return [*models, ("closed", "abundance, if no animal entered or left during the study")]


def advice(histories: Histories) -> tuple[Histories, Findings, list[tuple[str, str]]]:
    """For `check`: the histories as they seem meant, what a fit would warn of, and the models."""
    found = list(findings_of(histories))
    if looks_live_dead(histories) and not histories.live_dead:
        text = "The columns look like live-dead (LDLD) pairs: alive, and found dead afterwards."
        found.append(Finding.note("kind of data", text))
        try:
            histories = histories.as_live_dead()
        except InputError as error:
            found.append(Finding.warning("kind of data", str(error)))
    elif not histories.live_dead:
        idle = idle_occasions(histories.counts @ histories.captures, ~_unsampled(histories))
        found += [idle_warning(histories, idle)] if idle else []
    return histories, Findings(found), suitable(histories)


def _unsampled(histories: Histories) -> Array:
    """Per occasion, whether no animal could be caught alive."""
    if histories.unsampled is None:
        return np.zeros(histories.n_occasions, bool)
    return np.asarray(histories.unsampled.all(axis=0))[:: 1 + histories.live_dead]


def idle_warning(histories: Histories, idle: list[int], command: str = "") -> Finding:
    known = np.flatnonzero(_unsampled(histories)) + 1
    listed, time = ",".join(map(str, sorted([*idle, *known]))), "t=" * bool(histories.state_names)
    fixes = ", or " + " ".join(f'--fix "p[{time}{t}]=0"' for t in idle)
    return Finding.warning(
        "occasions without captures",
        f"Nothing was caught on occasion {', '.join(map(str, idle))}, though the occasions nearby "
        "have many captures. A model takes that for bad luck, which makes p too low.",
        f"If there was no sampling, give --unsampled {listed}{fixes * (len(idle) <= _MOST_FIXES)}.",
        command and suggest(command, "--unsampled", listed),
    )


def misfits(histories: Histories, has_states: bool) -> Iterator[Finding]:
    """Warnings for histories that hold more than a model of live captures can use."""
    if looks_live_dead(histories):
        command, reason = _live_dead_model(histories)
        columns = histories.captures.shape[1]
        yield Finding.warning(
            "kind of data",
            f"These look like live-dead (LDLD) histories of {columns // 2} occasions: none starts "
            f"in an even column, and nothing follows a 1 in one. They were read as {columns} "
            "occasions of live captures, which makes every estimate wrong if they are.",
            f"Use `recapture {command}`, since {reason}.",
            f"recapture {command} ...",
        )
    elif not has_states and len(names := histories.state_names) > 1:
        yield Finding.warning(
            "kind of data",
            f"The histories have the states {', '.join(names[:8])}, which this model reads as one. "
            "Any difference between them in survival or capture can bias it.",
            "`recapture multistate` keeps them apart.",
            "recapture multistate ...",
        )


def idle_occasions(caught: Array, modelled: Array, tests: int = 1) -> list[int]:
    """The `modelled` occasions, from 1, whose lack of any capture is more than chance."""
    busy, chances = np.flatnonzero(caught), {}
    for t in np.flatnonzero(modelled & (caught == 0)).tolist():
        sides = busy[busy < t][-2:], busy[busy > t][:2]
        chances[t + 1] = math.exp(-min(caught[side].mean() for side in sides if len(side)))
    # Once one is beyond doubt, others that are merely unlikely are worth a look too.
    is_certain = tests * len(caught) * min(chances.values(), default=1.0) < 5 * _CHANCE
    return [t for t, chance in chances.items() if is_certain and chance < 10 * _CHANCE]
