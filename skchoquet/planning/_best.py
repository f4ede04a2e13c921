"""Choosing a plan, and valuing it on paths that took no part in the choice."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from skchoquet._arrays import Array
from skchoquet._sampling_error import is_tail_thin, risk_error
from skchoquet._warnings import warn
from skchoquet.distortions import (
    Distortion,
    DistortionLike,
    distortion_or_default,
    require_concave,
)
from skchoquet.exceptions import DataWarning
from skchoquet.planning._adaptive import best_adaptive
from skchoquet.planning._ascent import best_fixed, best_glide
from skchoquet.planning._frontier import FRONTIER_SIZE, frontier
from skchoquet.planning._fund import Accounts, Fund
from skchoquet.planning._paths import Paths, read_paths, require_size
from skchoquet.planning._plan import Plan
from skchoquet.planning._problem import Problem, rank_weights
from skchoquet.planning._projection import following
from skchoquet.planning._rule import Rule

KINDS = ("fixed", "glide", "adaptive")


def best_plan(
    paths: Any,
    fund: Fund,
    distortion: DistortionLike | None = None,
    *,
    kind: str = "glide",
    portfolios: Any = None,
    progress: bool = False,
) -> Plan:
    r"""The plan with the best Choquet expectation of the final wealth, less any liability.

    .. math:: \max \int_0^1 F^{-1}_{W_T - L_T}(t) \, d\nu(t)

    Ties are broken toward the higher mean. The plan is a commitment made today: someone who plans
    again in a later year would choose differently. The plan with the best value need not have the
    lowest probability of ruin, so check both.

    Parameters
    ----------
    paths : fitted prior, dict or array-like
        The yearly returns, as in `project`.
    fund : Fund
        The wealth, flows, inflation and liability.
    distortion : Distortion or callable, optional
        The weights of the ranks of the final outcome. The default is `CVaRMixture()`. An adaptive
        plan needs a concave one.
    kind : {"fixed", "glide", "adaptive"}, default="glide"
        One mix for all the years, a mix for each year, or a mix for each year and wealth.
    portfolios : DataFrame or array-like, optional
        Portfolios × assets, from safe to bold. The plan holds one, or a mix of two neighbours. By
        default they are the long-only frontier of a year's real mean and expected shortfall at 90%.
    progress : bool, default=False
        Show a progress bar.

    Returns
    -------
    Plan
        Its weights are chosen on all the paths. Its value and chance of ruin are cross-validated.

    See Also
    --------
    project : Run a fund under a plan.

    Examples
    --------
    >>> import numpy as np
    >>> from skchoquet.distortions import CVaR
    >>> from skchoquet.planning import Fund, best_plan
    >>> paths = np.random.default_rng(0).lognormal([0.05, 0.01], [0.18, 0.06], (4000, 30, 2)) - 1
    >>> plan = best_plan(paths, Fund(wealth=0, cash_flows=2), CVaR(0.1))
    >>> print(plan.weights(0)[0] > 0.8, plan.weights(29)[0] < 0.4)
    True True
    """
    if kind not in KINDS:
        raise ValueError(f"`kind` must be one of {KINDS}, got {kind!r}.")
    nu = distortion_or_default(distortion)
    if kind == "adaptive":
        reason = "Its search rests on a mixture of expected shortfalls. Use `kind='glide'`."
        require_concave(nu, "an adaptive plan", reason)
    market, accounts = read_paths(paths, fund)
    given = None if portfolios is None else market.read_weights(portfolios, "portfolios")
    width = FRONTIER_SIZE if given is None else len(given)
    require_size(accounts.n_paths, market.n_years, width, "portfolios")
    _check_number_of_paths(accounts.n_paths, nu)

    # The user's paths may be in some order, so the halves are dealt at random.
    halves = np.array_split(np.random.default_rng(0).permutation(accounts.n_paths), 2)
    folds = [(market.take(half), accounts.take(half)) for half in map(np.sort, halves)]
    unseen, is_ruined = [], []
    with tqdm(total=3 * (KINDS.index(kind) + 1), disable=not progress, unit="search") as bar:
        for training, (test_market, test_accounts) in zip(folds, folds[::-1], strict=True):
            rule, table = _search(*training, nu, kind, given, bar.update)
            wealth = test_accounts.run(following(rule, table, test_market))
            unseen.append(wealth[-1] - test_accounts.final_liability)
            is_ruined.append(test_accounts.is_ruined(wealth))
        rule, table = _search(market, accounts, nu, kind, given, bar.update)

    outcomes = np.sort(np.concatenate(unseen))
    wealth = accounts.run(following(rule, table, market))
    return Plan(
        kind,
        float(rank_weights(nu, len(outcomes)) @ outcomes),
        risk_error(outcomes, np.full(len(outcomes), 1 / len(outcomes)), nu, n_lags=0),
        float(np.concatenate(is_ruined).mean()),
        pd.DataFrame(table, columns=market.assets),
        rule,
        np.quantile(wealth[:-1], [0.05, 0.5, 0.95], axis=1),
    )


def _search(
    market: Paths,
    accounts: Accounts,
    distortion: Distortion,
    kind: str,
    portfolios: Array | None,
    tick: Callable[[], Any],
) -> tuple[Rule, Array]:
    """The best rule and its portfolios. Each kind of plan starts from the simpler one."""
    if portfolios is None:
        portfolios = frontier(market, accounts)
    returns = np.empty((market.n_years, len(portfolios), accounts.n_paths))
    for year in range(market.n_years):
        returns[year] = market.real(year, portfolios)
    problem = Problem(returns, accounts, distortion)
    rule = best_fixed(problem)
    tick()
    for improve in (best_glide, best_adaptive)[: KINDS.index(kind)]:
        rule = improve(problem, rule)
        tick()
    return rule, portfolios


def _check_number_of_paths(n_paths: int, distortion: Distortion) -> None:
    if n_paths < 2:
        raise ValueError(
            "`paths` has one path. A plan needs some to choose on and others to judge."
        )
    if is_tail_thin(np.full(n_paths, 1 / n_paths), distortion):
        warn(
            f"{distortion!r} rests on very few of the {n_paths:,} paths, so `Plan.value` is "
            "unreliable. If they are a sample, the plan follows their noise too. Use more paths.",
            DataWarning,
        )
