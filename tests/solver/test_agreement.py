"""The fast method, the cvxpy route and a plain full LP, on seeded random problems."""

import numpy as np
import pytest

from skchoquet import ChoquetPortfolio
from skchoquet._solver.risks import _bands
from skchoquet._solver.search import _pivoting
from skchoquet.distortions import (
    CVaR,
    CVaRMixture,
    DualPower,
    Exponential,
    ProportionalHazard,
    Wang,
)
from skchoquet.exceptions import UnboundedProblemError
from tests.data import factor_returns
from tests.oracles import choquet_risk, chords, full_lp


def random_problem(rng, sizes, unequal=True):
    """Returns, probabilities, bounds and a target, each awkward with some probability."""
    T, n = rng.choice(sizes), rng.integers(2, 16)
    X = factor_returns(T, n, rng)
    if rng.random() < 0.25:
        X = X.round(2)
    if rng.random() < 0.2:
        X[: T // 3] = X[-(T // 3) :]
    if rng.random() < 0.25:
        X = np.c_[X, X[:, 0]]
    if rng.random() < 0.15:
        X = np.c_[X, np.full(T, 1e-4)]
    X *= 10.0 ** rng.integers(-4, 5)
    p = np.ones(T)
    if unequal and rng.random() < 0.5:
        p = rng.lognormal(0, rng.choice([0.5, 3]), T)
    if rng.random() < 0.3:
        p[rng.random(T) < 0.3] = 0
        p[:2] = 1
    bounds = [(0, 1), (0, 0.6), (-0.5, 1), (-3, 3), (None, None)][rng.integers(5)]
    target = p @ X.mean(axis=1) / p.sum() if rng.random() < 0.3 else None
    return X, p / p.sum(), bounds, target


def check_against(best, distortion, problem, tolerance):
    X, p, bounds, target = problem
    for solver in ("auto", "CLARABEL"):
        model = ChoquetPortfolio(
            distortion,
            min_weights=bounds[0],
            max_weights=bounds[1],
            target_return=target,
            solver=solver,
        )
        if best is None:
            with pytest.raises(UnboundedProblemError):
                model.fit(X, sample_weight=p)
            continue
        weights = model.fit(X, sample_weight=p).weights_
        assert model.solver_ == solver.replace("auto", "FRISCH_NEWTON")
        assert weights.sum() == pytest.approx(1, abs=1e-9)
        if bounds[0] is not None:
            assert bounds[0] - 1e-9 <= weights.min() <= weights.max() <= bounds[1] + 1e-9

        least, spreads = choquet_risk(X @ best, distortion, p), X[p > 0].std(axis=0)
        scale = max(abs(least), np.median(spreads[spreads > 1e-9 * spreads.max()]))
        if target is not None:
            assert p @ X @ weights == pytest.approx(target, abs=1e-9 * scale)
        risk = choquet_risk(X @ weights, distortion, p)
        assert model.risk_ == pytest.approx(risk, abs=1e-12 * scale)
        assert risk == pytest.approx(least, abs=tolerance * scale)
        assert model.gap_ >= (risk - least) / scale - 1e-11


@pytest.mark.filterwarnings("ignore:`alpha` is the share")
@pytest.mark.parametrize("seed", range(180))
def test_mixtures(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    # The oracle is slow on programs large enough for bands, so half of these get them early.
    if seed % 2:
        monkeypatch.setattr(_bands, "_SMALL_PROGRAM", 0)
    if seed % 3:  # The others go by pivots.
        monkeypatch.setattr(_pivoting, "MAX_UNKNOWNS", 0)
    problem = random_problem(rng, [1500] if seed % 60 == 0 else [5, 12, 50, 50, 150, 300, 300])
    count = rng.integers(1, 5)
    alphas = rng.choice([1e-4, 0.01, 0.05, 0.1, 1 / 3, 0.5, 0.9, 1], count, replace=False)
    weights = rng.dirichlet(np.ones(count))
    distortion = CVaRMixture(alphas, weights) if count > 1 else CVaR(alphas[0])
    check_against(full_lp(problem[0], alphas, weights, *problem[1:]), distortion, problem, 1e-7)


@pytest.mark.parametrize("low", [0, 0.05, -0.1])
@pytest.mark.parametrize("room", [-0.01, 0, 0.01])
def test_an_upper_limit_near_the_one_that_the_budget_implies(low, room):
    X = factor_returns(60, 4) + np.array([0.2, 0, 0, 0])
    high = 1 - 3 * low + room
    weights = ChoquetPortfolio(CVaR(), min_weights=low, max_weights=high).fit(X).weights_
    assert weights[0] == pytest.approx(min(high, 1 - 3 * low), abs=1e-12)
    assert weights == pytest.approx(full_lp(X, [0.05], [1], bounds=(low, high)), abs=1e-6)


def random_smooth(rng):
    return [
        Wang(rng.uniform(0.1, 2)),
        DualPower(rng.uniform(1.2, 10)),
        ProportionalHazard(rng.uniform(0.2, 0.9)),
        Exponential(rng.uniform(1, 30)),
    ][rng.integers(4)]


@pytest.mark.parametrize("seed", range(1000, 1080))
def test_smooth_distortions(seed):
    rng = np.random.default_rng(seed)
    X, p, *rest = problem = random_problem(rng, [5, 12, 30, 60], unequal=False)
    distortion = random_smooth(rng)
    mixture = chords(distortion, np.linspace(0, 1, np.count_nonzero(p) + 1))
    check_against(full_lp(X, *mixture, p, *rest), distortion, problem, 1e-6)


@pytest.mark.parametrize("seed", range(2000, 2040))
def test_smooth_distortions_with_unequal_probabilities(seed):
    """Whole-number weights put every cumulative probability on one grid, so the LP is exact."""
    rng = np.random.default_rng(seed)
    X, _, bounds, _ = random_problem(rng, [6, 20, 40])
    counts = np.append([1, 2], rng.integers(0, 5, len(X) - 2))
    distortion, p = random_smooth(rng), counts / counts.sum()
    mixture = chords(distortion, np.linspace(0, 1, counts.sum() + 1))
    check_against(full_lp(X, *mixture, p, bounds), distortion, (X, p, bounds, None), 1e-6)
