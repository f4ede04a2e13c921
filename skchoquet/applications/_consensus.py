"""The model that a group is most likely to accept."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax
from sklearn.exceptions import ConvergenceWarning

from skchoquet._arrays import Array
from skchoquet._inputs import align, row_labels
from skchoquet._warnings import warn
from skchoquet.applications._pricing import law_of_years
from skchoquet.distributions import Law, Models, listed_values
from skchoquet.transport import quantile_barycenter, squared_distances

Acceptance = Callable[[float], float]
_MAX_SWEEPS = 2000
_REFUSAL = 700.0  # −ln φ at which a probability is about to underflow.


@dataclass(frozen=True, eq=False)
class Consensus:
    """What `consensus` returns.

    Attributes
    ----------
    model : Law
        The proposal, which is a barycenter of the agents' models.
    weights : ndarray
        Each agent's weight in it, in the order of `models`. The more rigid an agent, the larger.
    acceptance : ndarray
        Each agent's probability of accepting it.
    probability : float
        The probability that all accept, if they decide independently.
    """

    model: Law
    weights: Array
    acceptance: Array
    probability: float


def consensus(
    models: Models, acceptance: Acceptance | Sequence[Acceptance] | Mapping[Any, Acceptance]
) -> Consensus:
    """The distribution that several agents are most likely to accept unanimously.

    It is the Q that maximises Π φ_i(W₂²(Q, P_i)) (Yannacopoulos, 2021). With Φ_i = −ln φ_i, that is
    the barycenter whose weights solve w_i ∝ Φ_i′(W₂²(Q, P_i)).

    Parameters
    ----------
    models : list or dict of samples, weighted samples or scipy.stats distributions
        Each agent's own model P_i.
    acceptance : function, or list or dict of functions
        φ_i, for all agents or for each: the probability of accepting a proposal, given its
        *squared* distance from the agent's model. It is decreasing and log-concave.

    Returns
    -------
    Consensus
        The proposed distribution, each agent's weight in it, and the probabilities of acceptance.

    See Also
    --------
    skchoquet.transport.quantile_barycenter : The barycenter of one-dimensional distributions.
    """
    laws = [law_of_years(model) for model in listed_values(models)]
    if callable(acceptance):
        functions = [acceptance] * len(laws)
    else:
        functions = list(align(acceptance, row_labels(models), "acceptance"))
    if len(functions) != len(laws):
        raise ValueError(f"`acceptance` has {len(functions)} functions, for {len(laws)} models.")
    group = _Group(laws, functions)
    weights = group.agree()
    chances = np.array([phi(z) for phi, z in zip(functions, group.distances(weights), strict=True)])
    return Consensus(quantile_barycenter(laws, weights), weights, chances, float(chances.prod()))


class _Group:
    """Each agent pulls the proposal with a force λ_i = Φ_i′, and the weights are λ/Σλ.

    Solving for one force at a time is coordinate ascent on the dual problem. It converges even
    where an acceptance function has a kink, or falls to 0.
    """

    def __init__(self, laws: list[Law], functions: list[Acceptance]) -> None:
        self._functions = functions
        self._between = squared_distances(laws)
        self._span = self._between.max() or 1.0
        self._reach = np.array([self._checked_reach(agent) for agent in range(len(laws))])

    def distances(self, weights: Array) -> Array:
        """W₂²(Q, P_i) = Σ_j w_j W₂²(P_j, P_i) − F(Q), as quantile functions are Euclidean."""
        means = self._between @ weights
        return np.maximum(means - weights @ means / 2, 0)

    def agree(self) -> Array:
        """The weights at which the forces balance."""
        agents = range(len(self._functions))
        log_forces = np.full(len(agents), -np.log(self._span))
        for _ in range(_MAX_SWEEPS):
            before = log_forces.copy()
            for agent in agents:
                log_forces[agent] = self._response(agent, log_forces)
            weights = softmax(log_forces)
            distances = self.distances(weights)
            # No proposal has a smaller weighted distance than the barycenter.
            if weights @ distances > weights @ self._reach:
                raise ValueError(
                    "Some agent refuses every proposal: `acceptance` is 0 wherever the others "
                    f"accept. It is given squared distances, which here reach {self._span:.4g}."
                )
            change = np.maximum(weights, softmax(before)) @ np.abs(log_forces - before)
            if change <= 1e-8 or not any(map(self._slope, agents, distances)):
                return weights
        warn(
            f"The consensus weights still moved by {change:.1e} after {_MAX_SWEEPS} sweeps.",
            ConvergenceWarning,
        )
        return weights

    def _response(self, agent: int, log_forces: Array) -> float:
        """Solve ln λ = ln Φ′ for one agent. The harder it pulls, the less it needs to."""

        def excess(log_force: float) -> float:
            trial = log_forces.copy()
            trial[agent] = log_force
            slope = self._slope(agent, self.distances(softmax(trial))[agent])
            return float(np.log(np.clip(slope, 1e-300, 1e300))) - log_force

        low, high = log_forces.max() - 40, log_forces.max() + 40
        if excess(low) <= 0 or excess(high) >= 0:
            return low if excess(low) <= 0 else high
        return brentq(excess, low, high, xtol=1e-11)

    def _cost(self, agent: int, distance: float) -> float:
        with np.errstate(all="ignore"):
            cost = -np.log(float(self._functions[agent](distance)))
        return np.inf if cost > _REFUSAL else float(cost)

    def _slope(self, agent: int, distance: float) -> float:
        """Φ′, by a difference. It is infinite where the agent refuses for certain."""
        step = 1e-6 * (distance + 0.01 * min(self._span, self._reach[agent]))
        left, right = max(distance - step, 0), distance + step
        if (above := self._cost(agent, right)) == np.inf:
            return np.inf
        return max(above - self._cost(agent, left), 0) / (right - left)

    def _checked_reach(self, agent: int) -> float:
        """Check an agent's function, and find how far away it may still accept a proposal."""
        low, high = 0.0, 4 * self._span
        for _ in range(80):
            middle = (low + high) / 2
            low, high = (middle, high) if self._cost(agent, middle) < np.inf else (low, middle)
        costs = np.array([self._cost(agent, z) for z in np.linspace(0, min(low, self._span), 65)])
        with np.errstate(invalid="ignore"):
            rounding, steps = 1e-12 * (1 + np.abs(costs[1:])), np.diff(costs)
            is_sound = (steps >= -rounding).all() and (np.diff(steps) >= -rounding[1:]).all()
        if not (is_sound and costs[0] >= -1e-12 and not np.isnan(self._cost(agent, self._span))):
            raise ValueError(
                f"`acceptance` must be a decreasing, log-concave probability, but that of agent "
                f"{agent} is not, on squared distances up to {self._span:.4g}."
            )
        return low
