"""The term `hn`: each animal has its own standard normal value, as in `sigma ~ hn`.

The normal is summed over even steps, each a class of the encounter model with a fixed share. Its
ends are cut off on purpose. Density is not identified unless animals that are all but undetectable
are ruled out (Link 2003), and this is where we rule them out.
"""

import numpy as np

TERM = "hn"
_STEPS = np.linspace(-2.4, 2.4, 7)
WEIGHTS = np.exp(-(_STEPS**2) / 2) / np.exp(-(_STEPS**2) / 2).sum()
NODES = _STEPS / np.sqrt(WEIGHTS @ _STEPS**2)
FIRST_SD = 0.3  # an SD of 0 is a stationary point, so the search starts away from it
