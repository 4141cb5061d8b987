"""The mark-resight and telemetry likelihoods in plain loops, straight from their definitions."""

import numpy as np
from scipy.stats import bernoulli, poisson


def hazards(model, theta, j, c):
    """(occasions, cells, detectors), with effort."""
    session, mask = model.survey.sessions[j], model.masks[j]
    distance = np.linalg.norm(mask.xy[:, None] - session.detectors.xy, axis=2)
    values = model.curve_values(theta)[model.curves[j][c, 0, 0, 0, 0][model.grids[j].settings]]
    return np.array(
        [
            model.spec.function.hazard(distance, *own.T) * effort
            for own, effort in zip(values, session.effort.T, strict=True)
        ]
    )


def animals(model, theta, j):
    """(classes, cells) expected."""
    rows, offset = model.density_rows(j)
    density = np.exp(rows @ theta + offset) * np.ones(len(model.masks[j]))
    return np.outer(np.exp(model.log_pmix(theta, j)[0]), density * model.masks[j].cell_area)


def of_class(model, known):
    """The classes of the encounter model that an animal can be in: the nodes of its named one."""
    nodes = model.spec.n_nodes
    return slice(None) if known < 0 else slice(known * nodes, (known + 1) * nodes)


def records(session, i):
    counts, own = np.zeros(session.effort.T.shape, int), session.animal == i
    np.add.at(counts, (session.occasion[own], session.detector[own]), 1)
    return counts


def chance(kind, counts, hazard):
    """Per cell, of one occasion's `counts`."""
    if kind == "count":
        return poisson.pmf(counts, hazard).prod(axis=1)
    if kind == "proximity":
        return bernoulli.pmf(counts, -np.expm1(-hazard)).prod(axis=1)
    total = hazard.sum(axis=1)
    return hazard @ counts / total * -np.expm1(-total) if counts.any() else np.exp(-total)


def resight(model, marks, theta, share):
    """`share` is pID in each session."""
    total = 0.0
    for j, session in enumerate(model.survey.sessions):
        kind, marking, p = session.detectors.kind, marks.is_marking(session), share[j]
        expected, n = animals(model, theta, j), session.n_animals
        h = np.array([hazards(model, theta, j, c) for c in range(len(expected))])
        for i, known in enumerate(model.known_classes(j)):
            counts, history = records(session, i), np.ones_like(expected)
            for c, s in np.ndindex(h.shape[:2]):
                if marking[s]:
                    history[c] *= chance("multi" if marks.in_traps else kind, counts[s], h[c, s])
                elif not marking.any() or counts[:s].any():
                    history[c] *= chance(kind, counts[s], p * h[c, s])
            total += np.log((history * expected)[of_class(model, known)].sum())
        first = h[:, marking] if marking.any() else p * h
        seen, everyone = (expected * -np.expm1(-first.sum(axis=(1, 3)))).sum(), expected.sum()
        if marks.design == "premarked":
            total, marked = total - n * np.log(seen), n / seen
        elif marks.design == "known":
            total += (marks.marked[j] - n) * np.log(1 - seen / everyone) - n * np.log(everyone)
            marked = marks.marked[j] / everyone
        else:
            total, marked = total - seen, 1.0
        for s in np.flatnonzero(~marking):
            if marking.any():
                marked = -np.expm1(-h[:, :s][:, marking[:s]].sum(axis=(1, 3)))
            kinds = (session.unmarked, 1 - marked, 1), (session.unidentified, marked, 1 - p)
            for table, who, part in (each for each in kinds if each[0] is not None):
                each = part * h[:, s] if kind == "count" else -np.expm1(-part * h[:, s])
                mean = np.einsum("cx,cxk->k", who * expected, each)
                if kind == "count":
                    total += poisson.logpmf(table[:, s], mean).sum()
                else:
                    total += bernoulli.logpmf(table[:, s] > 0, -np.expm1(-mean)).sum()
    return total


def telemetry(model, kind, theta):
    """Up to a constant, with a Poisson number detected."""
    total = 0.0
    for j, session in enumerate(model.survey.sessions):
        expected, fixes, xy = animals(model, theta, j), session.fixes, model.masks[j].xy
        pmix = expected.sum(axis=1, keepdims=True) / expected.sum()
        h = np.array([hazards(model, theta, j, c) for c in range(len(expected))])
        seen = (expected * -np.expm1(-h.sum(axis=(1, 3)))).sum()
        sigmas = model.curve_values(theta)[model.curves[j][:, 0, 0, 0, 0, 0], 1]
        total -= seen
        for name in {*session.animals, *fixes.animals}:
            term, known = np.ones_like(expected), -1
            if name in fixes.animals:
                a = fixes.animals.index(name)
                distance = np.linalg.norm(xy[:, None] - fixes.xy[fixes.animal == a], axis=2)
                for c, sigma in enumerate(sigmas):
                    density = model.spec.function.curve(distance, sigma) / (2 * np.pi * sigma**2)
                    term[c] = density.prod(axis=1)
                if model.spec.classes in fixes.covariates:
                    known = model.spec.class_names.index(fixes.covariates[model.spec.classes][a])
            i = session.animals.index(name) if name in session.animals else -1
            if i >= 0 and model.known_classes(j)[i] >= 0:
                known = model.known_classes(j)[i]
            if i >= 0 or kind == "concurrent":
                for c, s in np.ndindex(h.shape[:2]):
                    term[c] *= chance(session.detectors.kind, records(session, i)[s], h[c, s])
            if name not in fixes.animals or kind == "dependent":
                term *= expected
            elif kind == "concurrent":
                term *= pmix * (seen if i >= 0 else 1)
            else:  # a known class says nothing of its share, but the node is still unknown
                term *= pmix / pmix[of_class(model, known)].sum()
            total += np.log(term[of_class(model, known)].sum())
    return total
