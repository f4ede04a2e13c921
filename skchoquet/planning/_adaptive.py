"""The best rule in the year and the wealth, for a concave distortion.

With ν as a mixture φ of α-risks, E_ν X = max over ξ of Σ φ_k (ξ_k − E(ξ_k − X)₊ / α_k). For given
thresholds ξ that is an expected utility, which dynamic programming maximises. The search is over ξ.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit
from sklearn.exceptions import ConvergenceWarning

from skchoquet._arrays import Array
from skchoquet._warnings import warn
from skchoquet.distortions import Mixture, chord_mixture
from skchoquet.planning._ascent import corrected
from skchoquet.planning._bellman import Bellman
from skchoquet.planning._problem import TIE_BREAK, Problem
from skchoquet.planning._rule import Rule

_LEVELS = 40  # The α-risks that stand for a smooth distortion.
_FEW_LEVELS = 3  # So many thresholds are also moved one by one.
_MOST_ROUNDS = 50


class _Trial(NamedTuple):
    """The best rule for some thresholds, and how it fares on the paths."""

    score: float
    rule: Rule
    thresholds: Array
    quantiles: Array
    is_as_promised: bool  # Whether the paths give the utility that independent years would.


def best_adaptive(problem: Problem, glide: Rule) -> Rule:
    """Start from a glide path's quantiles. The result scores no less than that glide path."""
    # The grid blurs each year a little, so a longer plan cannot use as fine a tolerance.
    unit = problem.spread(glide)
    search = _Search(Bellman.of(problem), _mixture(problem), 2e-5 * min(problem.n_years, 50) * unit)
    best = search.run(search.quantiles(problem.outcomes(glide)), unit / 8)
    grid = search.bellman.grid
    plain = Rule(np.repeat(glide.positions[:, None], len(grid.points), axis=1), grid)
    if problem.accounts.varies_by_path or not best.is_as_promised:
        return max((corrected(problem, rule) for rule in (plain, best.rule)), key=problem.score)
    return plain if problem.score(glide) >= best.score else best.rule


def _mixture(problem: Problem) -> Mixture:
    knots = problem.distortion._knots()
    if knots is None:
        size = problem.accounts.n_paths
        ranks = expit(np.linspace(-1, 1, _LEVELS) * logit(1 - 0.5 / size)) * size
        knots = np.unique(np.r_[0, np.round(ranks), size]) / size
    return chord_mixture(knots, problem.distortion(knots))


@dataclass(frozen=True, eq=False)
class _Search:
    bellman: Bellman
    mixture: Mixture
    tolerance: float

    def run(self, thresholds: Array, step: float) -> _Trial:
        """Move the thresholds to the rule's own quantiles, and then search around them.

        The first alone stalls, since a rule gathers outcomes at the thresholds that it was given.
        """
        best, size = self.attempt(thresholds), len(thresholds)
        moves = [np.ones(size)] if size > _FEW_LEVELS else list(np.eye(size))
        moves += [np.ones(size)] if 1 < size <= _FEW_LEVELS else []
        for _ in range(_MOST_ROUNDS):
            start = best.score
            if size > 1:
                best = max(best, self.attempt(best.quantiles), key=_score)
            for move in moves:
                best = self.along(best, move, step)
            if size <= 1 or best.score - start <= self.tolerance:
                return best
            step /= 2
        warn(
            f"The adaptive plan still gained {best.score - start:.3g} in the last of "
            f"{_MOST_ROUNDS} rounds, so a better one may exist.",
            ConvergenceWarning,
        )
        return best

    def along(self, origin: _Trial, move: Array, step: float) -> _Trial:
        """Bracket the best multiple of a move, and bisect until the bracket's scores agree."""
        trials = {0.0: origin}
        for _ in range(_MOST_ROUNDS):
            tried = sorted(trials)
            top = max(tried, key=lambda x: (trials[x].score, -abs(x)))
            place = tried.index(top)
            if place in (0, len(tried) - 1):
                new = top + (1 if place == len(tried) - 1 else -1) * max(step, abs(top))
            else:
                sides = tried[place - 1], tried[place + 1]
                gaps = [abs(side - top) for side in sides]
                falls = [trials[top].score - trials[side].score for side in sides]
                # A concave score lies below each side's chord, continued past the top.
                room = [falls[1] / gaps[1] * gaps[0], falls[0] / gaps[0] * gaps[1]]
                if max(room) <= self.tolerance or max(gaps) <= self.tolerance:
                    break
                side = int(np.argmax(gaps if min(gaps) < max(gaps) / 3 else room))
                new = (top + sides[side]) / 2
            trials[new] = self.attempt(origin.thresholds + new * move)
        return max(trials.values(), key=_score)

    def attempt(self, thresholds: Array) -> _Trial:
        problem, utility = self.bellman.problem, partial(self.utility, thresholds)
        rule, promised = self.bellman.solve(utility)
        outcomes = problem.outcomes(rule)
        utilities = utility(outcomes)
        is_as_promised = abs(utilities.mean() - promised) <= (
            3 * utilities.std() / np.sqrt(len(outcomes)) + self.tolerance
        )
        score = float(problem.weights @ outcomes)
        return _Trial(score, rule, thresholds, self.quantiles(outcomes), is_as_promised)

    def quantiles(self, outcomes: Array) -> Array:
        """At the levels below 1. The level 1 is the mean, which needs no threshold."""
        levels = self.mixture.alphas[self.mixture.alphas < 1]
        return outcomes[(levels * len(outcomes) * (1 - 1e-12)).astype(int)]

    def utility(self, thresholds: Array, x: Array) -> Array:
        """u(x) = (1 − ε) (φ(1) x − Σ φ_k (ξ_k − x)₊ / α_k) + ε x."""
        slopes = self.mixture.weights / self.mixture.alphas
        value = slopes[len(thresholds) :].sum() * x
        for slope, threshold in zip(slopes, thresholds, strict=False):
            value -= slope * np.maximum(threshold - x, 0)
        return (1 - TIE_BREAK) * value + TIE_BREAK * x


def _score(trial: _Trial) -> float:
    return trial.score
