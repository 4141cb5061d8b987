"""Every slip of the tests' catalogue, in many sound surveys.

python -m validation.slips [SURVEYS] [NAME...]
"""

import sys
from collections import Counter

from tests.slips.catalogue import SLIPS
from tests.slips.trial import outcome


def main(count="20", *names):
    total = Counter()
    for name in names or SLIPS:
        results = {seed: outcome(name, seed) for seed in range(100, 100 + int(count))}
        tally = Counter(result for result, _ in results.values())
        total += tally
        print(f"{name}: {dict(tally)}", flush=True)
        for seed, said in [(k, said) for k, (r, said) in results.items() if r == "wrong"][:1]:
            print(f"    seed {seed}: {' | '.join(said)[:400]}")
    print(f"{len(names or SLIPS)} slips, {total.total()} trials: {dict(total)}")
    return not total["wrong"]


if __name__ == "__main__":
    sys.exit(0 if main(*sys.argv[1:]) else 1)
