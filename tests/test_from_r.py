"""Runs the R blocks of the guide, where R and reticulate are present."""

import os
import re
import shutil
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import pandas as pd
import pytest

import recapture as rc

GUIDE = Path(__file__).parent.parent / "docs/guides/from-r.md"
EXAMPLE = Path(str(files("recapture") / "example"))

# What the guide takes as given. The capthist is built as secr's manual describes one.
BEFORE = """
captures <- read.csv("captures.csv", stringsAsFactors = TRUE)
detectors <- read.csv("detectors.csv")
traps <- structure(detectors[3:4], class = c("traps", "data.frame"), detector = "proximity")
CH <- with(captures, table(animal, factor(occasion, 1:6), factor(detector, detectors$detector)))
CH <- structure(
  array(CH, dim(CH), unname(dimnames(CH))), class = "capthist", session = "1",
  traps = traps,
  covariates = data.frame(sex = captures$sex[match(rownames(CH), captures$animal)])
)
"""
AFTER = """
for (name in c("estimates", "ranking", "from_secr")) {
  stopifnot(is.data.frame(get(name)))
  write.csv(get(name), paste0(name, ".csv"), row.names = FALSE)
}
"""


def rscript(*arguments, **options):
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable}
    command = ["Rscript", *arguments]
    return subprocess.run(command, env=environment, capture_output=True, text=True, **options)


@pytest.mark.lengthy
def test_r_gets_the_numbers_of_python(tmp_path):
    if not shutil.which("Rscript") or rscript("-e", "find.package('reticulate')").returncode:
        pytest.skip("needs R and reticulate")
    captures = pd.read_csv(EXAMPLE / "captures.csv")
    captures.loc[captures.animal % 5 == 0, "sex"] = None  # NA must arrive as unknown
    captures.to_csv(tmp_path / "captures.csv", index=False, na_rep="NA")
    shutil.copy(EXAMPLE / "detectors.csv", tmp_path)
    blocks = re.findall(r"^```r\n(.*?)^```", GUIDE.read_text(encoding="utf-8"), re.M | re.S)
    (tmp_path / "guide.R").write_text("\n".join([BEFORE, *blocks, AFTER]), encoding="utf-8")
    done = rscript("guide.R", cwd=tmp_path)
    assert done.returncode == 0, done.stderr

    survey = rc.read_survey(captures, EXAMPLE / "detectors.csv", detector="proximity")
    fits = {"plain": rc.fit_spatial(survey), "learned": rc.fit_spatial(survey, model="g0 ~ b")}
    figures = ["parameter", "estimate", "se", "lower", "upper"]
    expected = {
        "estimates": fits["plain"].estimates[figures],
        "ranking": rc.compare(fits).table[["name", "aicc", "weight"]],
        "from_secr": rc.fit_spatial(survey, classes="sex").estimates[[*figures, "sex"]],
    }
    for name, table in expected.items():
        got = pd.read_csv(tmp_path / f"{name}.csv")[table.columns]
        pd.testing.assert_frame_equal(got, table, rtol=1e-6, check_dtype=False)
