"""How ChoquetPortfolio grows with the number of scenarios, and of assets."""

from functools import partial

from skchoquet import ChoquetPortfolio
from skchoquet.distortions import CVaR, CVaRMixture
from tests.benchmarks.timing import peak_bytes, timed
from tests.data import factor_returns


def rows():
    model = ChoquetPortfolio(CVaRMixture((0.01, 0.05, 0.25), (0.3, 0.4, 0.3)))
    return _growth("Three levels", model, [(10_000, 100), (100_000, 100), (1_000_000, 50)])


def assets():
    shapes = [(2520, 500), (2520, 5000), (756, 1500), (504, 3000)]
    return _growth("CVaR", ChoquetPortfolio(CVaR(0.05)), shapes)


def _growth(case, model, shapes):
    first = None
    for shape in shapes:
        X = factor_returns(*shape)
        seconds, _ = timed(partial(model.fit, X))
        first = first or seconds
        yield {
            "Case": f"{case}, {shape[0]:,} × {shape[1]:,}",
            "Seconds": seconds,
            "Time over the first row's": f"{seconds / first:.1f}×",
            "Extra memory over the data's": f"{peak_bytes(partial(model.fit, X)) / X.nbytes:.1f}×",
            "Gap": f"{model.gap_:.0e}",
            "Assets held": (model.weights_ != 0).sum(),
        }


TABLES = {"scale": rows, "wide": assets}
