"""Lists, counts, distances and commands as they are written in messages."""

import os
import re
import shlex
from collections.abc import Iterable

_BARE = re.compile(r"[\w./:=+-]+")
# What bash, cmd.exe or PowerShell would act on, even between double quotes.
_ACTIVE = re.compile(r"""["“”„$`!]|%.*%|\\\\|\\$""")


def listing(items: Iterable[object], most: int = 8) -> str:
    """'a, b, c and 4 more'."""
    items = list(items)
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest


def quoted(items: Iterable[object], most: int = 8) -> str:
    return listing((repr(str(item)[:60]) for item in items), most)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def length(metres: float) -> str:
    """To three figures, in metres or kilometres."""
    value, unit = (metres / 1000, "km") if metres >= 10_000 else (metres, "m")
    return f"{float(f'{value:.3g}'):,.10g} {unit}"


def shell_word(word: str, shell: str = "bash") -> str:
    """`word` as bash, cmd.exe and PowerShell all read it, or where none such exists, `shell`."""
    if _BARE.fullmatch(word):
        return word
    if not _ACTIVE.search(word):
        return f'"{word}"'
    if shell == "powershell":
        return "'" + re.sub("(['\u2018-\u201b])", r"\1\1", word) + "'"
    if shell == "cmd":  # a doubled quote keeps cmd.exe inside the quotes, and ^ breaks up %name%
        word = re.sub(r'(\\+)(?=["%]|$)', r"\1\1", word).replace('"', '""')
        return '"' + word.replace("%", '"^%"') + '"'
    return shlex.quote(word)


def command_line(words: Iterable[str]) -> str:
    """As the user's shell reads it."""
    shell = "bash"
    if os.name == "nt" and "SHELL" not in os.environ:
        shell = "cmd" if "PROMPT" in os.environ else "powershell"  # only cmd.exe sets PROMPT
    return " ".join(shell_word(word, shell) for word in words)
