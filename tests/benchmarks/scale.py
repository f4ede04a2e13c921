"""How ChoquetPortfolio grows with the number of scenarios."""

from functools import partial

from skchoquet import ChoquetPortfolio
from skchoquet.distortions import CVaRMixture
from tests.benchmarks.timing import peak_bytes, timed
from tests.data import factor_returns


def rows():
    model = ChoquetPortfolio(CVaRMixture((0.01, 0.05, 0.25), (0.3, 0.4, 0.3)))
    first = None
    for shape, target in [
        ((10_000, 100), ""),
        ((100_000, 100), "time at most 12×"),
        ((1_000_000, 50), "memory under 3×"),
    ]:
        X = factor_returns(*shape)
        seconds, _ = timed(partial(model.fit, X))
        first = first or seconds
        yield {
            "Case": f"Three levels, {shape[0]:,} × {shape[1]}",
            "Seconds": seconds,
            "Time over the first row's": f"{seconds / first:.1f}×",
            "Extra memory over the data's": f"{peak_bytes(partial(model.fit, X)) / X.nbytes:.1f}×",
            "Gap": f"{model.gap_:.0e}",
            "Target": target,
        }
