"""Lists, counts and distances as they are written in messages."""

from collections.abc import Iterable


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
