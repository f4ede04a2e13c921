import numpy as np
import pytest

from skchoquet.prior import WindowPrior
from tests.data import sp500

X = sp500(n_assets=3)


@pytest.mark.parametrize(
    ("prior", "rows"),
    [
        (WindowPrior(window_size=252), X[-252:]),
        (WindowPrior(start="2008", end="2008"), X[X.index.year == 2008]),
        (WindowPrior(window_size=5, end="2008"), X[X.index.year == 2008][-5:]),
        (WindowPrior(start=10, end=20), X[10:20]),
    ],
)
def test_the_rows_chosen(prior, rows):
    law = prior.fit(X).return_distribution_
    assert np.array_equal(law.returns, rows)
    assert law.covariance == pytest.approx(np.cov(rows.T))


def test_sample_weights_follow_their_rows():
    prior = WindowPrior(window_size=2).fit(X[:4], sample_weight=[9, 9, 1, 3])
    assert prior.return_distribution_.sample_weight == pytest.approx([0.25, 0.75])


@pytest.mark.parametrize(
    ("prior", "rows", "message"),
    [
        (WindowPrior(window_size=252), X[:100], "needs 252 rows but has only 100"),
        (WindowPrior(start="2008", end="2008"), X[:100], "has only 0"),
        (WindowPrior(start="2008"), X.to_numpy(), "DatetimeIndex"),
        (WindowPrior(window_size=5), X[::-1], "increasing order"),
    ],
)
def test_windows_that_cannot_be_had(prior, rows, message):
    with pytest.raises(ValueError, match=message):
        prior.fit(rows)


def test_a_size_in_the_place_of_the_prior():
    with pytest.raises(TypeError, match="window_size=252"):
        WindowPrior(252).fit(X)
