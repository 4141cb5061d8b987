"""Write the tables of docs/validation/simulators.md: our simulator and plain fit beside secr's.

    python validation/simulators.py FOLDER [REPLICATES]

The settings and figures are those printed in the reports Mb, Mh and CLO of M. G. Efford's
secr-simulations (doi:10.5281/zenodo.17127878, commit ef0ea2c).
"""

import math
import re
import sys
from pathlib import Path

from recapture.study import run_study

PAGE = Path(__file__).parent.parent / "docs" / "validation" / "simulators.md"
GRID = {
    "population": {"density": 12.5},
    "design": {"columns": 8, "spacing": 40, "occasions": 10, "buffer": 80},
    "detection": {"lambda0": 0.1, "sigma": 20},
}

# By row: mean animals detected, relative bias of D, its standard error, and coverage.
MB = {
    ("b", 0.25): (109.8, 1.4156, 0.0369, 0.000),
    ("b", 0.5): (110.5, 0.4551, 0.0140, 0.260),
    ("b", 1): (109.3, 0.0008, 0.0073, 0.975),
    ("b", 1.5): (108.8, -0.1389, 0.0061, 0.705),
    ("b", 2): (110.1, -0.1952, 0.0057, 0.415),
    ("bk", 0.25): (110.2, 0.1836, 0.0114, 0.750),
    ("bk", 0.5): (110.1, 0.1025, 0.0093, 0.860),
    ("bk", 1): (109.4, 0.0043, 0.0077, 0.950),
    ("bk", 1.5): (109.9, -0.0526, 0.0070, 0.925),
    ("bk", 2): (108.6, -0.0995, 0.0071, 0.820),
}
MH = {
    (0, 0): (109.0, -0.0036, 0.0044, 0.952),
    (0.2, 0): (108.6, -0.0172, 0.0049, 0.944),
    (0.4, 0): (105.8, -0.0683, 0.0047, 0.898),
    (0.6, 0): (101.0, -0.1377, 0.0046, 0.692),
    (0.8, 0): (96.7, -0.2009, 0.0039, 0.454),
    (0, 0.2): (109.8, -0.0161, 0.0047, 0.958),
    (0, 0.4): (108.2, -0.0786, 0.0045, 0.896),
    (0, 0.6): (107.3, -0.1504, 0.0042, 0.638),
    (0, 0.8): (105.6, -0.2335, 0.0040, 0.263),
}
# This report prints the mean relative SE of an estimate in place of the bias's standard error.
CLO = {
    (0.5, 4): (61.6, 0.0391, 0.1401, 0.941),
    (0.5, 8): (77.2, 0.0552, 0.1170, 0.909),
    (0.5, 12): (86.4, 0.0983, 0.1097, 0.824),
    (0.5, 16): (93.5, 0.1427, 0.1052, 0.724),
    (0.5, 20): (99.0, 0.1782, 0.1020, 0.609),
    (0.5, 24): (105.8, 0.2345, 0.0986, 0.450),
    (0.75, 4): (60.7, 0.0212, 0.1410, 0.940),
    (0.75, 8): (75.4, 0.0223, 0.1183, 0.934),
    (0.75, 12): (82.3, 0.0375, 0.1123, 0.932),
    (0.75, 16): (87.7, 0.0620, 0.1085, 0.895),
    (0.75, 20): (91.5, 0.0775, 0.1060, 0.877),
    (0.75, 24): (95.2, 0.0970, 0.1038, 0.826),
}


def learned(term, ratio):
    response = {"response": term, "response_ratio": ratio}
    return f"`{term}`, ratio {ratio:g}", {"design": {"detector": "multi"}, "detection": response}


def differing(lambda0, sigma2):
    """A lognormal sigma has half the log SD of its square."""
    cvs = {"animal_cv": lambda0, "sigma_cv": math.sqrt((1 + sigma2**2) ** 0.25 - 1)}
    return f"CV of λ0 {lambda0:g}, of σ² {sigma2:g}", {"design": {"buffer": 160}, "detection": cvs}


def turning_over(survival, weeks):
    return f"survival {survival:g}, {weeks} weeks", {
        "population": {"density": 0.001, "turnover": 1 - survival ** (weeks / 52)},
        "design": {"spacing": 3000, "occasions": weeks, "buffer": 10_000},
        "detection": {"lambda0": 0.2, "sigma": 2000},
    }


def closure_errors():
    return {
        key: (n, bias, rse * (1 + bias) / math.sqrt(1000), coverage)
        for key, (n, bias, rse, coverage) in CLO.items()
    }


def table(folder, replicates, settings, theirs, their_replicates):
    """The lines of a table, and the differences in bias and in coverage in standard errors."""
    levels = dict(settings(*key) for key in theirs)
    study = {**GRID, "estimators": {"plain": {"parameters": ["D"]}}}
    study["factors"] = {"case": {"levels": levels}}
    results = run_study(study, out=folder, replicates=replicates, workers=1)
    ours = results.summary.set_index("case")
    animals = results.replicates().groupby("case", observed=True).n_animals.mean()
    lines = [
        "| Case | Animals, theirs | ours | Bias %, theirs | ours | z "
        "| Coverage %, theirs | ours | z |",
        "|---" * 9 + "|",
    ]
    scores = []
    for label, (n, bias, se, coverage) in zip(levels, theirs.values(), strict=True):
        row, counts = ours.loc[label], (their_replicates, ours.fitted[label])
        by_bias = (row.mean_rb - bias) / math.hypot(se, row.mean_rb_mcse)
        pooled = (coverage * counts[0] + row.coverage * counts[1]) / sum(counts)
        spread = math.sqrt(pooled * (1 - pooled) * (1 / counts[0] + 1 / counts[1]))
        by_coverage = (row.coverage - coverage) / spread if spread else 0.0
        error = math.sqrt(coverage * (1 - coverage) / their_replicates)
        lines.append(
            f"| {label} | {n:.1f} | {animals[label]:.1f} | {100 * bias:+.1f} ± {100 * se:.1f} "
            f"| {100 * row.mean_rb:+.1f} ± {100 * row.mean_rb_mcse:.1f} | {by_bias:+.1f} "
            f"| {100 * coverage:.0f} ± {100 * error:.0f} "
            f"| {100 * row.coverage:.0f} ± {100 * row.coverage_mcse:.0f} | {by_coverage:+.1f} |"
        )
        scores += [by_bias, by_coverage]
    return lines, scores


def main(folder, replicates=200):
    reports = {
        "Mb": (learned, MB, 200),
        "Mh": (differing, MH, 500),
        "CLO": (turning_over, closure_errors(), 1000),
    }
    blocks, scores = {}, []
    for name, report in reports.items():
        lines, own = table(Path(folder) / name, int(replicates), *report)
        blocks[name], scores = "\n".join(lines), scores + own
    blocks["summary"] = (
        f"With {replicates} surveys a row, {sum(abs(z) > 1.96 for z in scores)} of the "
        f"{len(scores)} differences exceed 1.96 standard errors, where chance would give "
        f"{len(scores) / 20:.0f}. The largest is {max(map(abs, scores)):.1f}, and their root mean "
        f"square is {math.sqrt(sum(z * z for z in scores) / len(scores)):.2f}."
    )
    text = PAGE.read_text(encoding="utf-8")
    for name, block in blocks.items():
        pattern, new = (
            f"<!-- {name} -->.*?<!-- end -->",
            f"<!-- {name} -->\n\n{block}\n\n<!-- end -->",
        )
        text = re.sub(pattern, lambda _, new=new: new, text, flags=re.S)
        print(block, end="\n\n")
    PAGE.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
