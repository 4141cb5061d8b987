"""The words that people write where a name or a value is not known, in the main field languages.

Animals, groups and classes all take their meaning from here. Case and accents never matter.
"""

import re
import unicodedata
from typing import Literal

AnimalLabel = Literal["name", "blank", "unknown", "unmarked", "marked", "doubtful", "numbered"]
GroupLabel = Literal["name", "blank", "unknown", "solitary"]

MISSING = frozenset({"", "na", "n/a", "nan", "null", "#n/a", "<na>", ".", "-", "?"})
"""In lower case, what stands for an empty cell in any column."""

_NOT = r"(?:no|not|non|nao|nicht|niet|sin|sem|sans|ohne|senza)[\W_]*"
_NOT_KNOWN = (
    r"un[\W_]?id(?:ent\w*|'?e?d)?|unk(?:n|o?wn|nown?s?|own)?|indet(?:ermin[a-z]*)?|unbekannte?r?"
    r"|inconnue?s?|des?con[oh]e?cid[oa]s?|sconosciut[oa]|onbekend|okand|uk[je]endt?|ukendt"
    r"|tuntematon|nieznan[ya]|neznam[ya]|neznan[ao]?|неизвест\w*"
)
_UNKNOWN = (
    rf"{_NOT_KNOWN}|un(?:determined|assigned|clear|recogni\w+|defined|bestimmt)|undet|ambiguous|ignot[oa]"
    rf"|{_NOT}(?:id(?:ent\w*)?|known|determin[a-z]+|recogni\w+|recorded|assigned|bestimm[a-z]+|erkenn[a-z]+)"
    r"|(?:can'?t|cannot|unable[\W_]to)[\W_]*(?:tell|id(?:entify)?)"
)
_UNSEEN = rf"{_UNKNOWN}|partial(?:ly)?|blurr(?:y|ed)"  # of an animal; a class may be 'partial'
_UNSURE = (
    rf"unsure|uncertain|unconfirmed|doubtful|{_NOT}sure|unsicher|fraglich|incertaine?|douteux"
    r"|dudos[oa]|inciert[oa]|incert[oa]|duvidos[oa]|onzeker"
)
_PERHAPS = (
    r"maybe|perhaps|possibl[ye]|probabl[ye]|likely|(?:poss|prob|cf|evtl)(?=\.)|vielleicht|posible"
)
_WITH_MARK = r"marked|tagged|banded|ringed|collared"
_UNMARKED = (
    rf"un[\W_]?(?:{_WITH_MARK}|markiert|beringt)|ongemerkt|[ou]markt|umerket"
    rf"|{_NOT}(?:tag|mark|marc|marqu|collar|ringed|banded|bague|anill)[a-z]*"
)
_THEN = r"(?:[\W\d_].*)?"

# What a failed formula leaves in a cell, in the languages of Excel and LibreOffice.
_ERROR = re.compile(
    r"#[¡¿]?[^\W\d_][\w/]*[!?]|#(?:n/?[avd]|error|bezug|wert)|#{3,}|err:\d{3}", re.I
)
_EMPTY = re.compile(r"n\.[ad]\.?|[-\u2013\u2014_]+|\((?:blank|empty)\)")
_NUMBERED = re.compile(rf"(?:{_UNSEEN}|{_UNSURE}|{_UNMARKED})(?:[\W_][^\d?]*)?\d+[^?]*")
_PROVISIONAL = re.compile(r"(?:u|x|uid|uk|ni|nn|new|temp|tmp|unm|unnamed)[\W_]*\d+")
_NUMBERED_WITHIN = re.compile(rf"[^\d?]*[\W_](?:{_NOT_KNOWN})[\W_]*\d+[a-z]?")
_ANIMAL: dict[AnimalLabel, re.Pattern[str]] = {
    "marked": re.compile(
        rf"(?:{_WITH_MARK})(?:[\W_]+(?:but[\W_]+)?(?:{_UNKNOWN}|unread\w*)\)?)?"
        rf"|(?:{_UNKNOWN})[\W_]+(?:{_WITH_MARK})\)?|(?:(?:tag|ring)[\W_])?(?:unread(?:able)?|illegible)"
    ),
    "unmarked": re.compile(rf"(?:{_UNMARKED}){_THEN}|\D*[\W_](?:{_UNMARKED})\)?"),
    # 'lynx unknown', but not 'L3_unk', whose sex is unknown.
    "unknown": re.compile(rf"(?:{_UNSEEN}|{_UNSURE}){_THEN}|\D*[\W_](?:{_NOT_KNOWN})\)?|\?+"),
    "doubtful": re.compile(
        rf".*\?.*|(?:{_PERHAPS})[ .:]+\w.*|.*[\W_](?:{_UNSURE}|{_PERHAPS})\W*"
        r"|\S*\d (?:or|oder) \S*\d"
    ),
}
_VALUE = re.compile(rf"(?:{_UNKNOWN}|{_UNSURE})(?:[\W_]+(?:sex|age|class))?|.*\?.*|n[/.]?d\.?")
_SOLITARY = re.compile(
    r"solitary|solo|(a?lone|loner|single)s?|lone \w+|singleton|disperser|floater|transient|nomad"
)
_NO_GROUP = re.compile(r"none|no (group|pack|pride|clan|herd)")
_SEX_COLUMN = re.compile(r"(sex|gender|sexo|sexe|sesso|geschlecht|geslacht)\d?")
_SIDES = {
    "left": r"left|lflank|links|linke|gauche|izq(?:uierd[oa])?|esq(?:uerd[oa])?|sinistr[oa]",
    "right": r"right|rflank|rechts|rechte|droite?|der(?:ech[oa])?|dir(?:eit[oa])?|destr[oa]",
}
_SIDE_HINT = re.compile("|".join(_SIDES.values()), re.IGNORECASE)
_FLANK_WORDS = {
    side: re.compile(rf"(?<![a-z])(?:{words})(?:flank|side|only)?(?![a-z])")
    for side, words in _SIDES.items()
}
_SUSPECT = re.compile(
    r"unnamed|u|x+|-?9{3,}|-99|uid|nd|ni|nil|new|missing|escaped?|other|recap(ture)?|dead|tbd|pending"
    r"|cubs?|kittens?|pups?|juv(enile)?s?|adults?|(fe)?males?"
)
_YES = "true t yes y on active wahr ja vrai oui verdadero si vero verdadeiro sim waar"
_NO = "false f no n off inactive falsch nein faux non falso nao onwaar nee"
_TRUTH = dict.fromkeys(_YES.split(), 1.0) | dict.fromkeys(_NO.split(), 0.0)


def fold(text: str) -> str:
    """Lower case, without accents or outer blanks."""
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text)
        text = "".join(c for c in letters if not unicodedata.combining(c))
    return text.strip().lower()


def is_spreadsheet_error(text: str) -> bool:
    """Whether `text` is the likes of #DIV/0! or #REF!."""
    return bool(_ERROR.fullmatch(text))


def _is_blank(text: str) -> bool:
    return text != "?" and (
        text in MISSING or bool(_EMPTY.fullmatch(text)) or is_spreadsheet_error(text)
    )


def animal_label(label: str) -> AnimalLabel:
    """What an entry in a column of animals stands for. Only a "name" is one known individual.

    "marked" is a marked animal whose mark was not read, "doubtful" a guess at a name, and
    "numbered" an unknown with a number, which may be one animal or one unmatched picture.

    >>> [animal_label(text) for text in ("L3", "L3?", "untagged", "Unknown", "Unknown 2")]
    ['name', 'doubtful', 'unmarked', 'unknown', 'numbered']
    """
    text = fold(label)[:200]
    if _is_blank(text):
        return "blank"
    if _NUMBERED.fullmatch(text):
        return "numbered"
    return next((kind for kind, form in _ANIMAL.items() if form.fullmatch(text)), "name")


def is_unidentified(label: str) -> bool:
    return animal_label(label) != "name"


def is_suspect(label: str) -> bool:
    """Whether a label that is read as a name, such as 9999 or 'new', often stands for several."""
    return bool(_SUSPECT.fullmatch(fold(label)))


def is_provisional(label: str) -> bool:
    """Whether a name such as U4 or LEO-UNK-03 may be a numbered unknown, or else of unknown sex."""
    text = fold(label)[:200]
    return bool(_PROVISIONAL.fullmatch(text) or _NUMBERED_WITHIN.fullmatch(text))


def flank(label: str) -> str | None:
    """The side, "left" or "right", if the label says in words that only that one is known."""
    if not _SIDE_HINT.search(label):
        return None
    text = fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label))
    sides = [side for side, words in _FLANK_WORDS.items() if words.search(text)]
    return sides[0] if len(sides) == 1 else None


def is_sex_column(name: str) -> bool:
    return bool(_SEX_COLUMN.fullmatch(re.sub(r"\(.*?\)|[\W_]", "", fold(name))))


def is_unknown(value: object, column: str = "") -> bool:
    """Whether a value of a class, such as sex or age, says only that the class is not known.

    >>> is_unknown("unsure"), is_unknown("U", "sex"), is_unknown("U", "habitat")
    (True, True, False)
    """
    if not isinstance(value, str):
        return value is None or value != value
    text = fold(value)[:200]
    if text in ("u", "un", "uk", "x", "ind", "none") and is_sex_column(column):
        return True
    return _is_blank(text) or bool(_VALUE.fullmatch(text))


def group_label(label: object) -> GroupLabel:
    """What an entry in a column of packs or prides stands for. Only a "name" is one group."""
    text = fold(label)[:200] if isinstance(label, str) else "name"
    if _is_blank(text) or _NO_GROUP.fullmatch(text):
        return "blank"
    if _SOLITARY.fullmatch(text):
        return "solitary"
    return "unknown" if is_unknown(text) and text != "nd" else "name"


def truth(text: str) -> float:
    """1 for the likes of TRUE, yes and on; 0 for their opposites; NaN for anything else."""
    return _TRUTH.get(fold(text), float("nan"))
