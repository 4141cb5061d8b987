"""Table 3 of Efford & Mowat (2014), recomputed beside the published values.

python validation/compensatory_heterogeneity.py REFERENCE_FOLDER
"""

import csv
import sys
from pathlib import Path

import recapture as rc
from recapture.diagnostics.heterogeneity import check_heterogeneity

DETECTORS = {"hornedlizard": "polygon-exclusive", "possum": "single"}
HEADINGS = (
    *("Data", "Source", "CV(λ0)", "CV(σ²)", "Compensatory", "CV(a0)"),
    *("Test 1", "Test 2", "Predicted bias", "Null D against free D"),
)


def number(value, form=".2f"):
    return "-" if value is None else format(value, form)


def p_value(test):
    return (
        "<0.001"
        if test.p_value is not None and test.p_value < 0.001
        else number(test.p_value, ".3f")
    )


def recompute(folder):
    detector = DETECTORS.get(folder.name, "multi")
    survey = rc.read_survey(folder / "captures.csv", folder / "detectors.csv", detector=detector)
    null = rc.fit_spatial(survey, mask=rc.read_mask(folder / "mask.csv", survey=survey))
    found = check_heterogeneity(null)
    null_density, free_density = (found.fits[name].rows[0].estimate for name in ("null", "free"))
    return [
        *(number(found.cv_lambda0), number(found.cv_sigma2)),
        {True: "yes", False: "no", None: "-"}[found.compensatory],
        *(number(found.cv_a0), p_value(found.sigma_test), p_value(found.a0_test)),
        *(number(found.predicted_bias, "+.2f"), number(null_density / free_density - 1, "+.2f")),
    ]


def main(reference):
    with (reference / "published" / "efford-mowat-2014.csv").open(encoding="utf-8") as file:
        published = list(csv.reader(file))[1:]
    rows = [HEADINGS, ["---"] * len(HEADINGS)]
    for name, *values in published:
        rows.append([name, "paper", *values, ""])
        rows.append(["", "here", *recompute(reference / name)])
    sys.stdout.reconfigure(encoding="utf-8")
    print("\n".join(f"| {' | '.join(row)} |" for row in rows))


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
