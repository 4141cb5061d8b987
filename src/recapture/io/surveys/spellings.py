"""The names that people give columns, as `name_key` reduces them, the most trusted first."""

import re

from recapture.io.tabular.table import name_key

SESSION = [
    *("session", "sessionid", "sessioncol", "sess", "pp", "primary", "primaryperiod"),
    *("sessionno", "sessionnumber", "sessionname", "sesion", "sessao", "sessione", "sessie"),
]
DETECTOR = [
    *("detector", "detectorid", "trapid", "trap", "trapname", "trapno", "locid", "loc"),
    *("station", "stationid", "polyid", "transectid", "locationid", "board", "deploymentid"),
    "encounterlocationid",
]
# These name a detector only if nothing else does; as often they name a group of detectors.
VAGUE = ["transect", "polygon", "locationname", "location", "cameraid", "camera", "siteid", "site"]
VAGUE += [
    "net",
    "snare",
    "trampa",
    "estacion",
    "estacao",
    "armadilha",
    "piege",
    "falle",
    "fotofalle",
    "trappola",
]
_METRIC = ["{}", "{}coord", "{}coordinate", "utm{}", "{}utm", "coord{}", "{}m", "{}km", "point{}"]
LONGITUDE = [
    "longitude",
    "lon",
    "long",
    "lng",
    "decimallongitude",
    "longitudedd",
    "londd",
    "longdd",
]
LATITUDE = ["latitude", "lat", "decimallatitude", "latitudedd", "latdd"]
X = [*(n.format("x") for n in _METRIC), "easting", "east", "utme", "utmeasting", "utmeast"]
Y = [*(n.format("y") for n in _METRIC), "northing", "north", "utmn", "utmnorthing", "utmnorth"]
LONGITUDE += ["longitud", "laengengrad", "langengrad"]
LATITUDE += ["latitud", "breitengrad"]
X, Y = X + LONGITUDE, Y + LATITUDE
TOTALS = [
    *(
        count + form.format(unit)
        for form in ("active{}", "{}active", "trap{}", "camera{}", "operational{}", "{}")
        for count in ("noof", "", "no", "n", "numberof", "total")
        for unit in ("days", "nights")
    ),
    "totaleffort",
]

CAPTURE_ROLES = {
    "session": SESSION,
    "animal": [
        *("animal", "animalid", "individual", "individualid", "indid", "ind", "indiv", "id"),
        *("tag", "tagid", "individualname", "animalname", "identity", "eartag", "pittag"),
        *("band", "bandnumber", "ring", "ringnumber"),
        *("individuo", "individu", "individuum", "individ", "tierid"),
        *("markedindividual", "markedindividualindividualid", "name0value"),
    ],
    "occasion": [
        *("occasion", "occ", "so", "ss", "occassion", "ocasion", "occasionid"),
        *("samplingoccasion", "secondary", "ocasiao", "occasione", "occasionno", "occasionnumber"),
    ],
    "date": [
        *("datetimeoriginal", "datetime", "eventstart", "timestamp", "date", "eventdate"),
        *("capturedate", "datecaptured", "dateofcapture", "photodate", "observationdate"),
        *("detectiondate", "surveydate", "fecha", "datum"),
    ],
    "time": ["time", "hora", "heure", "uhrzeit"],
    "detector": [*DETECTOR, *VAGUE],
    "x": X,
    "y": Y,
    "species": ["species", "scientificname", "especie", "especies", "espece", "tierart"],
    "count": [],  # never guessed: a 'count' is as often the number of animals in a picture
}
DETECTOR_ROLES = {
    "session": SESSION,
    "detector": [*DETECTOR, "id", "name", *VAGUE],
    "x": X,
    "y": Y,
    "effort": [
        "effort",
        "usage",
        *TOTALS,
        "effortdays",
        "effortnights",
        "samplingeffort",
        "trapeffort",
    ],
    "setup": [
        *("setupdate", "startdate", "deploymentstart", "setup", "start", "dateset", "setdate"),
        *("deploymentdate", "datedeployed", "deployed", "firstday"),
    ],
    "retrieval": [
        *("retrievaldate", "takedowndate", "enddate", "deploymentend", "retrieval", "end"),
        *("dateremoved", "removaldate", "dateretrieved", "retrieved", "pickupdate"),
        *("collectiondate", "stopdate", "lastday"),
    ],
    "deployment": ["deploymentid"],
}
ROLES = {"captures": CAPTURE_ROLES, "detectors": DETECTOR_ROLES}

# Columns of camera software that describe a picture, not an animal or a place.
BOOKKEEPING = frozenset(
    {
        *("observationid", "mediaid", "eventid", "eventend", "observationlevel", "observationtype"),
        *("camerasetuptype", "classificationmethod", "classifiedby", "classificationtimestamp"),
        *("classificationprobability", "observationtags", "observationcomments", "bboxx", "bboxy"),
        *("bboxwidth", "bboxheight", "individualpositionradius", "individualpositionangle"),
        *("individualspeed", "directory", "filename", "deltatimesecs", "deltatimemins"),
        *("deltatimehours", "deltatimedays", "nimages", "deploymentcomments", "deploymenttags"),
        *CAPTURE_ROLES["date"],
        *LONGITUDE,
        *LATITUDE,
    }
)

_GRID_CELL = re.compile(r"grid.*id")


def matches(spellings: list[str], keys: tuple[str, ...]) -> list[int]:
    """The columns that have one of `spellings`, the most trusted first."""
    found = [j for spelling in spellings for j, key in enumerate(keys) if key == spelling]
    if "detector" in spellings:
        found += [j for j, key in enumerate(keys) if _GRID_CELL.fullmatch(key)]
    return found


def known_names(roles: dict[str, list[str]], named: dict[str, str]) -> set[str]:
    """Every name that marks a row as the header, those given by the user included."""
    given = {name_key(name) for name in named.values() if not name.isdigit()}
    return {name for names in roles.values() for name in names} | given
