"""An asset that a prior or a selector leaves out has a weight of 0, and lifts no other's limit."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skfolio.utils.equations import equations_to_matrix

from skchoquet import CalibratedPortfolio, ChoquetPortfolio, FrechetUtility
from skchoquet._skfolio import Assets
from skchoquet._skfolio._equations import without_absent_terms
from skchoquet.distortions import CVaR
from skchoquet.exceptions import ParameterWarning
from skchoquet.optimization import ChoquetRiskBudgeting, MaxminPortfolio
from skchoquet.prior import TailPrior
from tests.data import sp500

X = sp500(400)[["AAPL", "JNJ", "KO", "XOM", "JPM"]]
HALTED = X.assign(KO=X["KO"].where(np.arange(400) < 360, 0.0))
SECTORS = {
    "AAPL": ["tech"],
    "JNJ": ["drugs"],
    "KO": ["soft drinks"],
    "XOM": ["oil"],
    "JPM": ["oil"],
}
NAMES = np.array(["BRK-B", "B", "AA+", "AA", "Real Estate", "Real", "3M", "e5"])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "kind", [ChoquetPortfolio, MaxminPortfolio, FrechetUtility, ChoquetRiskBudgeting]
)
@pytest.mark.parametrize(
    ("text", "groups"),
    [
        ("JNJ + KO <= 0.1", None),
        ("0.2 >= 3*KO+JNJ*2", None),
        ("drugs - soft drinks <= 1e-1", SECTORS),
        ("drugs + soft drinks <= 0.1", [[group for (group,) in SECTORS.values()]]),
    ],
)
def test_a_halt_leaves_the_rest_of_a_linear_constraint(kind, text, groups):
    model = kind(prior_estimator=TailPrior(), linear_constraints=[text], groups=groups).fit(HALTED)
    capped = kind(prior_estimator=TailPrior(), linear_constraints=["JNJ <= 0.1"]).fit(HALTED)
    assert model.weights_ == pytest.approx(capped.weights_, abs=1e-4)
    assert model.weights_[1] == pytest.approx(0.1, abs=1e-6)
    assert model.limits_.loc[text, "binds"]


@pytest.mark.parametrize("wrap", [lambda model: model, CalibratedPortfolio])
def test_a_name_that_is_no_column_counts_as_0_and_is_said_once(wrap):
    model = wrap(ChoquetPortfolio(CVaR(0.1), linear_constraints=["JNJ + MSFT <= 0.1"]))
    with pytest.warns(ParameterWarning, match=r"\['MSFT'\] are missing.*count as 0") as said:
        model.fit(X)
    assert len(said) == 1
    assert model.weights_[1] == pytest.approx(0.1)


def test_a_constraint_on_nothing_that_is_present_is_dropped_with_a_warning():
    with pytest.warns(UserWarning, match="MSFT"):
        model = ChoquetPortfolio(linear_constraints=["MSFT >= 0.1"]).fit(X)
    assert model.weights_ == pytest.approx(ChoquetPortfolio().fit(X).weights_)


@pytest.mark.parametrize(("number", "cap"), [("0.1_0", 0.1), ("1E-1", 0.1), ("inf", 1.0)])
def test_a_number_in_any_spelling_is_not_a_missing_name(number, cap):
    model = ChoquetPortfolio(linear_constraints=[f"JNJ <= {number}"]).fit(X)
    right = ChoquetPortfolio(max_weights={"JNJ": cap}).fit(X)
    assert model.weights_ == pytest.approx(right.weights_, abs=1e-6)


@pytest.mark.parametrize("text", ["XOM+MSFT-JNJ>=0", "KO-Bonds + JPM >= 0.4"])
def test_a_hyphen_with_two_readings_is_refused(text):
    with pytest.raises(ValueError, match="may be a difference, or the name"):
        ChoquetPortfolio(linear_constraints=[text]).fit(X)


@given(
    st.lists(st.tuples(st.sampled_from("+-"), st.integers(0, 2), st.integers(0, 7)), min_size=1),
    st.lists(st.booleans(), min_size=8, max_size=8),
    st.sampled_from(["<=", ">=", "=="]),
)
def test_an_equation_loses_only_the_columns_of_absent_assets(terms, is_kept, sense):
    """The names have spaces, signs and digits, and some are the start of others."""
    mask = np.array(is_kept)
    mask[terms[0][2]] = True
    forms = "{}", "2.5e-1 * {}", "{}*3"
    text = " ".join(f"{sign} {forms[form].format(NAMES[k])}" for sign, form, k in terms)
    text += f" {sense} 0.3"
    kept = without_absent_terms([text], None, Assets(pd.Index(NAMES), NAMES, mask), None)
    whole = equations_to_matrix([NAMES], [text], raise_if_group_missing=True)
    part = equations_to_matrix([NAMES[mask]], kept, raise_if_group_missing=True)
    for ours, theirs in zip(part, whole, strict=True):
        assert ours == pytest.approx(theirs[:, mask] if theirs.ndim == 2 else theirs)


@pytest.mark.filterwarnings("ignore::skchoquet.exceptions.ParameterWarning")
def test_a_series_of_costs_prices_the_sale_of_a_dropped_asset():
    costs, held = pd.Series(1e-4 * np.arange(1, 6), X.columns), dict.fromkeys(X.columns, 0.2)
    rows = X.iloc[:, 1:]
    book = ChoquetPortfolio(transaction_costs=costs, previous_weights=held).fit_predict(rows)
    assert book.total_cost == pytest.approx(costs @ np.abs(np.r_[0, book.weights] - 0.2))
