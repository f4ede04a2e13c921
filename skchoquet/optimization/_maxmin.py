"""The optimiser of the worst risk over rival models."""

from dataclasses import replace

import numpy as np
import pandas as pd
from skfolio.prior import BasePrior

from skchoquet.optimization._choquet import ChoquetPortfolio
from skchoquet.optimization._problem import Formulation, MaxminFormulation, Training
from skchoquet.prior import Description, WassersteinBarycenterPrior, centred_on_mu


class MaxminPortfolio(ChoquetPortfolio):
    r"""The portfolio with the lowest risk under the worst of several rival models.

    The models might be a calm period, the year 2008 and a set of views. A barycenter averages them,
    whereas this optimiser judges each portfolio by the model under which it does worst. The weights
    minimise

    .. math:: \max_k \rho_k(w),

    where :math:`\rho_k` is the Choquet risk under model :math:`k`. With a `utility`, they maximise
    the lowest of the models' expected utilities. `max_risk`, `max_value_at_risk` and
    `max_tracking_risk` hold under every model. Return targets, `inertia` and MeanRisk's other caps
    use the merged prior.

    It takes the same parameters as `ChoquetPortfolio`. All but `prior_estimator` are described in
    `help(ChoquetPortfolio)`, or else in `help(skfolio.optimization.MeanRisk)`. It also has the
    other attributes of `ChoquetPortfolio`, such as `limits_`, `horizon_` and `solver_`.

    Parameters
    ----------
    prior_estimator : BasePrior, optional
        The members of a :class:`~skchoquet.WassersteinBarycenterPrior` are the models, whatever
        their weights. The default has one for each of a few consecutive blocks of `X`. Any other
        prior is a single model. A model is its scenarios, centred on its `mu`.

    Attributes
    ----------
    weights_ : ndarray of shape (n_assets,) or (n_points, n_assets)
        The weights.
    risk_ : float
        The largest of `model_risks_`. `scenario_weights_` and `quantiles_` are that model's.
    model_risks_ : Series
        The risk of `weights_` under each model, by name. A frontier has a row for each point.
    gap_ : float
        A proven bound on the distance to the optimum, as in :class:`ChoquetPortfolio`.

    See Also
    --------
    ChoquetPortfolio : Minimises a spectral risk under one model.
    FrechetUtility : Maximises utility with a penalised worst case near several models.
    WassersteinBarycenterPrior : Merges several priors into one.

    References
    ----------
    Gilboa and Schmeidler (1989), "Maxmin expected utility with non-unique prior", *Journal of
    Mathematical Economics*.

    Examples
    --------
    >>> from skfolio.datasets import load_sp500_dataset
    >>> from skfolio.preprocessing import prices_to_returns
    >>> from skchoquet import MaxminPortfolio, WassersteinBarycenterPrior
    >>> from skchoquet.distortions import CVaR
    >>> from skchoquet.prior import WindowPrior
    >>> X = prices_to_returns(load_sp500_dataset())
    >>> years = [(year, WindowPrior(start=year, end=year)) for year in ("2008", "2017", "2020")]
    >>> model = MaxminPortfolio(CVaR(0.05), prior_estimator=WassersteinBarycenterPrior(years))
    >>> model.fit(X).model_risks_.round(3).to_dict()
    {'2008': 0.04, '2017': 0.012, '2020': 0.04}
    """

    model_risks_: pd.Series

    def _default_prior(self) -> BasePrior:
        return WassersteinBarycenterPrior(method="auto")

    def _reads_rivals(self) -> bool:
        return True

    def _model_of_risk(self, prior: Description) -> Description:
        if not hasattr(self, "model_risks_"):
            return prior
        worst = prior.rivals.members[int(np.argmax(self.model_risks_))] if prior.rivals else prior
        return replace(prior, law=centred_on_mu(worst.law))

    def _formulate(self, training: Training) -> Formulation:
        return MaxminFormulation(training)
