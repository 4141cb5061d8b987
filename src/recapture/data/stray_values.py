"""A mistyped value of a covariate makes a class of its own, with its own parameters."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from recapture.data.labels import fold, is_unknown
from recapture.data.survey import Survey
from recapture.findings import Finding
from recapture.words import counted, quoted

_COMMON = 4  # animals or detectors in each class, beside which a class of one stands out


def stray_findings(
    survey: Survey, names: Iterable[str], classes: str | None = None
) -> list[Finding]:
    """Warnings on the text covariates among `names`, and on the column of `classes`."""
    found = []
    for name in dict.fromkeys(filter(None, [*names, classes])):
        for noun, owners in _owners(survey, name):
            counts = Counter(
                value for _, value in owners if not (name == classes and is_unknown(value))
            )
            if strays := _strays(counts):
                who = list(dict.fromkeys(owner for owner, value in owners if value in strays))
                evidence = (
                    f"The value{'s' * (len(strays) > 1)} {quoted(strays)} of {name}, held by "
                    f"{counted(len(who), noun)} ({quoted(who, 4)}), "
                    f"{'make classes of their' if len(strays) > 1 else 'makes a class of its'} own "
                    f"beside {quoted((value for value in counts if value not in strays), 4)}."
                )
                remedy = "Correct it if it is mistyped; with --classes, leave it blank if unknown."
                found.append(Finding.warning("stray class", evidence, remedy))
    return found


def _owners(survey: Survey, name: str) -> Iterator[tuple[str, list[tuple[str, str]]]]:
    """For animals and for detectors, (who, value) wherever the covariate is known."""
    tables = {
        "animal": [(s.animals, s.covariates.get(name)) for s in survey.sessions],
        "detector": [
            (s.detectors.names, s.detectors.covariates.get(name)) for s in survey.sessions
        ],
    }
    for noun, columns in tables.items():
        yield (
            noun,
            [
                (owner, value)
                for owners, column in columns
                if column is not None and column.dtype == object and column.ndim == 1
                for owner, value in zip(owners, column, strict=True)
                if value is not None
            ],
        )


def _strays(counts: Counter[str]) -> list[str]:
    """Words for unknown, other spellings of a commoner value, text among numbers, or a lone one."""
    strays = [value for value in counts if is_unknown(value)]
    spellings = defaultdict(list)
    for value, _ in counts.most_common():
        spellings[fold(value).rstrip(".")].append(value)
    strays += [value for own in spellings.values() for value in own[1:]]
    wordy = [value for value in counts if not value.replace(".", "").lstrip("-").isdecimal()]
    if 0 < len(wordy) <= len(counts) / 4:
        strays += wordy
    rest = [number for value, number in counts.most_common() if value not in strays]
    if len(rest) > 2 and rest[-1] == 1 and rest[-2] >= _COMMON:
        strays += [value for value, number in counts.items() if number == 1]
    return list(dict.fromkeys(strays)) if len(set(strays)) < len(counts) else []
