"""The prior that merges rival models."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from skfolio.prior import BasePrior, ReturnDistribution
from skfolio.utils.tools import input_to_array
from sklearn.base import clone
from sklearn.utils import Bunch
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted

from skchoquet._arrays import Array
from skchoquet._inputs import check_count, check_mixing_weights, check_sample_weight
from skchoquet._returns import (
    by_name,
    check_returns,
    column_labels,
    fit_prior,
    forget_fit,
    require_finite,
    warn_if_prices,
)
from skchoquet._skfolio import Composition
from skchoquet.distortions import Distortion
from skchoquet.distortions._piecewise import distortion_or_default
from skchoquet.measures import choquet_expectation
from skchoquet.prior._merge import Members, centred_on_mu
from skchoquet.prior._window import WindowPrior
from skchoquet.transport import PointCloud
from skchoquet.transport._points import moments

_METHODS = ("gaussian", "free_support", "quantile")


class WassersteinBarycenterPrior(BasePrior, Composition):
    """The 2-Wasserstein barycenter of several priors, as a prior for any skfolio optimiser.

    Its `mu`, `covariance` and `returns` describe one law, so optimisers that read scenarios see
    the same model as those that read moments.

    Parameters
    ----------
    estimators : list of (str, BasePrior), optional
        The models. `name__option` reaches their parameters. The default is one empirical model
        for each of `n_blocks` consecutive blocks of `X`.
    weights : array-like, optional
        The trust in each model. They sum to 1, and are equal by default.
    method : {"gaussian", "free_support", "quantile"}, default="gaussian"
        "gaussian" merges means and covariances, and carries the training rows to the result by
        an affine map, which keeps their order and their fat tails. "free_support" merges the
        scenarios as clouds of points. "quantile" averages each asset's quantiles, and takes the
        dependence from the ranks of the training rows.
    n_blocks : int, optional
        The number of default models. It is that of `weights` if given. Otherwise it is 4, or
        fewer where blocks would have under 2.5 rows an asset, since noisy blocks lose variance.
    n_support : int, optional
        The number of points for "free_support". The default is the largest model's.
    keep_variance : bool, default=True
        Carry the "free_support" points to the Gaussian barycenter's moments. Without this they
        understate risk.
    n_jobs : int, optional
        The number of models to fit in parallel.
    random_state : int or RandomState, optional
        If given, "free_support" starts from random scenarios, and models whose own `random_state`
        is None get one.

    Attributes
    ----------
    return_distribution_ : ReturnDistribution
        The barycenter. An asset that any model finds non-investable is NaN in it.
    estimators_, named_estimators_ : list and Bunch of BasePrior
        The fitted models.
    weights_ : ndarray of shape (n_models,)
        The weights used.
    distances_ : ndarray of shape (n_models,)
        Each model's distance to the barycenter: between moments, between clouds, or over all
        the assets' marginals, according to `method`.
    frechet_variance_ : float
        The weighted mean of the squared distances: how much the models disagree.
    """

    return_distribution_: ReturnDistribution

    def __init__(
        self,
        estimators: list[tuple[str, BasePrior]] | None = None,
        weights: ArrayLike | None = None,
        method: str = "gaussian",
        *,
        n_blocks: int | None = None,
        n_support: int | None = None,
        keep_variance: bool = True,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.estimators = estimators
        self.weights = weights
        self.method = method
        self.n_blocks = n_blocks
        self.n_support = n_support
        self.keep_variance = keep_variance
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike | None = None, **fit_params: Any) -> Self:
        """Fit every model on `X` and `y`, with the metadata routed to it, and merge them.

        A `sample_weight` also becomes the probabilities of the training rows.
        """
        forget_fit(self)
        if self.method not in _METHODS:
            raise ValueError(f"`method` must be one of {_METHODS}, got {self.method!r}.")
        table = check_returns(self, X)
        warn_if_prices(table)
        p = check_sample_weight(fit_params.get("sample_weight"), len(table))
        members = (
            self._blocks(len(table), table.shape[1], p)
            if self.estimators is None
            else self._members()
        )
        weights = check_mixing_weights(self.weights, len(members))
        routed = process_routing(self, "fit", **fit_params)
        fitted = Parallel(n_jobs=self.n_jobs)(
            delayed(_fit_member)(
                name, prior, table, y, routed[name if self.estimators else "blocks"]
            )
            for name, prior in self._seeded(members)
        )
        investable = np.ones(table.shape[1], dtype=bool)
        for prior in fitted:
            if (mask := prior.return_distribution_.investable_mask) is not None:
                investable &= mask
        if not investable.any():
            raise ValueError("No asset is investable under all the models.")

        names, labels = [name for name, _ in members], column_labels(table)[investable]
        laws = [_restrict(prior.return_distribution_, investable) for prior in fitted]
        for name, law in zip(names, laws, strict=True):
            require_finite(law.returns, labels, f"The `returns` of the model '{name}'")
        cloud, distances = self._merge(Members(names, laws, weights), table, p, investable)
        self.estimators_ = fitted
        self.named_estimators_ = Bunch(**dict(zip(names, fitted, strict=True)))
        self.weights_, self.distances_ = weights, np.array(distances)
        self.frechet_variance_ = float(weights @ self.distances_**2)
        self.return_distribution_ = _with_all_assets(cloud, investable)
        self._seen = table.copy(), y, bool(fit_params)
        return self

    def partial_fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        """Fit again on all the rows seen so far. It takes no metadata."""
        if not self.__sklearn_is_fitted__():
            return self.fit(X, y)
        old_X, old_y, had_metadata = self._seen
        if had_metadata or (y is None) != (old_y is None):
            raise ValueError("`partial_fit` needs `y` each time or never, and no metadata before.")
        X = _append(old_X, check_returns(self, X, reset=False))
        self.__dict__.update(vars(clone(self).fit(X, None if y is None else _append(old_y, y))))
        return self

    def portfolio_summary(
        self, weights: Any, distortion: Distortion | Callable | None = None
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
            `distance`, `mean` and `risk`. The risk is that of the scenarios, centred on `mu`.
        """
        check_is_fitted(self)
        nu, investable = distortion_or_default(distortion), self._investable()
        assets = getattr(self, "feature_names_in_", None)
        w = input_to_array(by_name(weights), self.n_features_in_, 0, 1, assets, "weights").astype(
            float
        )
        if w[~investable].any():
            raise ValueError("`weights` holds an asset that a model finds non-investable.")
        w = w[investable]
        laws = [*self._member_laws(), _restrict(self.return_distribution_, investable)]
        columns = {
            "weight": np.append(self.weights_, np.nan),
            "distance": np.append(self.distances_, 0.0),
            "mean": [law.mu @ w for law in laws],
            "risk": [-choquet_expectation(m.returns @ w, nu, None, m.sample_weight) for m in laws],
        }
        return pd.DataFrame(columns, index=[*self.named_estimators_, "barycenter"])

    def get_metadata_routing(self) -> MetadataRouter:
        """Route metadata to the models."""
        router = MetadataRouter(owner=type(self).__name__)
        for name, prior in (
            [("blocks", WindowPrior())] if self.estimators is None else self._members()
        ):
            mapping = MethodMapping().add(caller="fit", callee="fit")
            router.add(**{name: prior}, method_mapping=mapping)
        return router

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "return_distribution_")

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

    def _blocks(self, size: int, n_assets: int, p: Array | None) -> list[tuple[str, BasePrior]]:
        starts = np.append(np.arange(size) if p is None else np.flatnonzero(p), size)
        n_rows = len(starts) - 1
        if self.n_blocks is not None:
            count = check_count(self.n_blocks, "n_blocks")
        elif self.weights is not None:
            count = np.size(self.weights)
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

    def _merge(
        self, members: Members, X: Any, p: Array | None, investable: Any
    ) -> tuple[PointCloud, list[float]]:
        if self.method == "free_support":
            return members.free_support(
                self.keep_variance, n_support=self.n_support, random_state=self.random_state
            )
        training = np.asarray(X)[:, investable]
        if np.isnan(training).any():
            # The models accepted these holes. skfolio's priors fill them with zeros too.
            training = np.where(np.isnan(training), 0.0, training)
        require_finite(training, column_labels(X)[investable])
        merge = members.gaussian if self.method == "gaussian" else members.quantile
        return merge(PointCloud(training, p))

    def _investable(self) -> np.ndarray:
        return np.isfinite(self.return_distribution_.mu)

    def _member_laws(self) -> list[ReturnDistribution]:
        laws = (prior.return_distribution_ for prior in self.estimators_)
        return [centred_on_mu(_restrict(law, self._investable())) for law in laws]


def _fit_member(name: str, prior: BasePrior, X: Any, y: Any, routed: Any) -> BasePrior:
    try:
        fit_prior(prior, "fit", X, y, routed)
    except Exception as error:
        error.add_note(f"While fitting the model '{name}' of the barycenter.")
        raise
    return prior


def _append(old: Any, new: Any) -> Any:
    is_pandas = hasattr(old, "iloc") and hasattr(new, "iloc")
    return pd.concat([old, new]) if is_pandas else np.concatenate([old, new])


def _restrict(law: ReturnDistribution, assets: np.ndarray) -> ReturnDistribution:
    covariance = law.covariance[np.ix_(assets, assets)]
    returns = np.asarray(law.returns, dtype=float).compress(assets, axis=1)
    return ReturnDistribution(law.mu[assets], covariance, returns, law.sample_weight)


def _with_all_assets(cloud: PointCloud, investable: np.ndarray) -> ReturnDistribution:
    returns: Array = np.full((len(cloud.points), len(investable)), np.nan)
    returns[:, investable] = cloud.points
    return ReturnDistribution(*moments(returns, cloud.probabilities), returns, cloud.probabilities)
