import pytest

from recapture.data import Detectors, Session
from recapture.data.labels import animal_label, flank, group_label, is_unknown

ANIMALS = {
    "name": [
        *("L3", "L3_unk", "Una", "Unicorn", "Nora", "Mark", "Nomad", "Prob1", "#12", "U1"),
        *("Marked 4", "Sinta", "Indie", "007", "Left ear", "Possum 3", "Notch", "Norma"),
        *("CF 12", "12-CF", "Poss 3", "RD OR BL", "Unnamed 3"),
    ],
    "blank": ["", "NA", "--", "#DIV/0!", "#¡REF!", "#WERT!", "n.d.", "Err:502"],
    "unknown": [
        *("?", "Unknown", "unid", "UNK", "lynx unknown", "no ID", "Unsure", "Partial ID"),
        *("unbekannt", "Indéterminé", "não identificado", "sin identificar", "unknown male"),
    ],
    "unmarked": ["unmarked", "Un-tagged", "no tag", "non marqué", "puma unmarked"],
    "marked": ["marked", "marked unknown", "Collared (unidentified)", "tag unreadable"],
    "doubtful": ["L3?", "?F2", "maybe L3", "cf. L3", "L3 (unsure)", "L3 or L4", "M2 probable"],
    "numbered": ["Unknown 1", "UNK_03", "unid7", "Partial ID 4", "Inconnu 12"],
}


@pytest.mark.parametrize("meaning", ANIMALS)
def test_what_a_label_stands_for(meaning):
    assert {text: animal_label(text) for text in ANIMALS[meaning]} == dict.fromkeys(
        ANIMALS[meaning], meaning
    )


def test_animals_groups_and_classes_agree_on_what_is_unknown():
    for text in ("unsure", "Unknown", "unid", "not known", "??", "desconocido", "unassigned"):
        assert (animal_label(text), group_label(text), is_unknown(text)) == (
            "unknown",
            "unknown",
            True,
        )
    assert [group_label(text) for text in ("Lone wolf", "no pack", "Druid", 3.0)] == [
        *("solitary", "blank", "name", "name")
    ]


def test_partial_is_a_class_but_no_animal():
    assert (is_unknown("partial"), animal_label("partial")) == (False, "unknown")


def test_flanks_in_words():
    labels = ("J4_left", "RightFlank12", "gauche 2", "Wright", "Lefty", "J4 left+right")
    assert [flank(text) for text in labels] == ["left", "right", "left", None, None, None]


def test_an_unsure_sex_is_unknown_in_a_survey_built_in_python():
    sexes = {"Sex": ["F", "unsure", "U", "M?"], "cover": ["U", "a", "b", "c"]}
    detectors = Detectors("count", [[0, 0]])
    session = Session(detectors, 1, [0, 1, 2, 3], [0] * 4, [0] * 4, covariates=sexes)
    assert list(session.covariates["Sex"]) == ["F", None, None, None]
    assert session.covariates["cover"][0] == "U"
