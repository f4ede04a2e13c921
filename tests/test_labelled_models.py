"""Whatever has labels is matched by them, in the functions that value and compare models."""

from collections import namedtuple

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skchoquet import applications as app
from skchoquet import measures, transport
from skchoquet.distortions import CVaRMixture, PiecewiseLinear, Wang
from skchoquet.distributions import Sample, as_law
from skchoquet.utility_functions import CARA, CRRA

RNG, NU = np.random.default_rng(0), Wang(0.5)
LABELS = {
    "text": list("cadb"),
    "integers": [30, 1, 2, 0],
    "dates": list(pd.date_range("2020-01-01", periods=4)),
    "tuples": [("a", 2), ("a", 1), ("b", 1), ("b", 2)],
}
X, P = np.array([1.0, 1.7, 1.2, 2.5]), np.array([0.1, 0.2, 0.3, 0.4])
SAMPLES = list(RNG.uniform(1, 2, (4, 5)))
TABLES = list(RNG.normal(size=(4, 6, 4)))
MEANS, COVARIANCES = RNG.uniform(1, 2, (4, 4)), [np.cov(table.T) for table in TABLES]
ACCEPTANCE = [lambda z, k=k: np.exp(-k * z) for k in (1, 2, 3, 4)]
GROWTH = [lambda t, x=x: x**t for x in SAMPLES]

# Each way to label four things: a value, a dict's entry, a row, a column, or both of a matrix.
Labeller = namedtuple("Labeller", "series keyed rows columns square")
PLAIN = Labeller(*[lambda values: values] * 5)


def labeller(names, order):
    index = pd.Index([names[i] for i in order], tupleize_cols=False)
    return Labeller(
        lambda values: pd.Series([values[i] for i in order], index),
        lambda values: {names[i]: values[i] for i in order},
        lambda table: pd.DataFrame(table[order], index),
        lambda table: pd.DataFrame(table[:, order], columns=index),
        lambda matrix: pd.DataFrame(matrix[np.ix_(order, order)], index, index).iloc[::-1],
    )


def product(z):
    return z[:, 0] * z[:, 1] + z[:, 2]


def scatter(i, mean=PLAIN.series, covariance=PLAIN.square):
    return transport.LocationScatter(mean(MEANS[i]), covariance(COVARIANCES[i]))


# `a` keeps the order, and `b` permutes it.
CALLS = {
    "sample": lambda a, b: Sample(a.series(X), b.series(P)).mean(),
    "pair": lambda a, b: as_law((a.series(X), b.keyed(P))).mean(),
    "choquet": lambda a, b: measures.choquet_expectation(a.series(X), NU, None, b.series(P)),
    "lorenz": lambda a, b: measures.lorenz_curve(a.series(X), 0.4, b.series(P)),
    "gini": lambda a, b: measures.gini_index(a.series(X), None, b.series(P)),
    "multiplier": lambda a, b: measures.multiplier_utility(
        b.series(X), theta=1, sample_weight=a.series(P)
    ),
    "prospect": lambda a, b: measures.prospect_value(a.series(X), sample_weight=b.series(P)),
    "risk_premium": lambda a, b: CRRA(2).risk_premium(a.series(X), 1, b.series(P)),
    "premium": lambda a, b: app.premium((b.series(X), a.series(P)), NU),
    "allocate": lambda a, b: app.allocate(a.rows(MEANS), NU, sample_weight=b.series(P)),
    "allocate_pair": lambda a, b: app.allocate((b.rows(MEANS), a.series(P)), NU),
    "mixture": lambda a, b: CVaRMixture(a.series(P), b.series(P))(0.25),
    "polyline": lambda a, b: PiecewiseLinear(a.series(P), b.series(2 * P))(0.25),
    "barycenter": lambda a, b: transport.quantile_barycenter(b.keyed(SAMPLES), a.series(P)).values,
    "projection": lambda a, b: transport.barycentric_weights(a.keyed(SAMPLES), X),
    "frechet_function": lambda a, b: transport.frechet_function(X, a.series(SAMPLES), b.keyed(P)),
    "frechet_variance": lambda a, b: transport.frechet_variance(a.keyed(SAMPLES), b.keyed(P)),
    "utility": lambda a, b: measures.frechet_utility(a.keyed(SAMPLES), b.series(P), theta=9).value,
    "penalty": lambda a, b: (
        measures.frechet_utility(a.keyed(SAMPLES), b.keyed(P), CARA(), penalty=np.exp).value
    ),
    "expansion": lambda a, b: (
        measures.frechet_expansion(a.keyed(SAMPLES), b.series(P), theta=9).value
    ),
    "maxmin": lambda a, b: measures.maxmin_utility(b.keyed(SAMPLES)),
    "layer": lambda a, b: app.CatBond(1.5, 1).frechet_expected_loss(a.keyed(SAMPLES), b.keyed(P)),
    "consensus": lambda a, b: app.consensus(a.keyed(SAMPLES), b.keyed(ACCEPTANCE)).weights,
    "consensus_series": lambda a, b: app.consensus(a.series(SAMPLES), b.series(ACCEPTANCE)).weights,
    "discounting": lambda a, b: app.discount_curves(a.keyed(GROWTH), [2], b.series(P)).barycenter,
    "gaussian_models": lambda a, b: (
        transport.gaussian_barycenter(a.rows(MEANS), b.keyed(COVARIANCES), b.series(P)).covariance
    ),
    "gaussian_unnamed_means": lambda a, b: (
        transport.gaussian_barycenter(MEANS, a.keyed(COVARIANCES), b.series(P)).mean
    ),
    "gaussian_factors": lambda a, b: (
        transport.gaussian_barycenter(
            a.columns(MEANS), [b.square(c) for c in COVARIANCES]
        ).covariance
    ),
    "gaussian_vectors": lambda a, b: (
        transport.gaussian_barycenter(
            [a.series(MEANS[0]), b.series(MEANS[1])], COVARIANCES[:2]
        ).mean
    ),
    "frechet_risk": lambda a, b: (
        measures.frechet_risk(
            product, a.columns(MEANS), [b.square(c) for c in COVARIANCES], gamma=0.1
        ).value
    ),
    "frechet_risk_law": lambda a, b: (
        measures.frechet_risk(
            lambda z: np.sin(z[:, 0]),
            a.columns(MEANS),
            COVARIANCES,
            gamma=0,
            law=b.columns(TABLES[0]),
        ).value
    ),
    "poisson": lambda a, b: (
        app.compound_poisson_premium(
            lambda z: z[:, 0],
            lambda z: z[:, 1],
            a.keyed(MEANS),
            b.keyed(COVARIANCES),
            b.keyed(P),
            0.1,
        ).value
    ),
    "distance_moments": lambda a, b: transport.wasserstein_distance(
        scatter(0, a.series), scatter(1, b.series, b.square)
    ),
    "function_moments": lambda a, b: transport.frechet_function(
        scatter(0), [scatter(1, a.series), scatter(2, b.series, b.square)]
    ),
    "distance_columns": lambda a, b: transport.wasserstein_distance(
        a.columns(TABLES[0]), b.columns(TABLES[1])
    ),
    "distance_rows": lambda a, b: transport.wasserstein_distance(
        (a.rows(MEANS), b.series(P)), TABLES[1]
    ),
    "function_columns": lambda a, b: transport.frechet_function(
        TABLES[0], [a.columns(TABLES[1]), b.columns(TABLES[2])]
    ),
    "variance_columns": lambda a, b: transport.frechet_variance(
        [a.columns(TABLES[0]), b.columns(TABLES[1])]
    ),
}


@pytest.mark.parametrize("case", CALLS)
@settings(max_examples=4)
@given(st.sampled_from(list(LABELS)), st.permutations(range(4)).filter(lambda p: p != [0, 1, 2, 3]))
def test_the_order_of_labels_does_not_matter(case, kind, order):
    names = LABELS[kind]
    if [names[i] for i in order] == [0, 1, 2, 3]:  # Those are pandas' default, and no labels.
        return
    found = CALLS[case](labeller(names, [0, 1, 2, 3]), labeller(names, order))
    assert np.asarray(found) == pytest.approx(np.asarray(CALLS[case](PLAIN, PLAIN)), 1e-7)


@pytest.mark.parametrize("case", [name for name in CALLS if name not in ("projection", "maxmin")])
def test_a_misspelt_label_is_named(case):
    with pytest.raises(ValueError, match=r"unknown labels.*typo"):
        CALLS[case](labeller(list("abcd"), [0, 1, 2, 3]), labeller([*"abc", "typo"], [3, 1, 2, 0]))


def test_moments_by_group_and_from_polars():
    table = pd.DataFrame(np.vstack(TABLES), np.repeat(list("wxyz"), 6), list("abcd"))
    groups = table.groupby(level=0)
    right = transport.gaussian_barycenter(groups.mean().to_numpy(), COVARIANCES).covariance
    polars = [pl.DataFrame(c[::-1, ::-1].copy(), list("dcba"), orient="row") for c in COVARIANCES]
    for covariances in (groups.cov().iloc[::-1, ::-1], polars):
        found = transport.gaussian_barycenter(groups.mean(), covariances)
        assert found.covariance == pytest.approx(right)


def hide(values):
    return np.ma.masked_array(values, np.arange(np.size(values)).reshape(np.shape(values)) == 1)


@pytest.mark.parametrize(
    "call",
    [
        lambda: as_law(hide(X)),
        lambda: as_law((X, hide(P))),
        lambda: app.premium(pd.Series([1, None], dtype="Int64"), NU),
        lambda: app.allocate(hide(MEANS), NU),
        lambda: app.discount_curves(GROWTH, hide(X)),
        lambda: transport.quantile_barycenter(SAMPLES, hide(P)),
        lambda: transport.quantile_barycenter(hide(MEANS)),
        lambda: transport.gaussian_barycenter(hide(MEANS), COVARIANCES),
        lambda: transport.gaussian_barycenter(MEANS, [hide(c) for c in COVARIANCES]),
        lambda: transport.wasserstein_distance(hide(MEANS), MEANS),
    ],
)
def test_a_hidden_value_is_refused(call):
    with pytest.raises(ValueError, match="NaN"):
        call()


def test_a_hidden_argument_has_no_value():
    for function in (Sample(X).cdf, CRRA(2), CARA().derivative, app.CatBond(1, 1).layer_loss):
        assert np.isnan(function(hide(X))).tolist() == [False, True, False, False]
