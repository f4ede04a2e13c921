"""The portfolios among which a plan chooses, unless the user gives them."""

import numpy as np

from skchoquet._arrays import Array
from skchoquet._quiet import quiet
from skchoquet.distortions import CVaR
from skchoquet.optimization import ChoquetPortfolio
from skchoquet.planning._fund import Accounts
from skchoquet.planning._paths import Paths

FRONTIER_SIZE = 9
_TAIL = 0.1
_MOST_SCENARIOS = 10_000


def frontier(market: Paths, accounts: Accounts) -> Array:
    """Long-only portfolios of least expected shortfall in a year, at evenly spaced real means.

    They run from the one whose tail lies least below its mean to the asset of highest mean. Risk is
    measured against the liability's growth, so the safe end hedges one that differs by path.
    """
    assets = np.eye(len(market.assets))[market.is_investable]
    every = -(-market.n_years * accounts.n_paths // _MOST_SCENARIOS)
    means, samples = np.zeros(len(assets)), []
    for year in range(market.n_years):
        returns = market.real(year, assets)
        means += returns.mean(axis=1) / market.n_years
        returns -= _liability_surprise(accounts, year)
        samples.append(returns[:, year % every :: every].T.copy())
    if len(assets) <= 2:  # Their mixes are all the portfolios that there are.
        return assets[np.argsort(means, kind="stable")]
    deviations = np.vstack(samples)
    deviations -= deviations.mean(axis=0)
    boldest = np.eye(len(means))[means.argmax()]
    if not np.abs(deviations).max() > 1e-12:
        return boldest[None] @ assets
    with quiet():  # The user never sees these fits.
        safest = ChoquetPortfolio(CVaR(_TAIL)).fit(deviations).weights_
        targets = np.linspace(safest @ means, means.max(), FRONTIER_SIZE)[1:-1]
        if np.ptp(targets) <= 1e-6 * deviations.std():
            return np.vstack([safest, boldest]) @ assets
        between = ChoquetPortfolio(CVaR(_TAIL), target_return=targets).fit(deviations + means)
    weights = np.maximum(np.vstack([safest, between.weights_, boldest]), 0)
    return weights / weights.sum(axis=1, keepdims=True) @ assets


def _liability_surprise(accounts: Accounts, year: int) -> Array | float:
    """The liability's growth in a year on each path, less its mean."""
    if accounts.liability is None:
        return 0.0
    before, after = accounts.liability[year : year + 2]
    if np.isnan(before).any():
        before = np.full_like(after, after.mean())
    if not (before > 0).all():
        return 0.0
    return after / before - np.mean(after / before)
