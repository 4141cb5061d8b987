"""The readings that a message offers, as a list to choose from.

A message about a file names the flags for each reading. Nothing is added to those here, and none
is preferred.
"""

import ast
import re
from collections.abc import Iterable, Iterator
from dataclasses import fields
from typing import NamedTuple

from recapture.io.surveys.settings import CHOICES, Settings

# Only these are offered, so that no text in a file can suggest a flag that writes.
_FLAGS = {f"--{field.name.replace('_', '-')}" for field in fields(Settings)}
_NAME = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?!\w)"""
_FLAG = re.compile(rf"""{_NAME}|(as in |like |)(--[a-z-]+)(?: ("[^"]*"|[^\s;)]+))?""")
_BLANK = re.compile(r"(.*=|)(?:NAME|LABEL|A,B)")
_OWN_VALUE = re.compile(r'"[^"]*"|(?!.*(NAME|NUMBER))[\w.]+=[\w.,]+|all|none')
_SUITS = re.compile(r"could come from: ([a-z, ]+)")

Reading = tuple[str, ...]
"""Words of a command line."""


class Question(NamedTuple):
    messages: list[str]
    readings: tuple[Reading, ...]


def questions(messages: Iterable[str]) -> list[Question]:
    """Messages that offer the same readings are one question."""
    grouped: dict[tuple[Reading, ...], list[str]] = {}
    for message in messages:
        grouped.setdefault(_readings(message), []).append(message)
    return [Question(texts, readings) for readings, texts in grouped.items()]


def _readings(message: str) -> tuple[Reading, ...]:
    found: list[Reading] = []
    joins_at = -1  # flags that stand side by side are one reading
    for match in _FLAG.finditer(message):
        is_example, flag, word = match.groups("")
        if is_example or match.start() == 0 or flag not in _FLAGS:  # at 0, it is the fault itself
            continue
        own = [(flag, value) for value in _values(message, flag, word.rstrip(".,"))]
        if len(own) == 1 and match.start() == joins_at:
            found[-1] += own[0]
        else:
            found += own
        joins_at = match.end() + 1 if len(own) == 1 and word[-1:] not in ".," else -1
    return tuple(dict.fromkeys(found))


def _values(message: str, flag: str, word: str) -> list[str]:
    known = CHOICES.get(flag[2:].replace("-", "_"), ())
    if blank := _BLANK.fullmatch(word):
        return [blank[1] + name for name in _names(message, are_headings=flag == "--column")]
    is_name = flag in ("--marks-within", "--leave-out") and word not in ("", "COLUMN")
    if word in known or is_name or _OWN_VALUE.fullmatch(word):
        return [word.strip('"')]
    if flag == "--detector" and (suits := _SUITS.search(message)):
        return suits[1].split(", ")
    return list(known) if flag in ("--detector", "--date-order", "--units") else []


def _names(message: str, are_headings: bool) -> Iterator[str]:
    """Those that the message quotes: headings, or sheets, species or labels."""
    for match in re.finditer(_NAME, message):
        is_cell = message.startswith(" in column ", match.end())
        is_heading = message.endswith("column ", 0, match.start())
        if is_cell if are_headings else is_heading:
            continue
        try:
            yield ast.literal_eval(match[0])
        except (SyntaxError, ValueError):  # apostrophes in a file's name, and no quotation
            continue
