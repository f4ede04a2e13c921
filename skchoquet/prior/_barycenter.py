"""The prior that merges rival models."""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from skfolio.prior import BasePrior
from sklearn.base import clone
from sklearn.utils import Bunch
from sklearn.utils.metadata_routing import MetadataRequest, MetadataRouter, process_routing
from sklearn.utils.validation import check_is_fitted

from skchoquet._arrays import Array, Mask
from skchoquet._inputs import (
    Dataset,
    Table,
    as_labels,
    check_count,
    check_mixing_weights,
    fill_holes,
    find_universe,
    known_columns,
    read_vector,
)
from skchoquet._parallel import run_all
from skchoquet._skfolio import Composition
from skchoquet.distortions import DistortionLike, distortion_or_default
from skchoquet.measures import choquet_expectation
from skchoquet.prior._adapter import describe, fit_and_describe
from skchoquet.prior._base import WrapperPrior
from skchoquet.prior._description import Description, Means, Rivals
from skchoquet.prior._law import ScenarioLaw, restrict
from skchoquet.prior._merge import Members, above_total_loss, merged_factor_model
from skchoquet.prior._window import WindowPrior
from skchoquet.transport import PointCloud

_METHODS = ("gaussian", "free_support", "quantile", "auto")


class WassersteinBarycenterPrior(WrapperPrior, Composition):
    """The 2-Wasserstein barycenter of several priors, as a prior for any skfolio optimiser.

    Its `mu`, `covariance` and `returns` describe one distribution, so optimisers that read
    scenarios see the same model as those that read moments. A `sample_weight` goes to the models
    that request it, and also becomes the probabilities of the training observations. An asset that
    an `active_mask` leaves inactive on the last date is non-investable.

    Parameters
    ----------
    estimators : list of (str, BasePrior), optional
        The models. Set their parameters as `name__option`. The default is one empirical model
        for each of `n_blocks` consecutive blocks of `X`.
    weights : array-like, dict or Series, optional
        The weight of each model, in order or by name. They sum to 1, and are equal by default.
    method : {"gaussian", "free_support", "quantile", "auto"}, default="gaussian"
        "gaussian" merges means and covariances, and maps the training observations to the result by
        an affine map, which keeps their order and their fat tails. "free_support" merges the
        scenarios as clouds of points. "quantile" averages each asset's quantiles, and takes the
        dependence from the ranks of the training observations. "auto" is "gaussian", or "quantile"
        where the covariances are too singular for that, as with more assets than observations.
    scenario_model : str, optional
        The model whose scenarios and probabilities stand in for the training observations. If the
        models have a horizon of several observations, the default is the one with the largest
        weight.
    n_blocks : int, optional
        The number of default models. It is that of `weights` if given. Otherwise it is 4, or
        fewer where blocks would have fewer than 2.5 observations per asset, since noisy blocks lose
        variance.
    n_support : int, optional
        The number of points for "free_support". The default is the largest model's.
    keep_variance : bool, default=True
        Rescale the "free_support" points to the Gaussian barycenter's moments. Without this they
        understate risk.
    n_jobs : int, optional
        The number of models to fit in parallel.
    random_state : int or RandomState, optional
        If given, "free_support" starts from random scenarios, and models whose own `random_state`
        is None get one.

    Attributes
    ----------
    return_distribution_ : ReturnDistribution
        The barycenter. An asset that any model finds non-investable is NaN in it. If the models
        with factors agree on their names, it has their mean loadings, for `linear_constraints`.
    estimators_, named_estimators_ : list and Bunch of BasePrior
        The fitted models.
    weights_ : ndarray of shape (n_models,)
        The weights used.
    horizon_ : int
        The horizon of a scenario, in observations. It must be the same in all the models.
    excluded_ : dict
        The assets that were left out, each with the reason.
    method_ : str
        The method used.
    distances_ : ndarray of shape (n_models,)
        Each model's distance to the barycenter: between moments, between clouds, or over all
        the assets' marginals, according to `method`.
    frechet_variance_ : float
        The weighted mean of the squared distances: how much the models disagree.

    See Also
    --------
    skchoquet.prior.WindowPrior : Fits a prior on a range of dates.
    skchoquet.prior.ScenarioPrior : Uses your own table of scenarios.
    MaxminPortfolio : Minimises the risk under the worst of several models.
    FrechetUtility : Maximises utility with a penalised worst case near several models.

    References
    ----------
    Agueh and Carlier (2011), "Barycenters in the Wasserstein space", *SIAM Journal on Mathematical
    Analysis*.

    Yannacopoulos (2021), *Decision Theory and Optimal Transport*, slides.

    Examples
    --------
    >>> from skfolio.datasets import load_sp500_dataset
    >>> from skfolio.preprocessing import prices_to_returns
    >>> from skchoquet import ChoquetPortfolio, WassersteinBarycenterPrior
    >>> from skchoquet.prior import WindowPrior
    >>> X = prices_to_returns(load_sp500_dataset()).loc["2007":]
    >>> recent, crisis = WindowPrior(window_size=252), WindowPrior(start="2008", end="2008")
    >>> prior = WassersteinBarycenterPrior([("recent", recent), ("crisis", crisis)], [0.8, 0.2])
    >>> model = ChoquetPortfolio(prior_estimator=prior).fit(X)
    >>> model.prior_estimator_.portfolio_summary(model.weights_)["risk"].idxmax()
    'crisis'
    """

    scenario_model: str | None = None  # For pickles of format 1, which have none.
    _source: int | None = None  # The member whose scenarios were carried, if not the rows.

    def __init__(
        self,
        estimators: list[tuple[str, BasePrior]] | None = None,
        weights: ArrayLike | None = None,
        method: str = "gaussian",
        *,
        scenario_model: str | None = None,
        n_blocks: int | None = None,
        n_support: int | None = None,
        keep_variance: bool = True,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.estimators = estimators
        self.weights = weights
        self.method = method
        self.scenario_model = scenario_model
        self.n_blocks = n_blocks
        self.n_support = n_support
        self.keep_variance = keep_variance
        self.n_jobs = n_jobs
        self.random_state = random_state

    def portfolio_summary(
        self, weights: Any, distortion: DistortionLike | None = None
    ) -> pd.DataFrame:
        """One portfolio's mean and pessimistic risk under each model and under the barycenter.

        Parameters
        ----------
        weights : dict or array-like of shape (n_assets,)
            The portfolio.
        distortion : Distortion or function, optional
            Pass the optimiser's, to match its `risk_`. The default is `CVaRMixture()`.

        Returns
        -------
        DataFrame
            A row for each model and one for the barycenter, with the columns `weight`,
            `distance`, `mean` and `risk`. The risk is that of the scenarios, centred on `mu`, with
            losses positive.
        """
        check_is_fitted(self)
        nu = distortion_or_default(distortion)
        investable = np.isfinite(self.return_distribution_.mu)
        w = read_vector(weights, len(investable), known_columns(self), "weights", fill=0.0)
        if w[~investable].any():
            raise ValueError("`weights` holds an asset that a model finds non-investable.")
        w = w[investable]
        laws = [*self._rivals().laws(investable), restrict(self.return_distribution_, investable)]
        columns = {
            "weight": np.append(self.weights_, np.nan),
            "distance": np.append(self.distances_, 0.0),
            "mean": [law.mu @ w for law in laws],
            "risk": [-choquet_expectation(m.returns @ w, nu, None, m.sample_weight) for m in laws],
        }
        return pd.DataFrame(columns, index=[*self.named_estimators_, "barycenter"])

    def get_metadata_routing(self) -> MetadataRouter:
        own = MetadataRequest(owner=type(self).__name__)
        for method in (own.fit, own.partial_fit):
            method.add_request(param="active_mask", alias=True)
        return super().get_metadata_routing().add_self_request(own)

    def _parts(self) -> dict[str, BasePrior]:
        return {"blocks": WindowPrior()} if self.estimators is None else dict(self._members())

    def _learn(self, data: Dataset) -> None:
        if self.method not in _METHODS:
            raise ValueError(f"`method` must be one of {_METHODS}, got {self.method!r}.")
        members = self._blocks(data) if self.estimators is None else self._members()
        names = [name for name, _ in members]
        weights = check_mixing_weights(self.weights, len(names), "weights", as_labels(names))
        if self.scenario_model is not None and self.scenario_model not in names:
            raise ValueError(
                f"`scenario_model` must be one of {names}, got {self.scenario_model!r}."
            )
        routed = process_routing(self, "fit", **data.metadata)
        jobs = [
            (name, prior, routed[name if self.estimators else "blocks"].fit)
            for name, prior in self._seeded(members)
        ]
        described = run_all(partial(_fit_member, data), jobs, self.n_jobs)
        laws = [member.law for member in described]
        named = dict(zip(names, described, strict=True))
        self.horizon_ = _common_span(named)
        investable, excluded = _investable_under_all(named, data)
        self._exclude(excluded)
        models = Members(names, [restrict(law, investable) for law in laws], weights)
        for name, law in zip(names, models.laws, strict=True):
            table = Table(law.returns, data.table.names[investable])
            table.require_finite(f"The `returns` of the model '{name}'")
        for member in described if self.method != "gaussian" else ():
            member.warn_of_holes(data.table)
        template = self._template(named, weights)
        self.method_, (cloud, distances) = self._merge(models, template, data, investable)
        if self.horizon_ > 1 and all(member.compounded for member in described):
            sources = [law.returns for law in models.laws]
            cloud = above_total_loss(cloud, sources, data.table.names[investable])
        self.estimators_ = [member.prior for member in described]
        self.named_estimators_ = Bunch(**dict(zip(names, self.estimators_, strict=True)))
        self.weights_, self.distances_ = weights, np.array(distances)
        self.frechet_variance_ = float(weights @ self.distances_**2)
        sole = None if self.method_ == "gaussian" else models.sole_member()
        self._source = template if sole is None and self.method_ != "free_support" else sole
        factors = merged_factor_model(laws, weights)
        self.return_distribution_ = ScenarioLaw.of(
            cloud.points, cloud.probabilities, investable, factors
        )

    def _describe(self) -> Description:
        own, rivals = super()._describe(), self._rivals()
        members, rows = rivals.sources, None if self.method == "free_support" else own.rows
        years = (member.rows_a_year for member in members)
        return replace(
            own,
            compounded=all(member.compounded for member in members),
            rows_a_year=next(filter(None, years), None),
            rows=rows if self._source is None else members[self._source].rows,
            is_given=all(member.is_given for member in members),
            is_simulated=any(member.is_simulated for member in members),
            means=min(max(member.means for member in members), Means.ESTIMATED),
            rivals=rivals,
        )

    def _rivals(self) -> Rivals:
        table = self._history.table if hasattr(self, "_history") else None
        members = [describe(prior, table) for prior in self.estimators_]
        return Rivals(list(self.named_estimators_), members, self.weights_)

    def _members(self) -> list[tuple[str, BasePrior]]:
        members = list(self.estimators or [])
        if not members or not all(
            isinstance(member, tuple | list)
            and len(member) == 2
            and isinstance(member[1], BasePrior)
            for member in members
        ):
            raise ValueError(f"`estimators` must be a list of (name, prior), got {members!r}.")
        self._check_member_names([name for name, _ in members])
        return members

    def _blocks(self, data: Dataset) -> list[tuple[str, BasePrior]]:
        (size, n_assets), p = data.table.values.shape, data.probabilities
        starts = np.append(np.arange(size) if p is None else np.flatnonzero(p), size)
        n_rows = len(starts) - 1
        if self.n_blocks is not None:
            count = check_count(self.n_blocks, "n_blocks")
        elif self.weights is not None:
            count = len(self.weights) if isinstance(self.weights, dict) else np.size(self.weights)
        else:
            count = int(np.clip(n_rows // (2.5 * n_assets), 2, 4)) if n_rows // 2 > n_assets else 1
        edges = pairwise(starts[np.linspace(0, n_rows, count + 1).round().astype(int)].tolist())
        return [(f"block_{i}", WindowPrior(start=a, end=b)) for i, (a, b) in enumerate(edges)]

    def _seeded(self, members: list[tuple[str, BasePrior]]) -> list[tuple[str, BasePrior]]:
        clones = [(name, clone(prior)) for name, prior in members]
        if self.random_state is not None:
            generator = np.random.default_rng(self.random_state)
            for _, prior in clones:
                for key, value in prior.get_params().items():
                    if key.endswith("random_state") and value is None:
                        prior.set_params(**{key: int(generator.integers(2**31))})
        return clones

    def _template(self, members: dict[str, Description], weights: Array) -> int | None:
        """The member whose scenarios are carried, or None for the training rows.

        A row has not the shape of a year, nor that of a table which the user gave.
        """
        if self.scenario_model is not None:
            return list(members).index(self.scenario_model)
        tables = {
            k: m.law.returns for k, m in enumerate(members.values()) if m.is_given and weights[k]
        }
        if tables:  # The one in which the most assets vary, and then the longest.
            return max(
                tables, key=lambda k: (np.count_nonzero(np.ptp(tables[k], 0)), len(tables[k]))
            )
        return None if self.horizon_ == 1 else int(np.argmax(weights))

    def _merge(
        self, members: Members, template: int | None, data: Dataset, investable: Mask
    ) -> tuple[str, tuple[PointCloud, list[float]]]:
        """The method used, and its scenarios and distances."""
        if self.method == "free_support":
            options = {"n_support": self.n_support, "random_state": self.random_state}
            return self.method, members.free_support(self.keep_variance, **options)
        if template is not None:
            rows = PointCloud(members.laws[template].returns, members.laws[template].sample_weight)
        elif data.active is None and data.table.is_whole[investable].all():
            rows = PointCloud(data.table.values[:, investable], data.probabilities)
        else:  # The models have accepted these holes, which may lie outside their windows.
            universe = find_universe(data)
            returns = universe.returns[:, investable[universe.investable]]
            rows = PointCloud(fill_holes(returns), data.probabilities)
        is_wide = len(rows.points) <= investable.sum()
        if self.method == "gaussian" or (self.method == "auto" and not is_wide):
            try:
                return "gaussian", members.gaussian(rows)
            except ValueError as error:
                if self.method == "gaussian":
                    error.add_note('method="auto" merges such models by their quantiles.')
                    raise
        return "quantile", members.quantile(rows, template)


def _fit_member(data: Dataset, job: tuple[str, BasePrior, dict[str, Any]]) -> Description:
    name, prior, metadata = job
    try:
        return fit_and_describe(prior, "fit", data, metadata)
    except Exception as error:
        error.add_note(f"While fitting the model '{name}' of the barycenter.")
        raise


def _common_span(models: dict[str, Description]) -> int:
    """Moments that all span one `investment_horizon` may merge: the scenarios are moved to them."""
    stretches = {model.stretch for model in models.values()}
    if len(stretches) == 1 and max(stretches) > 1:
        return round(max(stretches))
    for model in models.values():
        model.require_one_span("the barycenter")
    spans = {name: model.span for name, model in models.items()}
    if len(set(spans.values())) > 1:
        raise ValueError(
            f"The models' scenarios span different numbers of rows, {spans}, and cannot be merged "
            "or compared. Give them all the same `horizon`."
        )
    return max(spans.values())


def _investable_under_all(
    models: dict[str, Description], data: Dataset
) -> tuple[Mask, dict[Any, str]]:
    """The assets that every model can invest in, and the reason for each of the others."""
    investable, excluded = np.ones(data.table.n_columns, dtype=bool), {}
    if data.active is not None or not data.table.is_whole.all():
        universe = find_universe(data)
        investable, excluded = universe.investable, universe.excluded
    for name, model in models.items():
        excluded |= model.left_out(data.table, f"the model '{name}'")
        if (mask := model.law.investable_mask) is not None:
            investable &= mask
    if not investable.any():
        raise ValueError("No asset is investable under all the models.")
    return investable, excluded
