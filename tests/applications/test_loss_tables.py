"""Loss tables as people have them: without their quiet years, with a total, or too short."""

import numpy as np
import pandas as pd
import pytest

from skchoquet.applications import CatBond, allocate, allocate_capital, calibrate, premium
from skchoquet.distortions import CVaR, Wang
from skchoquet.distributions import Sample
from skchoquet.exceptions import DataWarning
from skchoquet.transport import marginal_barycenter
from tests.data import loss_table

pytestmark = pytest.mark.filterwarnings("error")
LINES = pd.DataFrame(np.random.default_rng(0).lognormal(3, 1, (300, 2)), columns=["wind", "flood"])
TOTAL = LINES.sum(axis=1)
CALLS = {
    "premium": lambda p: premium((TOTAL, p), Wang()),
    "law": lambda p: premium(Sample(TOTAL, p), Wang()),
    "calibrate": lambda p: calibrate(Wang, (TOTAL, p), price=100),
    "allocate": lambda p: allocate(LINES, Wang(), sample_weight=p),
    "capital": lambda p: allocate_capital((LINES, p), Wang(), limit=300),
    "bond": lambda p: CatBond(50, 50).expected_loss((TOTAL, p)),
    "spread": lambda p: CatBond(50, 50).power_spread((TOTAL, p), 0.5, 0.5, 0.5),
    "merger": lambda p: marginal_barycenter([LINES, (LINES, p)]),
}


@pytest.mark.parametrize("call", CALLS)
def test_probabilities_that_fall_short_are_named_once_with_their_sum(call):
    with pytest.warns(DataWarning, match=r"sum to 0.3,.*no loss and the probability 0.7") as seen:
        CALLS[call](np.full(300, 0.001))
    assert len(seen) == 1
    for weight in (0.0033, 1.0):  # Rounded probabilities, and counts.
        CALLS[call](np.full(300, weight))


@pytest.mark.parametrize("n_rows", [300, 50_000])
def test_a_total_and_a_column_of_years_are_named(n_rows):
    lines = pd.DataFrame(loss_table(n_rows, 4, np.random.default_rng(0)), columns=list("abcd"))
    allocate(lines.assign(twin=lines["a"]), Wang())
    with pytest.warns(DataWarning, match=r"\[0\] is the sum of the other"):
        allocate(np.c_[lines.sum(axis=1), lines].astype(np.float32), Wang())
    with pytest.warns(DataWarning) as seen:
        allocate(lines.assign(Year=3 * np.arange(n_rows), All=lines.sum(axis=1)), Wang())
    assert [str(each.message).split()[0] for each in seen] == ["['Year']", "['All']"]


@pytest.mark.parametrize("code", [-999, -99.99, 9999999])
@pytest.mark.parametrize("unit", [1, 1000])
def test_a_missing_value_code_among_losses_is_named(code, unit):
    lines = (unit * LINES).round()
    premium(lines["wind"].clip(upper=99), Wang())  # A policy's limit is no code,
    premium((lines["wind"] > 50 * unit) * 2000 - 99, Wang())  # nor is a premium that was paid.
    lines.loc[7, "flood"] = code
    with pytest.warns(DataWarning, match=r"'flood'. holds .* code .at row 7"):
        allocate(lines, Wang())
    with pytest.warns(DataWarning, match="missing-value code"):
        premium(lines["flood"], Wang())


def test_a_table_of_one_column_is_that_column():
    p = pd.Series(np.arange(1.0, 301))
    right = premium((TOTAL, p), Wang())
    assert premium((TOTAL.to_frame(), p[::-1].to_frame()), Wang()) == pytest.approx(right)
    assert premium(TOTAL.to_frame(), Wang()) == premium(TOTAL, Wang())


def test_a_short_first_table_is_named_with_a_remedy_that_works():
    rng = np.random.default_rng(0)
    short, long = (pd.DataFrame(rng.pareto(2.5, (n_rows, 1))) for n_rows in (50, 10_000))
    with pytest.warns(DataWarning, match="flattens the tail beyond 1 in 50.*200 times"):
        marginal_barycenter([short, long])
    right = (premium(short, CVaR(0.005)) + premium(long, CVaR(0.005))) / 2
    for tables in ([long, short], [short.loc[short.index.repeat(200)], long]):
        assert premium(marginal_barycenter(tables), CVaR(0.005)) == pytest.approx(right)
