"""The plan found on a shortlist of pairs, against the plan found on all of them."""

import numpy as np
import ot
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from skchoquet.transport import _plan, free_support_barycenter, wasserstein_distance
from tests.data import sp500

pytestmark = pytest.mark.skipif(
    not _plan._pot_takes_sparse_costs(), reason="This POT solves every plan on all pairs."
)

SHAPES = {
    "normal": lambda z: z,
    "heavy": lambda z: z**3,
    "tied": np.round,
    "constant": np.zeros_like,
    "clustered": lambda z: z + 50 * (z[:, :1] > 0.5),
}


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 1000),
    sizes=st.tuples(st.integers(20, 150), st.integers(20, 150)),
    width=st.sampled_from([1, 2, 10]),
    shapes=st.tuples(*[st.sampled_from(list(SHAPES))] * 2),
    unit=st.sampled_from([1e-8, 1, 1e6]),
    unevenness=st.sampled_from([0, 1, 8]),
)
def test_the_shortlist_loses_nothing(seed, sizes, width, shapes, unit, unevenness):
    rng = np.random.default_rng(seed)
    x, y = (SHAPES[s](rng.normal(size=(n, width))) for s, n in zip(shapes, sizes, strict=True))
    p, q = (w / w.sum() for w in (rng.random(n) ** unevenness for n in sizes))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_plan, "_FEWEST_POINTS_TO_SHORTLIST", 20)
        patch.setattr(_plan, "_PARTNERS_A_POINT", 5)
        patch.setattr(_plan, "_GROUP", 4)
        plan = _plan.optimal_plan(unit * x, p, unit * (3 * y + 5), q).toarray()
    costs = cdist(x, 3 * y + 5, "sqeuclidean")
    assert plan.sum(axis=1) == pytest.approx(p, abs=1e-13)
    assert plan.sum(axis=0) == pytest.approx(q, abs=1e-13)
    assert np.sum(plan * costs) == pytest.approx(ot.emd2(p, q, costs), rel=1e-10)


@pytest.mark.parametrize("max_rounds", [1, _plan._MAX_ROUNDS])
def test_two_markets_meet_along_their_best_matching(monkeypatch, max_rounds):
    monkeypatch.setattr(_plan, "_MAX_ROUNDS", max_rounds)
    a, b = np.split(sp500(1400, 20).to_numpy(), 2)
    costs = cdist(a, b, "sqeuclidean")
    rows, matches = linear_sum_assignment(costs)
    assert wasserstein_distance(a, b) ** 2 == pytest.approx(costs[rows, matches].mean(), rel=1e-11)
    raw = free_support_barycenter([a, b], [0.3, 0.7], keep_variance=False)
    assert raw.points == pytest.approx(0.3 * a + 0.7 * b[matches])


def test_a_large_plan_never_holds_the_cost_of_every_pair(monkeypatch):
    monkeypatch.delattr(_plan, "cdist")
    a, b = np.split(sp500(1401, 20).to_numpy(), [700])
    assert wasserstein_distance(a, b) > 0
