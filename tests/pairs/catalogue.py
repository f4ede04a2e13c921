"""The parts to cross. The first of each factor is its plainest, and goes with any other part."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass, field
from inspect import signature

import polars as pl
from skfolio import PerfMeasure
from skfolio.distribution import Gaussian as GaussianMarginal
from skfolio.distribution import GaussianCopula, VineCopula
from skfolio.moments import EmpiricalMu, LedoitWolf, ShrunkMu
from skfolio.optimization import MeanRisk, ObjectiveFunction
from skfolio.pre_selection import SelectKExtremes
from skfolio.prior import BlackLitterman, EmpiricalPrior, EntropyPooling, SyntheticData
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from skchoquet import (
    CalibratedPortfolio,
    ChoquetPortfolio,
    ChoquetRiskBudgeting,
    FrechetUtility,
    MaxminPortfolio,
    PessimisticRisk,
    RiskForecaster,
    make_recommended_portfolio,
)
from skchoquet.distortions import CVaR, CVaRMixture, Wang
from skchoquet.prior import (
    AssumptionsPrior,
    FilteredPrior,
    PathPrior,
    ScenarioPrior,
    TailPrior,
    WassersteinBarycenterPrior,
    WindowPrior,
    make_forecast_prior,
)
from tests.data import FACTOR_MODEL
from tests.pairs.limits import LIMITS_ON_RETURNS, LIMITS_ON_WEIGHTS, MAX_RISK, Limit
from tests.pairs.market import N_ROWS, SHARPE_RATIOS, VOLATILITIES, Calendar
from tests.pairs.parts import Part
from tests.pairs.readers import READERS

entry = dataclass(frozen=True, eq=False, repr=False)


@entry
class Prior(Part):
    """`make(market)` gives the estimator, whose scenarios `span` so many rows.

    `earlier` has other settings of it, for a user to change with `set_params`.
    """

    make: Callable
    span: int = 1
    earlier: dict = field(default_factory=dict)


def _means(market):
    """The yearly means of the market's own rows."""
    return {k: SHARPE_RATIOS[k] * x * market.rows_a_year**0.5 for k, x in VOLATILITIES.items()}


def _assumptions(market, prior=None):
    means = market.alike(_means(market), rest=0.01)
    return AssumptionsPrior(prior, means=market.by_asset(means))


def _views(market):
    """A view a little above C's mean, and the names that it needs."""
    view = f"C == {1.1 * _means(market)['C'] / market.rows_a_year:.6f}"
    return [view], None if market.has_names else market.groups


def _black_litterman(market):
    views, groups = _views(market)
    return BlackLitterman(views, groups, prior_estimator=EmpiricalPrior())


def _entropy_pooling(market, prior=None):
    views, groups = _views(market)
    # Its default solver now and then stalls at the optimum, and reports a failure.
    return EntropyPooling(prior, mean_views=views, groups=groups, solver="CLARABEL")


def _rivals(market):
    models = [("all", WindowPrior()), ("recent", WindowPrior(window_size=N_ROWS // 2))]
    return WassersteinBarycenterPrior(models, method="auto")


def _own_table(market):
    """Rows that the fit does not see, in reverse."""
    rows = market.returns[:19:-1]
    return ScenarioPrior(rows if market.has_names else rows[market.assets].to_numpy())


def _paths(horizon):
    return PathPrior(horizon=horizon, n_paths=200, mu_estimator=EmpiricalMu())


def _vine(market):
    vine = VineCopula(
        marginal_candidates=[GaussianMarginal()],
        copula_candidates=[GaussianCopula()],
        max_depth=2,
        random_state=0,
    )
    return SyntheticData(vine, n_samples=200)


PRIORS = [
    Prior("the default prior", lambda market: None),
    Prior("WindowPrior", lambda market: WindowPrior(window_size=100), earlier={"window_size": 40}),
    Prior(
        "TailPrior",
        lambda market: TailPrior(mu_estimator=EmpiricalMu()),
        earlier={"mu_estimator": ShrunkMu()},
        traits=("joint", "finds halts"),
    ),
    Prior(
        "FilteredPrior",
        lambda market: FilteredPrior(),
        earlier={"volatility_half_life": 10},
        traits=("finds halts",),
    ),
    Prior(
        "PathPrior",
        lambda market: _paths(3),
        span=3,
        earlier={"horizon": 2},
        traits=("joint", "simulated", "finds halts", "several rows", "keeps its parameters"),
    ),
    Prior(
        "AssumptionsPrior",
        _assumptions,
        earlier={"prior_estimator": WindowPrior()},
        traits=("joint", "finds halts"),
    ),
    Prior(
        "WassersteinBarycenterPrior",
        _rivals,
        earlier={"recent__window_size": 40},
        traits=("joint",),
    ),
    Prior(
        "make_forecast_prior",
        lambda market: make_forecast_prior(),
        traits=("joint", "finds halts", "no means"),
    ),
    Prior(
        "ScenarioPrior",
        lambda market: _own_table(market),
        traits=("given",),
    ),
    Prior(
        "EmpiricalPrior", lambda market: EmpiricalPrior(), traits=("needs a variance", "offline")
    ),
    Prior(
        "LedoitWolf",
        lambda market: EmpiricalPrior(ShrunkMu(), LedoitWolf()),
        traits=("needs a variance", "offline", "reads every column"),
    ),
    Prior("BlackLitterman", _black_litterman, traits=("needs a variance", "offline")),
    Prior("EntropyPooling", _entropy_pooling, traits=("needs a variance", "offline")),
    Prior(
        "TimeSeriesFactorModel",
        lambda market: clone(FACTOR_MODEL),
        traits=("needs a variance", "offline", "reads factors", "residuals apart"),
    ),
    Prior(
        "SyntheticData",
        _vine,
        traits=("needs a variance", "offline", "reads every column", "simulated"),
    ),
    Prior(
        "TailPrior in EntropyPooling",
        lambda market: _entropy_pooling(market, TailPrior(mu_estimator=EmpiricalMu())),
        traits=("offline", "joint", "finds halts"),
    ),
    Prior(
        "TimeSeriesFactorModel in AssumptionsPrior",
        lambda market: _assumptions(market, clone(FACTOR_MODEL)),
        traits=("joint", "reads factors", "needs a variance"),
    ),
]


@entry
class Optimiser(Part):
    """`make(**parameters)` gives the estimator. It `takes` these, and always has these `limits`."""

    make: Callable
    takes: frozenset
    limits: tuple[Limit, ...] = ()
    lacks: tuple[str, ...] = ()
    settings: Callable = lambda market: {}
    default_prior: object = None  # If that is not the rows themselves.

    def offers(self, part):
        """Whether it has the part's parameters, and the part has no trait that it `lacks`."""
        own = [part.parameter] if isinstance(part, Limit) else []
        return self.takes >= {*own, *part.needs} and not any(x in part for x in self.lacks)


def _parameters(estimator):
    return frozenset(signature(estimator).parameters)


def _ours(name, estimator, **options):
    return Optimiser(name, estimator, _parameters(estimator), **options)


def _seeking(goal):
    return lambda market: {"objective_function": ObjectiveFunction[goal]}


def _risk_budgets(market):
    """The halves of D share its budget, and an idle column has none."""
    budgets = {"split": {"D": 0.5, "X": 0.5}, "halted": {}}.get(market.extra, {"X": 0.0})
    return {"risk_budget": market.by_asset(budgets, rest=1.0)}


def _mean_risk(distortion, max_risk, prior_estimator, **parameters):
    """Its default prior is ours, since skfolio's own has its place among the priors."""
    hook, prior = PessimisticRisk(distortion).constraint(max_risk), prior_estimator or WindowPrior()
    return MeanRisk(prior_estimator=prior, add_constraints=hook, **parameters)


_MOST_RETURN, _BEST_RATIO = _seeking("MAXIMIZE_RETURN"), _seeking("MAXIMIZE_RATIO")
_BLOCKS = WassersteinBarycenterPrior(method="auto")

OPTIMISERS = [
    _ours(
        "most return",
        ChoquetPortfolio,
        settings=_MOST_RETURN,
        traits=("reads means", "seeks return"),
    ),
    _ours("least risk", ChoquetPortfolio),
    _ours("best ratio", ChoquetPortfolio, settings=_BEST_RATIO, traits=("reads means",)),
    _ours("MaxminPortfolio", MaxminPortfolio, default_prior=_BLOCKS, traits=("worst model",)),
    _ours(
        "MaxminPortfolio for most return",
        MaxminPortfolio,
        settings=_MOST_RETURN,
        default_prior=_BLOCKS,
        traits=("worst model", "reads means", "seeks return"),
    ),
    _ours("FrechetUtility", FrechetUtility, default_prior=_BLOCKS, traits=("no risk_",)),
    _ours("ChoquetRiskBudgeting", ChoquetRiskBudgeting, settings=_risk_budgets),
    Optimiser(
        "make_recommended_portfolio",
        make_recommended_portfolio,
        _parameters(ChoquetPortfolio),
        traits=("blends",),
    ),
    Optimiser(
        "MeanRisk",
        _mean_risk,
        _parameters(MeanRisk) - {"add_constraints"} | {"max_risk"},
        # What skfolio's code alone would have to do, and does not, or only roughly or slowly.
        lacks=(
            *("integer", "uncertainty set", "tracking", "dollars", "no means", "limits_"),
            *("max_variance", "max_semi_variance", "max_evar", "max_edar"),
            "max_gini_mean_difference",
        ),
        limits=(MAX_RISK,),
        traits=("no risk_", "seeks return"),
        settings=_MOST_RETURN,
    ),
]


@entry
class Distortion(Part):
    distortion: Callable


DISTORTIONS = [
    Distortion("CVaR", CVaR(0.1)),
    Distortion("CVaRMixture", CVaRMixture((0.1, 0.3), (0.7, 0.3))),
    Distortion("Wang", Wang(0.9)),
]


@entry
class Wrapper(Part):
    """`around(optimiser, case)` gives the model, and `after(model)` is done to it once fitted."""

    around: Callable = lambda optimiser, case: optimiser
    after: Callable = lambda model: model
    sets: tuple[str, ...] = ()  # The parameters that it tries.


def with_selector(model, market):
    """It drops the asset with the least mean, if there is an extra one."""
    selector = SelectKExtremes(k=len(market.assets), measure=PerfMeasure.MEAN)
    pipeline = Pipeline([("selector", selector), ("model", model)])
    return pipeline.set_output(transform="pandas") if market.has_names else pipeline


def _in_a_window(optimiser, case):
    return optimiser.set_params(prior_estimator=WindowPrior(case.prior_estimator))


def _subclassed(optimiser, case):
    """A subclass of the optimiser, on a subclass of the prior with parameters of its own."""
    parameters, prior = optimiser.get_params(deep=False), optimiser.prior_estimator

    class HouseOptimiser(type(optimiser)):
        pass

    if prior is not None:

        class HousePrior(type(prior)):
            def __init__(self, name="house"):
                super().__init__(**clone(prior).get_params(deep=False))
                self.name = name

        parameters["prior_estimator"] = HousePrior()
    return HouseOptimiser(**parameters)


def _as_a_fallback(optimiser, case):
    """Behind the same optimiser, with too little room for its budget."""
    first = clone(optimiser).set_params(max_weights=0.1 * case.market.size)
    return first.set_params(fallback=optimiser.set_params(previous_weights=None))


def _calibrated(optimiser, case, **options):
    return CalibratedPortfolio(optimiser, case.distortion.distortion, n_folds=2, **options)


def _with_a_forecaster(optimiser, case):
    forecaster = RiskForecaster(horizon=case.prior.span, n_paths=1000)
    return _calibrated(optimiser, case, forecaster=forecaster)


def _with_a_target(optimiser, case):
    return _calibrated(optimiser, case, target_risk=case.target_risk, max_leverage=1.0)


WRAPPERS = [
    Wrapper("no wrapper"),
    Wrapper("Pipeline"),
    Wrapper("whole WindowPrior", _in_a_window),
    Wrapper("subclass", _subclassed),
    Wrapper("fallback", _as_a_fallback, sets=("fallback",)),
    Wrapper("pickle", after=lambda model: pickle.loads(pickle.dumps(model))),
    Wrapper("partial_fit"),
    Wrapper("CalibratedPortfolio", _calibrated, sets=("estimator",), traits=("calibrated",)),
    Wrapper("forecaster", _with_a_forecaster, sets=("forecaster",), traits=("calibrated",)),
    Wrapper(
        "target_risk", _with_a_target, sets=("target_risk", "max_leverage"), traits=("calibrated",)
    ),
]

CALENDARS = [
    Calendar("days", "B"),
    Calendar("weeks", "W-FRI"),
    Calendar("months", "ME"),
    Calendar("zoned", "B", lambda table: table.tz_localize("Asia/Tokyo")),
    Calendar("periods", "ME", lambda table: table.to_period("M")),
    Calendar("array", "B", lambda table: table.to_numpy(), traits=("undated",)),
    Calendar("Polars", "B", lambda table: pl.DataFrame(table.to_dict("list")), traits=("undated",)),
]


@entry
class Costs(Part):
    """Yearly `fees` by asset, and `transaction_costs` on the trades from the policy."""

    fees: dict = field(default_factory=dict)
    transaction_costs: float = 0.0


_FEES = {"A": 0.002, "C": 0.006, "D": 0.008, "E": 0.012}

COSTS = [
    Costs("no costs"),
    Costs("fees", _FEES),
    Costs("transaction_costs", _FEES, 0.02),
]


@entry
class Change(Part):
    """Something that should change no result: an `extra` column, or the `size` of the book."""

    extra: str | None = None
    size: float = 1.0


CHANGES = [
    Change("no change"),
    Change("unheld column", "unheld", traits=("extra column",)),
    Change("cash", "cash", traits=("extra column",), warns="those of cash"),
    Change("split asset", "split", traits=("extra column",), warns="not positive definite"),
    Change("halted asset", "halted", warns="halt|still|prior left out"),
    Change("dropped asset", "dropped", warns=r"'X'"),
    Change("dollars", size=1e6, needs=("budget",)),
    Change("set_params"),
]

FACTORS = {
    "prior": PRIORS,
    "optimiser": OPTIMISERS,
    "distortion": DISTORTIONS,
    "wrapper": WRAPPERS,
    "on_weights": [Part("any weights"), *LIMITS_ON_WEIGHTS],
    "on_returns": [Part("any returns"), *LIMITS_ON_RETURNS],
    "costs": COSTS,
    "calendar": CALENDARS,
    "change": CHANGES,
    "reader": READERS,
}

# The optimisers' other parameters. A new one goes here, unless it limits the portfolio.
NO_LIMITS = {
    *(
        "utility",
        "theta",
        "ambiguity",
        "risk_aversion",
        "efficient_frontier_size",
        "risk_free_rate",
    ),
    *("inertia", "tail_weight", "shrinkage", "shrinkage_target", "ambiguity_radius"),
    *("l1_coef", "l2_coef", "target_weights", "add_objective", "overwrite_expected_return"),
    *("min_acceptable_return", "cvar_beta", "evar_beta", "cdar_beta", "edar_beta"),
    *("solver", "solver_params", "tol", "scale_objective", "scale_constraints", "save_problem"),
    *("n_folds", "n_jobs", "portfolio_params", "raise_on_failure"),
}
