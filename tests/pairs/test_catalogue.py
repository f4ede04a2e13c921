"""The catalogue has all that is public, its limits bite, and the cases hold every pair."""

import importlib
import pkgutil
import warnings
from dataclasses import replace
from inspect import isclass, signature
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skfolio.optimization import BaseOptimization
from sklearn.base import BaseEstimator

import skchoquet
from tests.pairs import catalogue, readers
from tests.pairs.case import Case
from tests.pairs.design import cover
from tests.pairs.limits import LIMITS_ON_RETURNS, LIMITS_ON_WEIGHTS
from tests.pairs.rules import CASES, DIFFERENCES, PAIRS, REFUSALS, REFUSED, having, is_offered


def public_objects():
    names = [each.name for each in pkgutil.walk_packages(skchoquet.__path__, "skchoquet.")]
    modules = [importlib.import_module(name) for name in names if "._" not in name]
    return {name: getattr(each, name) for each in (skchoquet, *modules) for name in each.__all__}


def is_estimator(name, value):
    is_class = isclass(value) and issubclass(value, BaseEstimator) and hasattr(value, "fit")
    return is_class or name.startswith("make_")


ESTIMATORS = {name: value for name, value in public_objects().items() if is_estimator(name, value)}
OPTIMISERS = [x for x in ESTIMATORS.values() if isclass(x) and issubclass(x, BaseOptimization)]


@pytest.mark.parametrize("name", ESTIMATORS)
def test_each_public_estimator_is_in_the_catalogue(name):
    """Ruff refuses an import that is not used, so to be imported there is to be in an entry."""
    assert name in {*dir(catalogue), *dir(readers)}, f"Add {name} to tests/pairs/catalogue.py."


@pytest.mark.parametrize("optimiser", OPTIMISERS)
def test_each_parameter_is_set_by_some_case_or_is_no_limit(optimiser):
    parts = [part for factor in catalogue.FACTORS.values() for part in factor]
    given = {name for part in parts for name in Case.of(part).parameters}
    given |= {name for wrapper in catalogue.WRAPPERS for name in wrapper.sets}
    unknown = signature(optimiser).parameters.keys() - given - catalogue.NO_LIMITS
    assert not unknown, "Add a limit to tests/pairs/limits.py, and any other to NO_LIMITS."


@pytest.mark.parametrize("limit", [*LIMITS_ON_WEIGHTS, *LIMITS_ON_RETURNS], ids=str)
def test_each_limit_is_broken_by_some_optimiser_that_is_not_told_of_it(limit):
    """Or it could be ignored, and still hold."""
    factor = "on_weights" if limit in LIMITS_ON_WEIGHTS else "on_returns"
    untold = replace(limit, spell=lambda market, level: {})

    def is_broken(optimiser):
        case = replace(Case.of(optimiser), **{factor: untold})
        return np.any(untold.room(case.position_of(case.fit()), case.limits[untold]) < -0.01)

    with warnings.catch_warnings(action="ignore"):
        assert any(is_broken(each) for each in catalogue.OPTIMISERS if is_offered(limit, each))


def test_the_cases_hold_every_pair_that_is_not_refused():
    held = {frozenset(pair) for case in CASES for pair in combinations(case.parts, 2)}
    assert held == set(map(frozenset, PAIRS)) - set(map(frozenset, REFUSED))


def test_each_rule_concerns_some_pair():
    assert all(having(*traits) for traits in (*DIFFERENCES, *REFUSALS))


@settings(max_examples=20)
@given(st.lists(st.integers(1, 5), min_size=2, max_size=5), st.integers(0, 100))
def test_a_design_holds_the_allowed_pairs_of_any_factors(sizes, seed):
    factors = [[(factor, k) for k in range(size)] for factor, size in enumerate(sizes)]
    every = {pair for case in product(*factors) for pair in combinations(case, 2)}
    forbidden = {(a, b) for a, b in every if a[1] and b[1] and (a[1] + b[1] + seed) % 3 == 0}
    slow = {factor[1] for factor in factors if len(factor) > 1}
    dealt = cover(factors, forbidden, slow, seed)
    assert {pair for case in dealt for pair in combinations(case, 2)} == every - forbidden
    assert all(len(slow.intersection(case)) <= 2 for case in dealt)
    assert dealt == cover(factors, forbidden, slow, seed)
