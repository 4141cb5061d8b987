"""Names of months in the main European languages, and abbreviations of time zones."""

from functools import lru_cache

from recapture.data.labels import fold

# Without accents. Any start of three letters or more that fits only one month stands for it.
_MONTHS = (
    "january janvier januar janner januari enero janeiro gennaio gener ianuarie styczen stycznia "
    "leden ledna tammikuuta январь января",
    "february fevrier februar februari febrero fevereiro febbraio febrer februarie luty lutego "
    "unor unora helmikuuta февраль февраля",
    "march mars marz maerz mrz maart mrt marts marzo marco martie marzec marca marec brezen brezna "
    "marcius maaliskuuta март марта",
    "april avril abril aprile aprilie aprilis kwiecien kwietnia duben dubna huhtikuuta "
    "апрель апреля",
    "may mai mei maj mayo maio maggio maig maja majus kveten kvetna toukokuuta маи мая",
    "june juin juni junio junho giugno juny iunie junij junius czerwiec czerwca cerven cervna "
    "kesakuuta июнь июня",
    "july juillet juli julio julho luglio juliol iulie julij julius lipiec lipca cervenec cervence "
    "heinakuuta июль июля",
    "august aout augustus augusti agosto avgust augusztus sierpien sierpnia srpen srpna elokuuta "
    "август августа",
    "september septembre septiembre setiembre setembro settembre septembrie szeptember wrzesien "
    "wrzesnia zari syyskuuta сентябрь сентября",
    "october octobre oktober octubre outubro ottobre octombrie pazdziernika rijen rijna lokakuuta "
    "октябрь октября",
    "november novembre noviembre novembro noiembrie listopadu listopada marraskuuta ноябрь ноября",
    "december decembre dezember desember diciembre dezembro dicembre desembre decembrie grudzien "
    "grudnia prosinec prosince joulukuuta декабрь декабря",
)
_NAMES = {name: month for month, names in enumerate(_MONTHS, 1) for name in names.split()}
_NAMES["mar"] = 3  # and not Finnish November

# Hours ahead of UTC. Abbreviations with several meanings, such as CST and IST, are left out.
ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "wat": 1, "cet": 1, "mez": 1},
    **{"met": 1, "cest": 2, "mesz": 2, "mest": 2, "eet": 2, "cat": 2, "sast": 2, "eest": 3},
    **{"eat": 3, "msk": 3, "pkt": 5, "npt": 5.75, "ict": 7, "wib": 7, "wita": 8, "myt": 8},
    **{"sgt": 8, "hkt": 8, "awst": 8, "jst": 9, "kst": 9, "acst": 9.5, "acdt": 10.5, "aest": 10},
    **{"aedt": 11, "nzst": 12, "nzdt": 13, "hst": -10, "akst": -9, "akdt": -8, "pst": -8},
    **{"pdt": -7, "mst": -7, "mdt": -6, "cdt": -5, "est": -5, "edt": -4, "cot": -5, "pet": -5},
    **{"adt": -3, "brt": -3, "art": -3},
}


@lru_cache(maxsize=1024)
def month_number(word: str) -> int:
    """1 to 12, or 0 if `word` is no month's name."""
    word = fold(word)
    if word in _NAMES or len(word) < 3:
        return _NAMES.get(word, 0)
    months = {month for name, month in _NAMES.items() if name.startswith(word)}
    return months.pop() if len(months) == 1 else 0
