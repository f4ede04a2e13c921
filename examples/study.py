"""
The out-of-sample study
=======================

Which strategies win over thirty years, and are the differences more than luck?

This compares them on the 20 surviving stocks that skfolio ships. It takes many minutes, so the
manual does not run it: see :doc:`its results </study>`.
"""

import argparse

import numpy as np
import pandas as pd
from skfolio import RiskMeasure, measures
from skfolio.datasets import load_sp500_dataset
from skfolio.metrics import make_scorer
from skfolio.model_selection import WalkForward
from skfolio.moments import LedoitWolf
from skfolio.optimization import EqualWeighted, MeanRisk
from skfolio.preprocessing import prices_to_returns
from skfolio.prior import EmpiricalPrior
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.utils.parallel import Parallel, delayed
from tqdm import tqdm

from skchoquet import ChoquetPortfolio, FrechetUtility, PessimisticRisk, WassersteinBarycenterPrior
from skchoquet.distortions import CVaR, Wang

TRAIN, TEST, RESAMPLES, REFERENCE = 504, 63, 1000, "Least CVaR"
FORMATS = {"CVaR 5%, a day": ".2%", "Sharpe ratio": ".2f", "Max drawdown": ".0%", "Turnover": ".0%"}


def tuned(model, parameter, values):
    """Choose a parameter by its CVaR on later parts of the training window."""
    scorer = make_scorer(PessimisticRisk(CVaR(0.05)), greater_is_better=False)
    inner = WalkForward(train_size=252, test_size=126)
    return GridSearchCV(model, {parameter: values}, scoring=scorer, cv=inner, error_score="raise")


def add_back_the_mean(w, model):
    """Risk plus mean is the risk of the demeaned returns."""
    return model.prior_estimator_.return_distribution_.mu @ w


def strategies():
    shifts = "distortion__shift", [0.4, 0.75, 1.5]
    barycenter = WassersteinBarycenterPrior(n_blocks=4)
    demeaned = ChoquetPortfolio(Wang(), prior_estimator=barycenter, add_objective=add_back_the_mean)
    return {
        "Equal weights": EqualWeighted(),
        "Least variance": MeanRisk(
            prior_estimator=EmpiricalPrior(covariance_estimator=LedoitWolf())
        ),
        REFERENCE: MeanRisk(risk_measure=RiskMeasure.CVAR),
        "Wang": tuned(ChoquetPortfolio(Wang()), *shifts),
        "Wang, barycenter, demeaned": tuned(demeaned, *shifts),
        "Fréchet, assets": tuned(FrechetUtility(ambiguity="assets"), "theta", [10, 100, 1000]),
    }


def fit_all(window):
    fitted = (clone(model).fit(window) for model in strategies().values())
    return [getattr(model, "best_estimator_", model).weights_ for model in fitted]


def figures(returns, turnover):
    """The figures of FORMATS, from arrays with an axis for quarters and a last for strategies."""
    daily = returns.reshape(-1, returns.shape[-1])
    wealth = np.cumprod(1 + daily, axis=0)
    drawdown = 1 - wealth / np.maximum(np.maximum.accumulate(wealth), 1)
    sharpe = np.sqrt(252) * daily.mean(axis=0) / daily.std(axis=0, ddof=1)
    return np.array([measures.cvar(daily), sharpe, drawdown.max(axis=0), np.nanmean(turnover, 0)])


def show(title, estimates, resampled, sign=""):
    low, high = np.quantile(resampled, [0.025, 0.975], axis=0)
    cells = {
        name: [f"{x:{sign}{f}} ({a:{f}} to {b:{f}})" for x, a, b in zip(*columns, strict=True)]
        for (name, f), *columns in zip(FORMATS.items(), estimates, low, high, strict=True)
    }
    print(f"\n{title}, with 95% intervals\n{pd.DataFrame(cells, list(strategies())).to_string()}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--since", default="1990", help="the first year of data")
    X = prices_to_returns(load_sp500_dataset()).loc[parser.parse_args().since :]
    folds = list(WalkForward(train_size=TRAIN, test_size=TEST).split(X))
    fits = Parallel(-1, return_as="generator")(delayed(fit_all)(X.iloc[rows]) for rows, _ in folds)
    weights = np.array(list(tqdm(fits, total=len(folds), unit="quarter")))
    returns = np.array([X.to_numpy()[rows] for _, rows in folds]) @ weights.mT
    turnover = np.abs(np.diff(weights, axis=0, prepend=np.nan)).sum(axis=2)

    # Draw runs of four quarters, the same for every strategy, so that differences are paired.
    starts = np.random.default_rng(0).integers(len(folds), size=(RESAMPLES, len(folds) // 4 + 1, 1))
    draws = (starts + np.arange(4)).reshape(RESAMPLES, -1)[:, : len(folds)] % len(folds)
    estimates = figures(returns, turnover)
    resampled = np.array([figures(returns[draw], turnover[draw]) for draw in draws])

    first, last = X.index[folds[0][1][0]], X.index[folds[-1][1][-1]]
    show(f"{len(folds)} quarters from {first:%Y-%m} to {last:%Y-%m}", estimates, resampled)
    base = [list(strategies()).index(REFERENCE)]
    show(
        f"Less '{REFERENCE}'", estimates - estimates[:, base], resampled - resampled[..., base], "+"
    )
    print("\nThese stocks were picked in hindsight, as survivors. No costs are charged.")


if __name__ == "__main__":
    main()
