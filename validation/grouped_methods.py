"""Coverage of four ways to widen intervals when animals' groups were not recorded.

    python validation/grouped_methods.py [REPLICATES]

All start from the same independence fit and the same pairwise estimates of size and cohesion, on
the buffered layout of Bischof et al. (2020). The last is the one that `fit_grouped` uses. Each
cell is coverage, then median log-width over the width of the middle 95% of the estimates.
"""

import math
import sys

import numpy as np

import recapture as rc
from recapture.grouped import membership, pairs
from recapture.grouped.latent import LatentGroups
from recapture.grouped.likelihood import GroupLikelihood
from recapture.grouped.maximum import maximise_groups
from recapture.grouped.model import GROUP_LINKS, GroupModel
from recapture.grouped.rows import estimate_rows, reported
from recapture.inference.links import Z95
from recapture.simulate import Design, Detection, Residents
from recapture.spatial.spec import specify

SCENARIOS = [(1, 0), (2, 1), (4, 1), (8, 0), (8, 0.5), (8, 0.75), (8, 1)]
TRUTH = {"D": 32.0, "sigma": 15.0}
DESIGN = Design(columns=12, rows=12, spacing=10, buffer=45, mask_columns=32, occasions=1)
METHODS = ["observed pairs", "bootstrap", "model pairs, Wald", "model pairs, profile"]


def observed_pairs(latent, influence, slope):
    """A sandwich variance from the survey's own scores, pairs weighted by their probability."""
    field = latent.fields[0]
    terms = field.scores(field.observed) @ influence
    later, earlier = np.tril_indices(len(terms), -1)
    together = pairs.pair_probabilities(field, *latent.estimates)
    variance = terms @ terms + 2 * together @ (terms[later] * terms[earlier])
    variance -= slope[0] ** 2 * (1 + latent.estimates[0]) / field.animals.sum()
    return max(math.sqrt(max(variance, 0.0)), latent.peak.se(slope)) * np.array([-Z95, Z95])


def bootstrap_scores(latent, rng, count=200):
    """The scores of surveys of the fitted number of groups, for one Newton step each."""
    field, (companions, cohesion) = latent.fields[0], latent.estimates
    total = field.animals.sum()
    groups = max(round(total / (1 + companions)), 1)
    cells = rng.choice(len(field.animals), count * groups, p=field.animals / total)
    sizes = np.floor(total / groups + rng.random(len(cells))).astype(int)
    drawn = field.draw(rng, cells, sizes, cohesion)
    scores = np.zeros((count, field.model.size))
    np.add.at(scores, drawn.group // groups, field.scores(drawn))
    return scores - field.expected_score


def limits(simulation, rng):
    """(parameters, methods, 3): log estimate, lower and upper."""
    survey = simulation.survey
    spec = specify(survey, fixed={"group_size": 1}, distribution="binomial", population=GROUP_LINKS)
    model = GroupModel(survey, [simulation.mask], spec)
    owners = membership.alone(survey)
    likelihood = GroupLikelihood(model, owners)
    peak = maximise_groups(likelihood, membership.spread_of_groups(survey, owners))
    latent = LatentGroups(model, peak.optimum, resamples=30, seed=int(rng.integers(2**32)))
    shipped = {
        row.parameter: row for row in estimate_rows(likelihood, peak, TRUTH, latent.calibrate)
    }
    poisson = peak.optimum.covariance.copy()
    poisson[0, 0] += 1 / latent.fields[0].animals.sum()
    scores, found = bootstrap_scores(latent, rng), []
    for quantity in (q for q in reported(model) if q.parameter in TRUTH):
        centre, slope = quantity.quantity(peak.optimum.theta)
        row, influence = shipped[quantity.parameter], poisson @ slope
        reach = Z95 * peak.optimum.se(slope) * math.sqrt(latent.calibrate(slope)[0])
        offsets = [
            observed_pairs(latent, influence, slope),
            np.quantile(scores @ influence, [0.025, 0.975]),
            (-reach, reach),
            np.log([row.lower or 1e-9, row.upper or np.inf]) - centre,
        ]
        found.append([centre + np.array([0, *offset]) for offset in offsets])
    return found


def main(replicates):
    print(f"| Size | Cohesion | Surveys | Parameter | {' | '.join(METHODS)} |\n{'|---' * 8}|")
    for size, cohesion in SCENARIOS:
        population, results = Residents(size=128, group_size=size, cohesion=cohesion), []
        for replicate in range(replicates):
            rng = np.random.default_rng([11, size, int(100 * cohesion), replicate])
            simulation = rc.simulate_survey(
                population=population,
                design=DESIGN,
                detection=Detection(g0=0.1, sigma=15),
                seed=rng,
            )
            if simulation.survey.n_spatial_recaptures:
                try:
                    results.append(limits(simulation, rng))
                except rc.FitError as error:
                    print(f"Replicate {replicate} failed: {error}", file=sys.stderr)
        for (name, truth), table in zip(
            TRUTH.items(), np.transpose(results, (1, 3, 2, 0)), strict=True
        ):
            estimate, lower, upper = table - math.log(truth)
            spread = np.ptp(np.quantile(estimate[0], [0.025, 0.975]))
            scores = zip(
                np.mean((lower <= 0) & (upper >= 0), 1), np.median(upper - lower, 1), strict=True
            )
            cells = " | ".join(f"{covered:.3f}, {width / spread:.2f}" for covered, width in scores)
            print(f"| {size} | {cohesion} | {len(results)} | {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 300)
