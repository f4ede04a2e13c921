"""A prior for one day's risk, from a few years of daily returns."""

from skchoquet.prior._barycenter import WassersteinBarycenterPrior
from skchoquet.prior._filtered import FilteredPrior


def make_forecast_prior(horizon: int = 1) -> WassersteinBarycenterPrior:
    """The barycenter of a model that follows volatility and one that follows correlation.

    To choose a portfolio, `TailPrior` is better: it remembers old crashes, at any frequency.

    The member "filtered" rescales the returns to the coming volatility. The member "recent" halves
    their probabilities every 126 observations, and supplies the scenarios.

    Both are demeaned, so this prior is for minimising risk and has no view on returns. The
    half-lives suit daily returns. A grid reaches them as `filtered__volatility_half_life` and
    `recent__memory_half_life`.

    Parameters
    ----------
    horizon : int, default=1
        The number of observations for which the portfolio will be held. The scenarios remain
        returns of one observation: for the risk over several, use `RiskForecaster(horizon=...)`.

    Returns
    -------
    WassersteinBarycenterPrior
        An unfitted prior, with the members "filtered" and "recent".

    See Also
    --------
    TailPrior : Rescales the whole history to today's volatilities and correlations.
    FilteredPrior : Filtered historical simulation, with half-lives that you set.

    Examples
    --------
    >>> from skchoquet.prior import make_forecast_prior
    >>> prior = make_forecast_prior(horizon=21).set_params(recent__memory_half_life=63)
    >>> [name for name, _ in prior.estimators]
    ['filtered', 'recent']
    """
    members = [
        ("filtered", FilteredPrior(demean=True, horizon=horizon)),
        ("recent", FilteredPrior(None, 126, demean=True)),
    ]
    return WassersteinBarycenterPrior(members, method="auto", scenario_model="recent")
