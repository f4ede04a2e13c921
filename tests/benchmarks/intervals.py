"""The coverage of the bootstrap's 90% intervals, in 200 simulations a row."""

from tests.simulation import coverage


def rows():
    for alpha, persistence, block_size in [
        (0.05, 0, None),
        (0.2, 0, None),
        (0.2, 0.5, None),
        (0.2, 0.5, 1),
    ]:
        options = {"n_resamples": 100, "confidence": 0.9, "block_size": block_size}
        weights, risk = coverage(alpha, 500, persistence, 200, **options)
        yield {
            "α": alpha,
            "Autocorrelation": persistence,
            "`block_size`": block_size or "default",
            "Weights covered": f"{weights:.0%}",
            "Risk covered": f"{risk:.0%}",
        }


TABLES = {"coverage": rows}
