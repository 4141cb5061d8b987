"""The open likelihood straight from its definition: every entry, every death, cell by cell."""

import math

import numpy as np

from tests.spatial.twin import Twin


class OpenTwin:
    """`detect(case)` is as for `Twin`, with `case.name`. `rates(j, c, name)` gives phi, the
    recruitment and move for interval j, in class c, of an animal like the one named."""

    def __init__(self, survey, mask, detection, detect, rates, density, lengths, **options):
        self.survey, self.mask, self.detection, self.detect = survey, mask, detection, detect
        self.rates, self.lengths = rates, lengths
        self.animals = density * np.full(len(mask), mask.cell_area)
        self.recruitment = options.get("recruitment", "f")
        self.movement = options.get("movement", "static")
        self.pmix = options.get("pmix", (1.0,))
        self.can_be = options.get("can_be", lambda name, c: True)
        self.names = list(dict.fromkeys(a for s in survey.sessions for a in s.animals))

    def entry(self, c, name):
        entering, present = [1.0], 1.0
        for j, t in enumerate(self.lengths):
            phi, value, _ = self.rates(j, c, name)
            growth = phi + value if self.recruitment == "f" else value
            entering.append(value if self.recruitment == "pent" else present * (growth**t - phi**t))
            present = present * phi**t + entering[-1]
        return np.array(entering) / sum(entering)

    def transition(self, j, c, name):
        if self.movement == "static":
            return np.eye(len(self.mask))
        weights = np.tile(self.animals, (len(self.mask), 1))
        if self.movement != "independent":
            r = np.linalg.norm(self.mask.xy[:, None] - self.mask.xy, axis=2)
            r /= self.rates(j, c, name)[2] * math.sqrt(self.lengths[j])
            weights = np.exp(-(r**2) / 2 if self.movement == "normal" else -r)
        return weights / weights.sum(axis=1, keepdims=True)

    def expected(self, name, c, detected=True):
        """Animals of class c with this one's history; or like it, but never detected."""

        def detect(case):
            case.name = name
            return self.detect(case)

        closed, sessions = Twin(self.survey, self.mask, self.detection, detect, None), []
        seen, lost = [], False
        for j, session in enumerate(self.survey.sessions):
            i = session.animals.index(name) if detected and name in session.animals else None
            sessions.append(closed.history(j, i or 0, c, detected=i is not None))
            if i is not None:
                seen.append(j)
                lost = session.removed[i]
        count, total = len(sessions), 0.0
        steps = [self.transition(j, c, name) for j in range(count - 1)]
        survival = [self.rates(j, c, name)[0] ** t for j, t in enumerate(self.lengths)] + [0.0]
        for first, share in enumerate(self.entry(c, name)):
            for last in range(first, count):
                if seen and (first > seen[0] or last < seen[-1] or (lost and last > seen[-1])):
                    continue
                there = share * self.animals * sessions[first]
                for j in range(first, last):
                    there = survival[j] * (there @ steps[j]) * sessions[j + 1]
                total += there.sum() * (1 if lost else 1 - survival[last])
        return total

    def seen(self, name):
        missed = sum(p * self.expected(name, c, False) for c, p in enumerate(self.pmix))
        return self.animals.sum() - missed

    def loglik(self, conditional=False):
        value = 0.0
        for name in self.names:
            classes = [c for c in range(len(self.pmix)) if self.can_be(name, c)]
            value += math.log(sum(self.pmix[c] * self.expected(name, c) for c in classes))
            value -= math.log(self.seen(name)) if conditional else 0.0
        if conditional:
            return value
        return value - self.seen(self.names[0]) - math.lgamma(len(self.names) + 1)
