"""Whether a distribution's means were removed."""

import numpy as np
import pytest

from skchoquet.prior._law import ScenarioLaw, is_demeaned


@pytest.mark.parametrize("row", [0, 1, 517])
@pytest.mark.parametrize("sign", [-1, 1])
def test_dust_is_judged_by_the_largest_outcome_wherever_it_lies(row, sign):
    """Most rows of a loss table say nothing of its scale."""
    returns = np.zeros((1000, 2))
    returns[row] = sign
    returns -= returns.mean(axis=0)
    assert is_demeaned(ScenarioLaw.of(returns + 1e-13, None))
    assert not is_demeaned(ScenarioLaw.of(returns + 1e-11, None))
