"""After one everyday slip, the answer is the clean one or the slip is named."""

import pytest

from tests.slips.catalogue import SLIPS
from tests.slips.trial import outcome


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("number", "name"), list(enumerate(SLIPS)), ids=list(SLIPS))
def test_a_slip_is_survived_or_named(number, name):
    result, said = outcome(name, seed=number % 4)
    assert result != "wrong", said
