"""Returns for the tests and the benchmark: skfolio's S&P data, or generated."""

from functools import cache

import numpy as np
from skfolio.datasets import load_sp500_dataset
from skfolio.preprocessing import prices_to_returns
from skfolio.prior import LoadingMatrixRegression, TimeSeriesFactorModel
from sklearn.linear_model import LinearRegression

from skchoquet import distortions

CONCAVE_FAMILIES = [
    distortions.CVaR(),
    distortions.CVaRMixture(),
    distortions.PiecewiseLinear([0.02, 0.2, 0.6], [0.2, 0.6, 0.9]),
    distortions.Wang(),
    distortions.ProportionalHazard(),
    distortions.DualPower(),
    distortions.Exponential(),
]


@cache
def _sp500():
    return prices_to_returns(load_sp500_dataset())


def sp500(n_rows=8312, n_assets=20):
    """The last rows of the daily returns that skfolio ships."""
    return _sp500().iloc[-n_rows:, :n_assets].copy()


def factor_returns(n_rows, n_assets, seed=0):
    """Daily-sized returns from five Student-t factors and Student-t noise."""
    rng = np.random.default_rng(seed)
    loadings = rng.normal(0, 0.4, (5, n_assets))
    loadings[0] += 1
    returns = rng.standard_t(5, (n_rows, n_assets))
    returns *= rng.uniform(0.006, 0.016, n_assets)
    returns += rng.standard_t(5, (n_rows, 5)) @ (0.007 * loadings)
    returns += rng.uniform(1e-4, 8e-4, n_assets)
    return returns


def random_covariance(rng, size):
    factor = rng.normal(size=(size, 2 * size))
    return factor @ factor.T / (2 * size)


# skfolio's default regression is a cross-validated lasso, which takes seconds.
FACTOR_MODEL = TimeSeriesFactorModel(LoadingMatrixRegression(LinearRegression()))


def loss_table(n_rows, n_lines, rng):
    """Simulated years: mostly no loss, heavy tails, and a shock that three lines share."""
    shape = n_rows, n_lines
    losses = (rng.random(shape) < np.linspace(0.05, 0.6, n_lines)) * rng.pareto(2.5, shape)
    losses *= np.linspace(8, 1, n_lines)
    losses[:, :3] += (rng.random((n_rows, 1)) < 0.02) * rng.pareto(2, (n_rows, 1)) * 10
    return losses
