"""A `Book`, repriced by forecasts, stresses, backtests and the report."""

import pickle
from dataclasses import FrozenInstanceError, dataclass

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import ndtr
from skfolio import MultiPeriodPortfolio, Portfolio
from sklearn.base import clone

from skchoquet import Book, RiskForecaster
from skchoquet.distortions import CVaR, VaR, Wang
from skchoquet.inference import backtest_risk
from skchoquet.plotting import risk_report
from skchoquet.stress import reverse_stress, stress_test, worst_window
from tests.oracles import choquet_risk

COVARIANCE = 1e-4 * np.array([[2.25, 0.9, 1.05], [0.9, 1.44, 0.72], [1.05, 0.72, 1.0]])
NAMES, TAIL, STOCKS = ["A", "B", "index"], CVaR(0.025), {"A": 60.0, "B": 40.0}


def draw(seed, *shape):
    return np.random.default_rng(seed).multivariate_normal(np.zeros(3), COVARIANCE, shape)


X = pd.DataFrame(draw(0, 4000), pd.bdate_range("2005", periods=4000), NAMES)
SHORT = X.iloc[:600]


@dataclass(frozen=True)
class Put:
    """By Black and Scholes, with half a year to run."""

    underlying: str
    strike: float

    def price(self, move, rows):
        spread = 0.2 * np.sqrt(0.5 - rows / 252)
        above = np.log((1 + move) / self.strike) / spread + spread / 2
        return self.strike * ndtr(spread - above) - (1 + move) * ndtr(-above)

    def __call__(self, moves, rows):
        return self.price(moves[self.underlying], rows) / self.price(0, 0) - 1


PUT = Put("index", 0.95)
BOOK = Book(STOCKS | {"put": 3.0}, {"put": PUT})
ENTRANCES = [
    lambda w, X=SHORT: RiskForecaster(horizon=5, weights=w).fit(X).contributions_,
    lambda w, X=SHORT: stress_test(X, w, {"s": {"A": -0.2}, "r": slice("2006", "2006-02")}).losses,
    lambda w, X=SHORT: worst_window(X, w, horizon=5).risks,
    lambda w, X=SHORT: reverse_stress(X, w, 6, TAIL).moves,
    lambda w, X=SHORT: (
        backtest_risk(RiskForecaster(weights=w), X, cv=[(range(500), range(500, 560))]).table.risk
    ),
]


def profits(book, moves, rows):
    returns = {name: f(moves, rows) for name, f in book.derivatives.items()}
    return sum(x * returns.get(name, moves.get(name)) for name, x in book.positions.items())


def straddle(moves, rows):
    """For each unit of notional. It has no delta, so a linear forecast would see no risk."""
    return np.abs(moves["index"])


@pytest.mark.parametrize("horizon", [1, 10])
@pytest.mark.parametrize(
    "book",
    [
        BOOK,
        Book(STOCKS | {"put": -3}, {"put": PUT}),
        Book({"put": 1}, {"put": PUT}),
        Book({"straddle": -1}, {"straddle": straddle}),
    ],
)
def test_a_repriced_forecast_matches_a_simulation_of_the_true_process(book, horizon):
    moves = pd.DataFrame((1 + draw(1, 100_000, horizon)).prod(axis=1) - 1, columns=NAMES)
    truth = -np.sort(profits(book, moves, horizon))[:2500].mean()
    model = RiskForecaster(TAIL, horizon=horizon, weights=book).fit(X)
    # From this history, the forecast of the index alone is up to a tenth too high.
    assert model.risk_ == pytest.approx(truth, rel=0.12)
    assert model.contributions_.index.tolist() == [*NAMES, *book.derivatives]
    assert model.contributions_.sum() == pytest.approx(model.risk_)
    assert model.contributions_["index"] == 0
    assert model.drawdown_.ppf(0.99) >= -0.95 * model.forecast_.ppf(0.01)


@pytest.mark.parametrize(
    "forward",
    [lambda m, _: m["B"], lambda m, _: m.B, lambda m, _: m.to_numpy()[:, 1]],
)
def test_a_forward_is_its_underlying_and_hedges_it_exactly(forward):
    plain = RiskForecaster(weights=STOCKS).fit(SHORT)
    found = RiskForecaster(weights=Book({"A": 60, "f": 40}, {"f": forward})).fit(SHORT)
    assert found.risk_ == pytest.approx(plain.risk_, rel=1e-6)
    hedged = RiskForecaster(horizon=10, weights=Book({"B": 40, "f": -40}, {"f": forward}))
    assert hedged.fit(SHORT).risk_ == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("entrance", ENTRANCES)
def test_plain_holdings_give_the_same_figures_however_they_are_spelt(entrance):
    portfolio = Portfolio(SHORT[["B", "A"]], [40.0, 60.0])
    for holdings in (Book(STOCKS), portfolio, Book(portfolio)):
        assert entrance(holdings).equals(entrance(STOCKS))
    with pytest.raises(ValueError, match="other holdings in each period"):
        entrance(MultiPeriodPortfolio([portfolio]))


@pytest.mark.parametrize("entrance", ENTRANCES)
def test_a_bad_book_is_refused_by_name(entrance):
    with pytest.raises(ValueError, match=r"'put' failed.*KeyError") as caught:
        entrance(Book(BOOK.positions, {"put": Put("absent", 1)}))
    assert isinstance(caught.value.__cause__, KeyError)
    for function, words in (
        (lambda m, _: m["A"] * np.nan, "NaN"),
        (lambda m, _: [0, 0, 0], "length"),
    ):
        with pytest.raises(ValueError, match=f"'put'.*{words}"):
            entrance(Book(BOOK.positions, {"put": function}))
    with pytest.raises(ValueError, match=r"\['put'\], which are neither"):
        entrance(Book(BOOK.positions))
    with pytest.raises(ValueError, match=r"\['A'\] are both"):
        entrance(Book(STOCKS, {"A": PUT}))


def test_a_book_is_a_frozen_value():
    assert pickle.loads(pickle.dumps(BOOK)) == BOOK == clone(RiskForecaster(weights=BOOK)).weights
    assert len({BOOK, Book(BOOK.positions, BOOK.derivatives), Book(STOCKS)}) == 2
    with pytest.raises(FrozenInstanceError):
        BOOK.positions = {}
    with pytest.raises(TypeError):
        BOOK.positions["A"] = 0


def test_new_rows_move_a_repriced_forecast_as_predict_says():
    model = RiskForecaster(horizon=5, weights=BOOK).fit(X[:600])
    model, due = pickle.loads(pickle.dumps(model)), model.predict(X[600:611])["risk"]
    assert np.isfinite(model.score(X[600:611]))
    assert model.risk_ == pytest.approx(due.iloc[0], rel=1e-5)
    assert model.partial_fit(X[600:610]).risk_ == pytest.approx(due.iloc[-1], rel=1e-5)
    plain = RiskForecaster(horizon=5, weights=STOCKS).fit(X[:600]).partial_fit(X[600:611])
    assert model.set_params(weights=STOCKS).partial_fit(X[610:611]).risk_ == plain.risk_


def test_each_entrance_reprices_on_compounded_moves_after_its_own_rows():
    ahead = ((1 + SHORT).rolling(5).apply(np.prod, raw=True) - 1).dropna()
    truth = profits(BOOK, ahead, 5).to_numpy()
    worst = worst_window(SHORT, BOOK, TAIL, horizon=5, window=600)
    assert worst.risk == pytest.approx(choquet_risk(truth, TAIL))
    shock = dict.fromkeys(NAMES, -0.1)
    result = stress_test(SHORT, BOOK, {"r": slice(*SHORT.index[[0, 4]]), "s": shock})
    assert result.losses.tolist() == pytest.approx([-truth[0], -profits(BOOK, shock, 0)])
    model = RiskForecaster(horizon=5, weights=BOOK, n_paths=4000)
    record = backtest_risk(model, SHORT, cv=[(range(500), range(500, 540))])
    assert record.table["return"].to_numpy() == pytest.approx(truth[500:540])


def test_holes_in_an_underlying_are_estimated_and_said():
    holed = SHORT.assign(index=SHORT["index"].mask(SHORT.index < "2005-02-01"))
    with pytest.warns(match=r"\['index'\] have returns that are missing"):
        assert stress_test(holed, BOOK, {"r": slice("2005-01-10", "2005-02-10")}).estimated.put.r
    with pytest.warns(match=r"\['index'\] have returns that are missing"):
        risk = RiskForecaster(weights=BOOK).fit(holed).risk_
    assert risk == pytest.approx(RiskForecaster(weights=BOOK).fit(SHORT).risk_, rel=0.05)


@pytest.mark.parametrize("nu", [TAIL, Wang(0.5), VaR(0.05)])
@pytest.mark.parametrize("size", [3, -3])
def test_the_repriced_reverse_stress_reaches_its_risk(nu, size):
    book = Book(STOCKS | {"put": size}, {"put": PUT})
    nearest = reverse_stress(SHORT, book, 9, nu, horizon=10)
    moved = nearest.scenarios[NAMES]
    assert choquet_risk(profits(book, moved, 10).to_numpy(), nu) == pytest.approx(9, rel=1e-6)
    assert -nearest.moves @ nearest.weights == pytest.approx(9)
    shifts = (moved - SHORT).to_numpy()
    squares = np.vecdot(shifts @ np.linalg.inv(SHORT.cov(ddof=0)), shifts)
    assert nearest.distance == pytest.approx(np.sqrt(squares.mean()))


def test_the_repriced_reverse_stress_is_as_near_as_a_general_solver_gets():
    rows, nu = SHORT[:20], CVaR(0.1)
    root = np.linalg.cholesky(rows.cov(ddof=0))

    def excess(z):
        moved = dict(zip(NAMES, (rows.to_numpy() + z.reshape(-1, 3) @ root.T).T, strict=True))
        return -np.sort(profits(BOOK, moved, 1))[:2].mean() - 5

    best = minimize(lambda z: z @ z / 20, np.zeros(60), constraints={"type": "eq", "fun": excess})
    assert reverse_stress(rows, BOOK, 5, nu).distance == pytest.approx(np.sqrt(best.fun), rel=0.01)


def test_a_loss_that_an_option_caps_is_out_of_reach():
    with pytest.raises(ValueError, match="most that was reached is 1:"):
        reverse_stress(SHORT, Book({"put": 1}, {"put": PUT}), 2, TAIL)


def test_an_option_that_is_a_column_is_named_as_a_cause():
    call = SHORT["A"].clip(lower=0)
    with pytest.warns(match="moved linearly"):
        reverse_stress(SHORT.assign(call=call / call.mean() - 1), STOCKS | {"call": 0.1}, 15, TAIL)


def test_the_report_reprices_the_book_in_each_section(tmp_path):
    model = RiskForecaster(weights=BOOK).fit(SHORT)
    given = {"groups": {"put": "Hedges"}, "benchmark_weights": {"index": 100}, "limit": 5}
    path = risk_report(model, SHORT, tmp_path / "a.html", stresses={"s": {"A": -0.2}}, **given)
    page = path.read_text(encoding="utf-8")
    assert all(words in page for words in ("Hedges", "reverse stress", "refitted", ">put<"))
    assert "bought and held, and the derivatives repriced" in page
